"""Writing the temporary, uncompressed GeoTIFFs that hold registered scenes and stitched photos."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from osgeo import gdal

from ..grid.gaps import Marks, one_mark, with_marks
from ..grid.grid import Grid
from .bands import Bands
from .gdal_calls import gdal_type, required, thread_options, write, writing
from .writer import RasterFormat, Tile, write_header

TILE = 256
FLUSH_TILES = 64


def write_scratch(
    path: Path, grid: Grid, bands: Bands, tiles: Iterable[Tile], gaps: Marks = ()
) -> None:
    """An internal mask marks the valid pixels. Tiles that are left out take no space.

    A band that is missing from a valid pixel is NaN in the tiles. Whole numbers store that as the
    original did: `gaps` are its marks.
    """
    nodata = None if bands.dtype.kind == "f" else one_mark(gaps)
    marks = [None if mark is None else nodata for mark in gaps]
    options = ["TILED=YES", "SPARSE_OK=YES", "INTERLEAVE=BAND", "BIGTIFF=IF_SAFER"]
    if not bands.palette:
        options.append("PHOTOMETRIC=MINISBLACK")
    remedy = "Free some space there, or choose another temporary folder."
    internal_mask = thread_options(GDAL_TIFF_INTERNAL_MASK="YES")
    with internal_mask, writing(path, f"temporary data to {path.parent}", remedy) as file:
        size = grid.width, grid.height, len(bands), gdal_type(bands.dtype)
        file.dataset = required(gdal.GetDriverByName("GTiff").Create(str(path), *size, options))
        write_header(file.dataset, RasterFormat(grid, bands, nodata))
        file.dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
        for count, (window, pixels, valid) in enumerate(tiles, 1):
            if nodata is not None:
                pixels = with_marks(bands.cast(np.nan_to_num(pixels)), pixels, valid, marks)
            write(file.dataset, window, pixels)
            write(file.dataset.GetRasterBand(1).GetMaskBand(), window, valid * np.uint8(255))
            if count % FLUSH_TILES == 0:
                file.dataset.FlushCache()
        file.dataset.FlushCache()
