"""Writing labels or counts as a GeoTIFF, and reading the scenes' names back from a source map."""

from __future__ import annotations

from pathlib import Path, PurePath

import numpy as np

from ..grid.grid import Grid
from ..grid.tilemap import TILE, TileMap
from ..grid.window import Window
from ..runtime.job import Job
from .bands import Band, Bands
from .opening import opened
from .storage.format import TAG
from .writer import RasterFormat, Tile, write_raster, writing_order

#: A source map lists its scenes in metadata items, each named by this and the scene's label.
PREFIX = "SCENE_"


def write_labels(
    path: Path,
    shown_as: str,
    labels: TileMap,
    grid: Grid,
    highest: int,
    metadata: dict[str, str],
    overviews: bool,
    job: Job,
) -> None:
    """0 is no-data, and the data type is the smallest that holds `highest`."""
    dtype = np.min_scalar_type(highest)
    bands = Bands(dtype, (Band(),), palette=())
    kind = "source map" if any(name.startswith(PREFIX) for name in metadata) else "overlap levels"
    layout = RasterFormat(grid, bands, 0, TILE, overviews, {**metadata, TAG: kind})
    tiles = writing_order((tile & grid.frame for tile in labels.windows()), TILE)
    tasks = [(labels.near(tile), tile, dtype) for tile in tiles]
    write_raster(path, layout, job.map(_tile, tasks), job.threads, shown_as)


def _tile(task: tuple[TileMap, Window, np.dtype]) -> Tile:
    labels, window, dtype = task
    values = labels.read(window).astype(dtype)
    return Tile(window, values[None], values > 0)


def scene_names(source_map: str) -> dict[int, str]:
    with opened(source_map) as file:
        notes = file.dataset.GetMetadata()
    paths = {int(key[len(PREFIX) :]): notes[key] for key in notes if key.startswith(PREFIX)}
    return {scene: PurePath(paths[scene]).stem for scene in sorted(paths)}
