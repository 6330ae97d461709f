"""The parameters that say how the scenes are read, the same in every algorithm."""

from __future__ import annotations

from ..core.raster.reading import Reading
from . import parameters as p
from .call import Call

RESAMPLING = {"Cubic": "cubic", "Bilinear": "bilinear", "Nearest neighbour": "near"}


def reading_parameters() -> list[p.Parameter]:
    help_text = "For scenes that are not on the mosaic's grid. Classes always use the nearest."
    return [p.advanced(p.choice("RESAMPLING", "Resampling", help_text, RESAMPLING))]


def reading(call: Call) -> Reading:
    return Reading(list(RESAMPLING.values())[call.choice("RESAMPLING")])
