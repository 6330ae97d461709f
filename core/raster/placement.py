"""Reading a source on the common grid: as it is where the pixels line up, otherwise warped."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from osgeo import gdal

from .bands import Bands
from .common_grid import frame_on, is_aligned
from .gdal_calls import in_memory, read_bands, required, write
from .grid import Grid, enclosing, outline, reproject
from .source import Source, SourceReader
from .window import Window

WARP_TILE = 512


@dataclass(frozen=True)
class Placement:
    """Where a source lies on `grid`, and how its pixels get there."""

    source: Source
    grid: Grid
    bands: Bands
    frame: Window
    aligned: bool
    resampling: str

    @classmethod
    def of(cls, source: Source, grid: Grid, bands: Bands, resampling: str) -> Placement:
        return cls(
            source, grid, bands, frame_on(grid, source), is_aligned(grid, source.grid), resampling
        )

    def read(self, reader: SourceReader, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Return the pixels and validity of any window of the grid."""
        pixels = np.zeros((len(self.bands), *window.shape), self.bands.dtype)
        valid = np.zeros(window.shape, bool)
        inside = window & self.frame
        if self.aligned and inside.area:
            own = inside.shifted(-self.frame.top, -self.frame.left)
            found = reader.read(own, self.bands.dtype)
            inside.crop(pixels, window)[:], valid[inside.within(window)] = found
        elif inside.area:
            for key in inside.tiles(WARP_TILE):
                part = Window.tile(*key, WARP_TILE) & inside
                part.crop(pixels, window)[:], valid[part.within(window)] = self._warp(reader, part)
        return pixels, valid

    def _warp(self, reader: SourceReader, window: Window) -> tuple[np.ndarray, np.ndarray]:
        own, count, dtype = self.source.grid, len(self.bands), self.bands.working_type
        rim = own.to_pixels(reproject(self.grid.to_map(outline(window)), self.grid.crs, own.crs))
        needed = enclosing(rim).grown(4) & own.frame
        target = _with_alpha(self.grid.cut(window), count, dtype)
        if needed.area:
            pixels, valid = reader.read(needed, dtype)
            origin = _with_alpha(own.cut(needed), count, dtype)
            write(origin, own.cut(needed).frame, np.r_[pixels, valid[None] * dtype.type(255)])
            options = gdal.WarpOptions(
                resampleAlg="near" if self.bands.categorical else self.resampling,
                # Fixed, because GDAL would otherwise guess the kernel's size tile by tile.
                warpOptions=["XSCALE=1", "YSCALE=1"],
                errorThreshold=0.01,
                srcAlpha=True,
                dstAlpha=True,
            )
            gdal.Warp(target, origin, options=options)
        planes = read_bands(target, Window(0, 0, *window.shape), tuple(range(1, count + 2)), dtype)
        valid = planes[-1] > 0
        return self.bands.cast(np.where(valid, planes[:-1], 0)), valid


def _with_alpha(grid: Grid, bands: int, dtype: np.dtype) -> Any:
    dataset = required(in_memory(grid.frame.shape, bands + 1, dtype))
    dataset.SetGeoTransform(grid.transform)
    dataset.SetProjection(grid.crs)
    dataset.GetRasterBand(bands + 1).SetColorInterpretation(gdal.GCI_AlphaBand)
    return dataset
