"""Reading rasters that steer a mosaic but are not in it: masks, surface models and references."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from osgeo import gdal

from ..errors import SeamweaveError
from ..grid.grid import Grid
from ..grid.window import Window
from .access.remote import retrying
from .gdal_calls import in_memory, read_bands
from .input import Input, Ranges, is_within
from .locating import frame_on
from .opening import opened
from .source import describe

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
    #: As in `Input`.
    empty: Ranges = ()

    @classmethod
    def on(cls, grid: Grid, given: Input) -> Ancillary:
        source = describe(given)
        frame = frame_on(grid, source)
        if not (frame & grid.frame).area:
            raise SeamweaveError(
                f"{given.path} does not overlap the scenes. Check its CRS, or choose another file."
            )
        pixel = float(np.sqrt(frame.area / source.grid.frame.area))
        return cls(given.path, source.grid.crs, len(source.bands), grid, frame, pixel, given.empty)

    def read(self, window: Window, size: float, resampling: str, empty: bool = True) -> np.ndarray:
        """Return (bands, rows, columns) for a window of cells, each `size` pixels across.

        What lies outside the raster is NaN, and so is its no-data unless `empty` is false.
        """
        x, a, b, y, d, e = self.grid.transform
        cells = Grid((x, a * size, b, y, d, e * size), 0, 0, self.grid.crs).cut(window)
        return retrying(self.path, lambda: self._warped(cells, resampling, empty))

    def _warped(self, cells: Grid, resampling: str, empty: bool) -> np.ndarray:
        with opened(self.path) as file:
            target = in_memory(cells.frame.shape, self.bands, DOUBLE)
            target.SetGeoTransform(cells.transform)
            target.SetProjection(self.grid.crs if self.crs else "")
            for number in range(1, self.bands + 1):
                target.GetRasterBand(number).Fill(np.nan)
            options = gdal.WarpOptions(
                overviewLevel="NONE",
                srcSRS=self.crs if self.grid.crs and self.crs else None,
                srcNodata=None if empty else "None",
                resampleAlg=resampling,
                errorThreshold=0,
            )
            gdal.Warp(target, file.dataset, options=options)
            numbers = tuple(range(1, self.bands + 1))
            values = read_bands(target, cells.frame, numbers, DOUBLE)
        return np.where(is_within(values, self.empty), np.nan, values) if self.empty else values
