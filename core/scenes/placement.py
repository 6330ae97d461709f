"""Reading an input on the mosaic's grid: as it is if the pixels line up, and otherwise warped."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..files.bands import Bands
from ..files.locating import frame_on, in_crs, is_aligned, middle_of
from ..files.reader import SourceReader
from ..files.source import Source
from ..files.warp import Warp
from ..grid.grid import Grid
from ..grid.window import Window
from .common_bands import as_part_of


@dataclass(frozen=True)
class Placement:
    """Where a source lies on `grid`, and how its pixels get there."""

    source: Source
    grid: Grid
    bands: Bands
    frame: Window
    #: None if the source's pixels are pixels of the grid.
    warp: Warp | None

    @classmethod
    def of(cls, source: Source, grid: Grid, bands: Bands, resampling: str) -> Placement:
        source = in_crs(as_part_of(source, bands), grid.crs, middle_of(grid))
        aligned = not source.control_points and is_aligned(grid, source.grid)
        warp = None if aligned else Warp.of(source, grid, bands, resampling)
        return cls(source, grid, bands, frame_on(grid, source), warp)

    @property
    def aligned(self) -> bool:
        return self.warp is None

    def without(self, fills: tuple[float, ...]) -> Placement:
        """The same placement, with these untagged values taken as empty."""
        source = replace(self.source, fills=fills)
        return replace(self, source=source, warp=self.warp and replace(self.warp, source=source))

    def read(self, reader: SourceReader, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Return the pixels and validity of any window. All beyond the grid's frame is empty."""
        inside = window & self.frame & self.grid.frame
        if not self.warp and inside == window & self.frame:
            return self._read_own(reader, window.shifted(-self.frame.top, -self.frame.left))
        pixels = np.zeros((len(self.bands), *window.shape), self.bands.dtype)
        valid = np.zeros(window.shape, bool)
        if self.warp:
            tiles = self.warp.tiles(inside, self.frame, lambda own: self._read_own(reader, own))
        else:
            tiles = iter([(inside, *self.read(reader, inside))] if inside.area else [])
        for tile, values, known in tiles:
            part = tile & inside
            part.crop(pixels, window)[:] = part.crop(values, tile)
            part.crop(valid, window)[:] = part.crop(known, tile)
        return pixels, valid

    def _read_own(self, reader: SourceReader, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """A window of the source's own pixels, with the values that they have in the mosaic."""
        own = self.source.bands
        expanded = len(own) != len(self.bands)
        pixels, valid = reader.read(window, own.dtype if expanded else self.bands.dtype)
        if self.bands.converts(own):
            pixels = self.bands.convert(pixels, own)
            np.copyto(pixels, pixels.dtype.type(0), where=~valid)
        return pixels, valid
