"""Checking that the features of a user's layer lie on the mosaic, and guessing why if none does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import SeamweaveError
from ..files.crs import crs_name
from ..grid.grid import Grid
from ..runtime import shapely2 as shapely
from ..runtime.job import Job
from .block import Block
from .shapes import Drawn, Polygons

WGS_84 = "EPSG:4326"


def check_layer(layer: Drawn, where: Block | Grid, job: Job) -> None:
    """Warn of an empty layer, and of features that cover nothing or lie outside the mosaic.

    Coordinates that are not numbers, or that the layer's CRS cannot have, are refused earlier, by
    `Layer` and by `Drawn.on`.
    """
    grid = where.grid if isinstance(where, Block) else where
    if not layer.shapes:
        job.warn(f"{layer.name} is empty, so it has no effect. Check its filter and selection.")
        return
    if grid.crs and not layer.crs:
        job.info(f"{layer.name} has no CRS, so it is taken to be in {crs_name(grid.crs)}.")
    flat = np.zeros(len(layer.shapes), bool)
    if isinstance(layer, Polygons):
        flat = shapely.area(shapely.make_valid(layer.shapes)) == 0
    if flat.any():
        job.warn(f"{layer.called(np.flatnonzero(flat))}: no area, so no effect. Draw it again.")
    inside = _on_the_mosaic(layer, where)
    if len(outside := np.flatnonzero(~inside & ~flat)):
        remedy = "Move or delete it if that is a slip." if inside.any() else crs_advice(layer, grid)
        job.warn(f"{layer.called(outside)}: outside the scenes. {remedy}")


def crs_advice(layer: Drawn, grid: Grid) -> str:
    """What to do about a layer that misses the grid: name the CRS that would fit, if one does."""
    for crs in (grid.crs, WGS_84) if grid.crs else ():
        try:
            fits = _on_the_mosaic(replace(layer, crs=crs), grid).any()
        except SeamweaveError:
            continue
        if fits and not _on_the_mosaic(layer, grid).any():
            return (
                f"The layer has {crs_name(layer.crs)}, but its coordinates fit {crs_name(crs)}. "
                "Assign that CRS to it."
            )
    return f"Check the layer's position and its CRS ({crs_name(layer.crs)})."


def _on_the_mosaic(layer: Drawn, where: Block | Grid) -> np.ndarray:
    """Whether each shape lies at least partly on the grid, or on the frame of a block's scene."""
    grid = where.grid if isinstance(where, Block) else where
    frames = [s.frame for s in where.scenes.values()] if isinstance(where, Block) else [grid.frame]
    # A little smaller, so that a polygon that only touches a frame does not count.
    boxes = shapely.buffer([frame.box for frame in frames], -0.01, join_style="mitre")
    found = np.zeros(len(layer.shapes), bool)
    if layer.shapes:
        found[shapely.STRtree(layer.on(grid)).query(boxes, "intersects")[1]] = True
    return found
