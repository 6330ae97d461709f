"""Writing the temporary, uncompressed GeoTIFFs that hold registered scenes and stitched photos."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from osgeo import gdal

from ..grid.grid import Grid
from .bands import Bands
from .gdal_calls import gdal_type, required, thread_options, write, writing
from .writer import RasterFormat, Tile, write_header

TILE = 256
FLUSH_TILES = 64


def write_scratch(path: Path, grid: Grid, bands: Bands, tiles: Iterable[Tile]) -> None:
    """An internal mask marks the valid pixels. Tiles that are left out take no space."""
    options = ["TILED=YES", "SPARSE_OK=YES", "INTERLEAVE=BAND", "BIGTIFF=IF_SAFER"]
    if not bands.palette:
        options.append("PHOTOMETRIC=MINISBLACK")
    remedy = "Free some space there, or choose another temporary folder."
    internal_mask = thread_options(GDAL_TIFF_INTERNAL_MASK="YES")
    with internal_mask, writing(path, f"temporary data to {path.parent}", remedy) as file:
        size = grid.width, grid.height, len(bands), gdal_type(bands.dtype)
        file.dataset = required(gdal.GetDriverByName("GTiff").Create(str(path), *size, options))
        write_header(file.dataset, RasterFormat(grid, bands, None))
        file.dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
        for count, (window, pixels, valid) in enumerate(tiles, 1):
            write(file.dataset, window, pixels)
            write(file.dataset.GetRasterBand(1).GetMaskBand(), window, valid * np.uint8(255))
            if count % FLUSH_TILES == 0:
                file.dataset.FlushCache()
        file.dataset.FlushCache()
