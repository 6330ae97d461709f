"""A temporary GeoTIFF that is quick to write and to read: tiled, with no compression."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from osgeo import gdal

from ..grid.grid import Grid
from .bands import Bands
from .gdal_calls import failing_as, gdal_type, required, thread_options, write
from .writer import RasterFormat, Tile, write_header

TILE = 256
FLUSH_TILES = 64


def write_scratch(path: Path, grid: Grid, bands: Bands, tiles: Iterable[Tile]) -> None:
    """An internal mask marks the valid pixels. Tiles that are left out take no space."""
    options = ["TILED=YES", "SPARSE_OK=YES", "INTERLEAVE=BAND", "BIGTIFF=IF_SAFER"]
    if not bands.palette:
        options.append("PHOTOMETRIC=MINISBLACK")
    with (
        failing_as(
            f"Cannot write temporary data to {path.parent}",
            "Free some space there, or choose another temporary folder.",
        ),
        thread_options(GDAL_TIFF_INTERNAL_MASK="YES"),
    ):
        create, kind = gdal.GetDriverByName("GTiff").Create, gdal_type(bands.dtype)
        file = required(create(os.fspath(path), grid.width, grid.height, len(bands), kind, options))
        try:
            write_header(file, RasterFormat(grid, bands, None))
            file.CreateMaskBand(gdal.GMF_PER_DATASET)
            for count, (window, pixels, valid) in enumerate(tiles, 1):
                write(file, window, pixels)
                write(file.GetRasterBand(1).GetMaskBand(), window, valid * np.uint8(255))
                if count % FLUSH_TILES == 0:
                    file.FlushCache()
            file.FlushCache()
        finally:
            file = None
