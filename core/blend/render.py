"""Painting a mosaic tile by tile. Tiles far from any seam are a plain copy."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..balance.correction import Correction
from ..job import Job
from ..raster.block import Block
from ..raster.tilemap import TileMap, labels_in
from ..raster.window import Window
from ..raster.writer import RasterFormat, Tile
from .canvas import Blend, Canvas
from .feather import feather


@dataclass(frozen=True)
class _Painting:
    canvas: Canvas
    blend: Blend
    layout: RasterFormat


def mosaic_nodata(block: Block) -> float | None:
    """The inputs' no-data value, if they share one that no valid pixel holds in any band.

    Otherwise NaN for floats, and for whole numbers None, which asks for a mask.
    """
    if block.nodata is not None and not any(s.uses_nodata for s in block.scenes.values()):
        return block.nodata
    return np.nan if block.bands.dtype.kind == "f" else None


def render(
    block: Block,
    partition: TileMap,
    corrections: Mapping[int, Correction],
    blend: Blend,
    layout: RasterFormat,
    windows: Sequence[Window],
    job: Job,
) -> Iterator[Tile]:
    """Yield the finished tiles for `windows`, in their order."""

    def painting(window: Window) -> _Painting:
        around = window.grown(blend.reach)
        scenes = block.near(around)
        needed = {label: corrections[label] for label in scenes if label in corrections}
        canvas = Canvas(window, partition.near(around), scenes, needed, block.bands)
        return _Painting(canvas, blend, layout)

    return job.map(_paint, map(painting, windows), len(windows))


def _paint(painting: _Painting) -> Tile:
    canvas, blend = painting.canvas, painting.blend
    window, around = canvas.window, canvas.window.grown(blend.reach)
    present = canvas.partition.values_near(around)
    if len(present) > 1:
        present = labels_in(canvas.partition.read(around))
    if len(present) == 1:
        pixels = canvas.balanced(present[0], window)
    elif present and blend.width and not canvas.bands.categorical:
        pixels = blend.paint(canvas)
    else:
        pixels = feather(canvas, 0, np.asarray)
    valid = canvas.partition.read(window) > 0
    return painting.layout.finish(Tile(window, canvas.bands.cast(pixels), valid))
