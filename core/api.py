"""Seamweave's jobs as functions of paths and plain values, for use without QGIS.

Their keywords are the recipes' options. `make reference` spells them out in __init__.pyi, for
editors and type checkers.
"""

from __future__ import annotations

import os
import tempfile
from contextlib import ExitStack
from dataclasses import astuple
from pathlib import Path
from typing import Any, NamedTuple

from . import keywords, options
from .errors import SeamweaveError, explaining_failures
from .files import vector_file
from .files.outputs import Outputs
from .files.replacing.layers import StagedLayer, place_layers
from .options import Kind, Option, Values
from .pipeline import recipes
from .pipeline.band_stack import ALIGN_BANDS
from .pipeline.delivery import Format
from .pipeline.gathered import gather
from .pipeline.recipes import Recipe
from .runtime.job import Job, Resources, open_job
from .runtime.scratch import scratch_folder

PROMISE = """

docs/api.md lists the options. Bad input raises SeamweaveError, and a `feedback` that cancels raises
Cancelled. No file appears or is replaced unless all succeeds."""


class Entry(NamedTuple):
    """One function of the API, its name on the command line, and what it runs."""

    function: Any
    command: str
    recipe: Recipe


ENTRIES: list[Entry] = []


def _function(name: str, command: str, recipe: Recipe, returns: str, summary: str) -> Any:
    signature = keywords.signature(recipe, returns)

    def function(*arguments: Any, **named: Any) -> Any:
        named = (
            named if arguments or "scenes" not in signature.parameters else {"scenes": (), **named}
        )
        return _run(recipe, signature.bind(*arguments, **named).arguments)

    function.__name__ = function.__qualname__ = name
    function.__doc__, vars(function)["__signature__"] = summary + PROMISE, signature
    ENTRIES.append(Entry(function, command, recipe))
    return function


def _run(recipe: Recipe, given: Values) -> Any:
    used = keywords.options_in_use(recipe, given)
    values = {one.keyword: keywords.value_of(one, given.get(one.keyword)) for one in used}
    needed = [one for one in used if one.required and not values.get(one.instead)]
    if lacking := [one for one in needed if not values[one.keyword]]:
        raise SeamweaveError(f"No path was given for {lacking[0].keyword}. {lacking[0].help}")
    layers = [(one, values[one.keyword]) for one in used if one.kind is Kind.LAYER_OUTPUT]
    layers = [(option, vector_file.as_written(path)) for option, path in layers if path]
    values = {keyword: value for keyword, value in values.items() if value is not None}
    values |= {option.keyword: True for option, _ in layers}
    resources = options.build(Resources(), values)
    with explaining_failures():
        values, rasters = gather(recipe, values, resources, given.get("feedback"))
    with ExitStack() as stack:
        stack.enter_context(explaining_failures())
        # The layers are read from here when the outputs are closed.
        staging = stack.enter_context(scratch_folder(resources.temp_folder or None))
        outputs = stack.enter_context(Outputs([*rasters, *_layers_read(used, given, values)]))
        for option, path in layers:
            vector_file.driver_for(path, option.record)
            outputs.claim(path)
        with open_job(given.get("feedback"), *astuple(resources)) as job:
            result = recipe.run(values, outputs, job)
            staged = [_staged(path, option, result, staging) for option, path in layers]
            place_layers(staged, outputs, job.warn)
    return result


def _layers_read(used: list[Option], given: Values, values: Values) -> list[str]:
    """The vector inputs, so that no output may replace one."""
    return [
        os.fspath(given[option.keyword]).partition("|")[0]
        for option in used
        if option.kind in (Kind.POLYGONS, Kind.POINTS) and option.keyword in values
    ]


def _staged(path: str, option: Option, result: Any, staging: Path) -> StagedLayer:
    staged = Path(tempfile.mkdtemp(dir=staging), Path(path).name)
    records, crs = getattr(result, option.field), getattr(result, "crs", "")
    vector_file.write_records(staged, path, option.record, records, crs)
    return StagedLayer(staged, path, is_for_editing=option.field == "regions")


def _for_scripts(recipe: Recipe) -> Recipe:
    """A mosaic whose result always holds the regions and seamlines, and that also takes `cog`."""
    cog = options.flag("Cloud Optimized GeoTIFF", 'Short for the format "cog".', keyword="cog")

    def run(values: Values, outputs: Outputs, job: Job) -> Any:
        also = {"format": Format.COG} if values.get("cog") else {}
        return recipe.run({**values, **also, "regions": True, "seamlines": True}, outputs, job)

    return recipe._replace(options=[*recipe.options, cog], run=run)


mosaic = _function(
    "mosaic",
    "mosaic",
    _for_scripts(recipes.SAVED_MOSAIC),
    "Result",
    "Balance, cut and blend overlapping georeferenced rasters into one.",
)
stitch = _function(
    "stitch",
    "stitch",
    _for_scripts(recipes.STITCH),
    "Result",
    "Join overlapping photos that have no georeferencing into one mosaic.",
)
register_scenes = _function(
    "register_scenes",
    "register",
    recipes.REGISTER,
    "Aligned",
    "Write copies of roughly georeferenced scenes that line up with each other.",
)
align_bands = _function(
    "align_bands",
    "align",
    ALIGN_BANDS,
    "Stack",
    "Line up the bands of one exposure, and stack them in one file.",
)
balance_scenes = _function(
    "balance_scenes",
    "balance",
    recipes.BALANCE,
    "Balanced",
    "Write copies of the scenes whose colours agree where they overlap.",
)
update_mosaic = _function(
    "update_mosaic",
    "update",
    recipes.UPDATE,
    "Updated",
    "Move seams in a mosaic that has a project, add or remove scenes, or undo that.",
)
