"""Rasters that steer a mosaic but are not part of it: masks, surface models and references."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from osgeo import gdal

from ..errors import SeamweaveError
from .gdal_calls import failing_as, in_memory, read_bands, required
from .grid import Grid, enclosing, outline, reproject
from .source import Input, describe
from .window import Window

DOUBLE = np.dtype(np.float64)


@dataclass(frozen=True)
class Ancillary:
    """A raster of any extent, pixel size and CRS, read on the mosaic's grid."""

    path: str
    crs: str
    bands: int
    grid: Grid
    #: The part of the grid that it covers.
    frame: Window
    #: The side of one of its pixels, in the grid's pixels.
    pixel: float

    @classmethod
    def on(cls, grid: Grid, given: Input) -> Ancillary:
        source = describe(given)
        own = source.grid
        rim = grid.to_pixels(reproject(own.to_map(outline(own.frame)), own.crs, grid.crs))
        rim = rim[np.isfinite(rim).all(1)]
        if not len(rim) or not (enclosing(rim) & grid.frame).area:
            raise SeamweaveError(
                f"{given.path} does not overlap the scenes. Check its CRS, or choose another file."
            )
        pixel = float(np.sqrt(np.ptp(rim, axis=0).prod() / own.frame.area))
        return cls(given.path, own.crs, len(source.bands), grid, enclosing(rim), pixel)

    def read(self, window: Window, size: float, resampling: str, empty: bool = True) -> np.ndarray:
        """Return (bands, rows, columns) for a window of cells, each `size` pixels across.

        What lies outside the raster is NaN, and so is its no-data unless `empty` is false.
        """
        x, a, b, y, d, e = self.grid.transform
        cells = Grid((x, a * size, b, y, d, e * size), 0, 0, self.grid.crs).cut(window)
        with failing_as(f"Cannot read {self.path}", "Check that it is a complete raster file."):
            source = required(gdal.OpenEx(self.path, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR))
            target = in_memory(window.shape, self.bands, DOUBLE)
            target.SetGeoTransform(cells.transform)
            target.SetProjection(self.grid.crs if self.crs else "")
            for number in range(1, self.bands + 1):
                target.GetRasterBand(number).Fill(np.nan)
            options = gdal.WarpOptions(
                options=["-ovr", "NONE"],
                srcSRS=self.crs if self.grid.crs and self.crs else None,
                srcNodata=None if empty else "None",
                resampleAlg=resampling,
                errorThreshold=0,
            )
            gdal.Warp(target, source, options=options)
            numbers = tuple(range(1, self.bands + 1))
            return read_bands(target, Window(0, 0, *window.shape), numbers, DOUBLE)
