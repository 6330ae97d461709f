"""Options as Python keywords: which a function takes, their types, and reading their values."""

from __future__ import annotations

import inspect
import math
import os
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from .errors import SeamweaveError
from .files.crs import spatial_reference
from .files.gdal_calls import failing_as
from .files.input import Input
from .files.layer import read_layer
from .options import Kind, Option, listed, without
from .pipeline.recipes import Recipe
from .scenes.limits import check_scene_count
from .scenes.reading import Extent

#: The annotation for each kind of option. The kinds that are not here take a path.
TYPES = {
    Kind.FLAG: "bool",
    Kind.TEXT: "str",
    Kind.CRS: "str",
    Kind.COLOUR: "str | Sequence[float]",
    Kind.EXTENT: "Sequence[float]",
    Kind.RASTERS: "Iterable[File]",
}


def method_options(recipe: Recipe) -> list[tuple[str, str, Option]]:
    """The options of single seam methods and blends, each after the choice that it needs.

    For instance ("seam_method", "seam2d", the option `window`). A keyword may occur twice.
    """
    common = [option.keyword for option in recipe.options]
    return [
        (chooser.keyword, choice.word, option)
        for chooser in recipe.options
        if chooser.keyword in ("seam_method", "blend")
        for choice in chooser.choices
        for option in without(listed(choice.value), *common)
    ]


def signature(recipe: Recipe, returns: str) -> inspect.Signature:
    """The required options by position, and all others by keyword."""
    kinds, parameters = inspect.Parameter, []
    for option in sorted(recipe.all_options, key=lambda option: not option.required):
        kind = kinds.POSITIONAL_OR_KEYWORD if option.required else kinds.KEYWORD_ONLY
        default = kinds.empty if option.required else default_of(option)
        annotation = _annotation(option) + " | None" * (default is None)
        parameters.append(kinds(option.keyword, kind, default=default, annotation=annotation))
    types: dict[str, dict[str, None]] = {}
    for *_, option in method_options(recipe):
        types.setdefault(option.keyword, {})[_annotation(option)] = None
    for keyword, offered in {**types, "feedback": {"Feedback": None}}.items():
        annotation = " | ".join([*offered, "None"])
        parameters.append(kinds(keyword, kinds.KEYWORD_ONLY, default=None, annotation=annotation))
    return inspect.Signature(parameters, return_annotation=returns)


def default_of(option: Option) -> Any:
    if option.kind is Kind.CHOICE:
        return option.choice_of(option.default).word
    if option.kind in (Kind.NUMBER, Kind.FLAG):
        return option.default
    return () if option.kind in (Kind.RASTERS, Kind.EXTENT, Kind.COLOUR) else ""


def options_in_use(recipe: Recipe, given: Mapping[str, Any]) -> list[Option]:
    """With those of the chosen methods. An option of another method is refused, not ignored."""
    used = recipe.all_options
    words = {
        option.keyword: given.get(option.keyword) or default_of(option)
        for option in used
        if option.kind is Kind.CHOICE
    }
    used += [option for chooser, word, option in method_options(recipe) if words[chooser] == word]
    for chooser, word, option in method_options(recipe):
        if given.get(option.keyword) is not None and all(
            one.keyword != option.keyword for one in used
        ):
            raise SeamweaveError(
                f'The {chooser} "{words[chooser]}" has no option {option.keyword}. Leave it out, '
                f'or choose a {chooser} that has it, such as "{word}".'
            )
    return used


def value_of(option: Option, given: Any) -> Any:
    """Check what was given for an option, and turn it into what the pipeline takes."""
    kind, what = option.kind, option.keyword.replace("_", " ")
    if given is None:
        return None
    if kind is Kind.FLAG:
        return bool(given)
    if kind is Kind.NUMBER:
        return _number(option, given, what)
    if kind is Kind.CHOICE:
        choices = {choice.word: choice.value for choice in option.choices}
        if given not in choices:
            raise SeamweaveError(
                f'The {what} cannot be "{given}". Choose from {", ".join(choices)}.'
            )
        return choices[given]
    if kind in (Kind.RASTER, Kind.RASTERS):
        inputs = tuple(_inputs(given))
        return inputs if kind is Kind.RASTERS else inputs[0] if inputs else None
    if kind is Kind.EXTENT:
        return _extent(given)
    if (
        kind in (Kind.COLOUR, Kind.TEXT)
        and isinstance(given, Iterable)
        and not isinstance(given, str)
    ):
        given = ", ".join(map(str, given))
    if not (text := os.fspath(given) if isinstance(given, os.PathLike) else str(given or "")):
        return None
    if kind is Kind.CRS:
        with failing_as(f'"{text}" is not a known CRS', "Give one such as EPSG:32631."):
            return spatial_reference(text).ExportToWkt()
    return read_layer(text) if kind in (Kind.POLYGONS, Kind.POINTS) else text


def _annotation(option: Option) -> str:
    if option.kind is Kind.NUMBER:
        return type(option.limits[0]).__name__
    if option.kind is Kind.TEXT and option.default == ():
        return "str | Sequence[str | int]"
    return "str" if option.kind is Kind.CHOICE else TYPES.get(option.kind, "File")


def _number(option: Option, given: Any, what: str) -> float:
    if option.takes_nan and isinstance(given, Real) and math.isnan(given):
        return math.nan
    low, high = option.limits
    fits = isinstance(given, Real) and (low <= float(given) <= high or given == option.default)
    if not fits or type(low)(given) != given:
        whole = "a whole number from " * isinstance(low, int)
        raise SeamweaveError(f"The {what} cannot be {given!r}. Give {whole}{low:g} to {high:,.0f}.")
    return type(low)(given)


def _inputs(files: Any) -> list[Input]:
    several: Iterable[Any] = [files] if isinstance(files, (str, os.PathLike)) else files
    paths = [os.fspath(file) for file in several if file]
    check_scene_count(len(paths))
    # The regions record these paths, and must work from any folder.
    return [Input(os.path.abspath(path) if os.path.exists(path) else path) for path in paths]


def _extent(sides: Any) -> Extent | None:
    if not len(sides):
        return None
    if len(sides) == 4 and all(map(math.isfinite, sides)):
        west, south, east, north = sides
        if west < east and south < north:
            return Extent(west, south, east, north)
    raise SeamweaveError(f"The extent cannot be {list(sides)}. Give west, south, east and north.")
