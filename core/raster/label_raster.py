"""Writing a map of labels or counts as a GeoTIFF."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..job import Job
from .bands import Band, Bands
from .block import Block
from .tilemap import TILE, TileMap
from .window import Window
from .writer import RasterFormat, Tile, write_raster, writing_order


def write_labels(
    path: Path,
    shown_as: str,
    labels: TileMap,
    block: Block,
    metadata: dict[str, str],
    overviews: bool,
    job: Job,
) -> None:
    """0 is no-data. No value may exceed the number of scenes."""
    dtype = np.min_scalar_type(len(block.scenes))
    bands = Bands(dtype, (Band(),), palette=())
    layout = RasterFormat(block.grid, bands, 0, TILE, overviews, metadata)
    tasks = [(labels.near(tile), tile, dtype) for tile in writing_order(block.tiles(), TILE)]
    write_raster(path, layout, job.map(_tile, tasks), job.threads, shown_as)


def _tile(task: tuple[TileMap, Window, np.dtype]) -> Tile:
    labels, window, dtype = task
    values = labels.read(window).astype(dtype)
    return Tile(window, values[None], values > 0)
