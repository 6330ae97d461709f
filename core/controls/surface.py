"""Finding buildings and trees in a surface model, so that seams can treat them as obstacles."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..files.ancillary import Ancillary
from ..files.crs import spatial_reference
from ..files.input import Input
from ..grid.distance import distance_to
from ..grid.footprint import as_cover
from ..grid.grid import Grid
from ..grid.resample import interpolate
from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..runtime.job import Job
from ..scenes.block import Block

#: In metres. The ground is what remains when everything narrower than this is shaved off.
WIDEST_OBJECT = 80.0
GROUND_CELLS = 41
#: Pixels kept free around raised things, which lean a little even in an orthophoto.
MARGIN = 3
METRES_PER_DEGREE = 111_000


def raised_pixels(block: Block, surface: Input, height: float, job: Job) -> TileMap:
    """FULL where the surface is more than `height` above the ground near it."""
    model = Ancillary.on(block.grid, surface)
    widest = WIDEST_OBJECT / pixel_metres(block.grid)
    tiles = [tile for tile in block.tiles() if len(block.near(tile)) > 1]
    tasks = [(model, tile, widest, height) for tile in tiles if (tile & model.frame).area]
    return TileMap.from_parts(job.map(_raised, tasks), np.uint8)


def pixel_metres(grid: Grid) -> float:
    side = float(np.sqrt(grid.pixel_area))
    if not grid.crs:
        return side
    crs = spatial_reference(grid.crs)
    return side * (METRES_PER_DEGREE if crs.IsGeographic() else crs.GetLinearUnits())


def _raised(task: tuple[Ancillary, Window, float, float]) -> tuple[Window, np.ndarray]:
    model, window, widest, height = task
    cell = math.ceil(widest / GROUND_CELLS)
    size = int(widest / cell) // 2 * 2 + 3
    around = window.grown(MARGIN)
    frame = around.coarser(cell).grown(2 * size)
    lowest = model.read(frame, cell, "min" if model.pixel < cell else "near")[0]
    known = ~np.isnan(lowest)
    # Without the slope taken out first, the downhill end of a roof would pass for ground.
    sums = ndimage.uniform_filter(np.stack([np.nan_to_num(lowest), known]), (1, 2 * size, 2 * size))
    slope = sums[0] / np.maximum(sums[1], 1e-6)
    ground = slope + _shaved(lowest - slope, size)
    # Near the model's rim `slope` averages one side only, and a hillside would pass for raised.
    ground = np.where(sums[1] > 0.99, ground, np.maximum(ground, _shaved(lowest, size)))
    above = model.read(around, 1, "near")[0] - interpolate(ground, frame, cell, around)
    return window, as_cover(window.crop(distance_to(above > height, MARGIN + 1), around) <= MARGIN)


def _shaved(heights: np.ndarray, size: int) -> np.ndarray:
    """Remove peaks narrower than `size` cells: a morphological opening that ignores NaN."""
    lowest = ndimage.minimum_filter(np.nan_to_num(heights, nan=1e30), size)
    return ndimage.maximum_filter(np.where(lowest < 1e30, lowest, -1e30), size)
