"""The parameters of guided matching, and reading a layer of tie points."""

from __future__ import annotations

import math
from typing import Any

from ..core.errors import SeamweaveError
from ..core.register.tiepoints.guided import Clustering, Matching
from ..core.register.tiepoints.layer import TieLayer
from . import parameters as p
from .call import Call, wkt


def matching_parameters(spacing: int, max_offset: int) -> list[p.Parameter]:
    rare = [
        p.number(
            "WINDOW",
            "Window (pixels)",
            "The side of the square that is tracked around each corner; an odd number.",
            Matching.window,
            5,
            101,
        ),
        p.number(
            "SEARCH",
            "First search reach (pixels)",
            "How far from its predicted place a corner is sought before matches narrow it down.",
            Matching.reach,
            2,
            128,
        ),
        p.flag(
            "SHRINK",
            "Shrink the search block",
            "Lets the matches so far predict the next. Off, the block is fixed, as published.",
            Matching.shrink,
        ),
        p.number(
            "PATCH_CORRELATION",
            "Least correlation of the patch",
            "For the patch that gives the coarse offset.",
            Matching.patch_correlation,
            0.0,
            1.0,
        ),
        p.choice(
            "CLUSTERING",
            "Outlier removal",
            "By the azimuth and length of each match. Three bins also drop many good points.",
            ["Automatic clusters", "Three bins, as published", "None"],
        ),
    ]
    return [
        p.number(
            "MIN_CORRELATION",
            "Least correlation",
            "A match needs this much. Lower it for scenes of different seasons.",
            Matching.min_correlation,
            0.0,
            1.0,
        ),
        p.number(
            "SPACING",
            "Point spacing (pixels)",
            "The strongest corner in each square of this size is tracked.",
            spacing,
            4,
            512,
        ),
        p.number(
            "MAX_OFFSET",
            "Largest offset (pixels)",
            "How far georeferenced scenes may be out of register.",
            max_offset,
            0,
            1024,
        ),
        *map(p.advanced, rare),
    ]


def matching(call: Call) -> Matching:
    window = call.integer("WINDOW")
    if window % 2 == 0:
        raise SeamweaveError(f"A WINDOW of {window} pixels has no centre. Give an odd number.")
    return Matching(
        window=window,
        min_correlation=call.number("MIN_CORRELATION"),
        patch_correlation=call.number("PATCH_CORRELATION"),
        reach=call.integer("SEARCH"),
        shrink=call.flag("SHRINK"),
        spacing=call.integer("SPACING"),
        clustering=Clustering(call.choice("CLUSTERING")),
    )


def tie_layer(call: Call, name: str) -> TieLayer | None:
    source = call.features(name)
    if source is None:
        return None
    title, names = source.sourceName(), [field.lower() for field in source.fields().names()]
    rows, sources = [], []
    for feature in source.getFeatures():
        if feature.geometry().isEmpty():
            continue
        if feature.geometry().constGet().dimension():
            raise SeamweaveError(f"{title} is not a point layer. Use one from seamweave:tiepoints.")
        values = dict(zip(names, feature.attributes()))
        *numbers, number = (_number(values.get(field)) for field in TieLayer.NUMERIC)
        for point in feature.geometry().vertices():
            known_as = number if math.isfinite(number) else feature.id()
            rows.append([point.x(), point.y(), *numbers, known_as])
            first, second = (values.get(f"source{k}") or values.get(f"name{k}") for k in (1, 2))
            sources.append((str(first or ""), str(second or "")))
    return TieLayer.of(title, wkt(source.sourceCrs()), rows, sources)


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
