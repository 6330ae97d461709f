"""Regions lead back to their first run: a blend along them registers and balances as that did.

Otherwise objects would shift against the seams. The settings are JSON in a field of each region, so
that they survive editing, copying and any format.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import is_dataclass
from pathlib import PureWindowsPath
from typing import Any

from ...balance.solve import Colour
from ...errors import SeamweaveError
from ...files.access.stored import from_json, to_json
from ...files.input import Input, files_of
from ...options import Kind, Option, Values, chosen, flag, listed
from ...quality import layers
from ...register.registration import Aligning
from ...runtime import shapely2 as shapely
from ...runtime.job import Job
from ...scenes.block import Block
from ..settings import MosaicRegion, Settings

REUSE = flag(
    "Reuse the regions' settings",
    "Registers and balances as the run that made the regions did, where those options are left "
    "at their defaults.",
    True,
    keyword="reuse_settings",
    advanced=True,
)
OPTIONS = {option.keyword: option for option in listed(Aligning(), Colour())}


def regions_layer(
    areas: Iterable[tuple[int, shapely.MultiPolygon]], block: Block, settings: Settings
) -> list[MosaicRegion]:
    text = _settings_text(settings)
    return [MosaicRegion(*region, text) for region in layers.regions(areas, block)]


def _settings_text(settings: Settings) -> str:
    """For the regions' field "settings". It is empty if all are at their defaults."""
    found = chosen(settings.aligning) | chosen(settings.colour)
    plain = {
        # Polygons are too long for a field, so only their layer's name is kept.
        keyword: value.name if OPTIONS[keyword].kind is Kind.POLYGONS else to_json(value)
        for keyword, value in found.items()
    }
    return json.dumps(plain, sort_keys=True) if plain else ""


def with_first_settings(values: Values, job: Job) -> Values:
    """The user's values, and those of the regions' first run where the user has set none."""
    if not values.get("along") or values.get(REUSE.keyword) is False:
        return values
    layer, merged = values["along"], dict(values)
    remedy = f'Switch "{REUSE.label}" off to do without.'
    texts = {feature.values.get("settings") for feature in layer.features} - {None, ""}
    try:
        (first,) = map(json.loads, texts or ["{}"])
        known = [(OPTIONS[keyword], first[keyword]) for keyword in OPTIONS if keyword in first]
        parsed = [(one, _value(one, value, values["scenes"])) for one, value in known]
    except (ValueError, KeyError, TypeError):
        raise SeamweaveError(
            f'The field "settings" of {layer.name} is cut short or damaged, or differs between '
            f"its polygons. Save the regions of one run as a GeoPackage. {remedy}"
        ) from None
    for option, value in parsed:
        given, said = values.get(option.keyword), f'"{option.label}"'
        if given is not None and given not in (option.default, ()):
            if given != value and option.kind is not Kind.POLYGONS:
                job.info(f"{said} is as you set it, and not as when {layer.name} was made.")
        elif option.kind is Kind.POLYGONS:
            job.warn(f"{layer.name} was made with {value} as {said}. Give that layer again.")
        else:
            merged[option.keyword] = value
            job.info(
                f"{said} is {_in_words(option, value)}, as when {layer.name} was made. {remedy}"
            )
    return merged


def _value(option: Option, stored: Any, scenes: Sequence[Input]) -> Any:
    if option.choices:
        return {choice.word: choice.value for choice in option.choices}[stored]
    value = from_json(stored)
    if option.kind is Kind.RASTERS:
        return tuple(_found(one, scenes) for one in value)
    return _found(value, scenes) if is_dataclass(value) else value


def _found(given: Any, scenes: Sequence[Input]) -> Input:
    """A raster of the first run. If it has gone, it may have moved along with the scenes."""
    namesakes = [
        s for s in scenes if PureWindowsPath(s.path).name == PureWindowsPath(given.path).name
    ]
    same = [scene for scene in namesakes if scene.path == given.path]
    is_there = all(map(os.path.exists, files_of(given.path)))
    return same[0] if same else namesakes[0] if len(namesakes) == 1 and not is_there else given


def _in_words(option: Option, value: Any) -> str:
    if option.choices:
        return f'"{option.choice_of(value).title}"'
    rasters = value if option.kind is Kind.RASTERS else [value]
    return ", ".join(str(getattr(one, "path", one)) for one in rasters)
