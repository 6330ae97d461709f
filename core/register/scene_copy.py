"""The temporary copy of a registered scene: the scene resampled, just once, to where it belongs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..files.bands import Bands
from ..files.crs import period, reproject_where_possible
from ..files.opening import copy_metadata
from ..files.reader import SourceReader, open_source
from ..files.scratch_raster import write_scratch
from ..grid.gaps import gaps_as_nan, one_mark
from ..grid.grid import Grid
from ..grid.window import Window
from ..runtime.job import checkpoint
from ..scenes.placement import Placement
from ..scenes.scene import Scene
from .resampling import TILE, Pose, Read, tiles_of

#: A scene that the grid reduces by more than this is taken from the grid, where it is smoothed.
MOST_REDUCTION = 1.3


@dataclass(frozen=True)
class SceneCopy:
    """All that the copy is made from. The first three are the scene's, before it has moved."""

    placement: Placement
    frame: Window
    has_gaps: bool
    pose: Pose
    grid: Grid
    kernel: str

    def write(self, path: Path, part: Window | None = None, scene: Scene | None = None) -> None:
        """Write the copy, or the tiles that hold a `part` of it. `scene` is quicker to read."""
        source, before = self.placement.source, self.placement.grid
        frame, origin = self.pose.frame(self.frame.shape), np.array(self.frame[1::-1], float)
        whole = Window(0, 0, *frame.shape)
        part = (part or whole).coarser(TILE).finer(TILE) & whole

        def on_grid(points: np.ndarray) -> np.ndarray:
            return self.pose.backward(points) + origin

        def in_file(points: np.ndarray) -> np.ndarray:
            places = before.to_map(on_grid(points))
            places = reproject_where_possible(places, before.crs, source.grid.crs)
            return np.nan_to_num(source.to_pixels(places), nan=-1e7).clip(-1e7, 1e7)

        def resample(backward: Callable, read: Read, own: Window, bands: Bands) -> None:
            tiles = tiles_of(part.shifted(*frame[:2]), backward, read, own, bands, self.kernel)
            placed = (tile._replace(window=tile.window.shifted(*part[:2])) for tile in tiles)
            write_scratch(path, self.grid.cut(frame), bands, placed, source.gaps)

        checkpoint()
        warp, bands = self.placement.warp, self.placement.bands
        wraps = source.grid.crs != before.crs and period(source.grid.crs)
        with open_source(source) as reader:
            if not warp or wraps or max(warp.reduction) > MOST_REDUCTION:
                resample(on_grid, lambda at: self._read(reader, at, scene), self.frame, bands)
            else:
                # From the scene's own pixels, so that it is resampled only once.
                bands = replace(source.bands, classes=bands.categorical, gap=one_mark(source.gaps))
                resample(in_file, reader.read_with_nan, source.grid.frame, bands)
        copy_metadata(source.path, str(path))

    def _read(
        self, reader: SourceReader, window: Window, scene: Scene | None
    ) -> tuple[np.ndarray, np.ndarray]:
        if scene:
            return scene.pixels(window), scene.footprint.mask(window)
        pixels, valid = self.placement.read(reader, window)
        if self.has_gaps:
            pixels = gaps_as_nan(pixels, valid, self.placement.source.gaps)
        return pixels, valid
