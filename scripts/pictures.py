"""Pictures of mosaics and their seams, at one screen pixel to a pixel."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from osgeo import gdal

SEAM_COLOUR = (255, 0, 255)
GUTTER = 12


def picture_of(raster: str, seamlines: str | None = None) -> np.ndarray:
    """The first three bands of a Byte raster, on white, with the seams drawn if they are given."""
    copy = gdal.Translate("", raster, format="MEM", bandList=[1, 2, 3])
    if seamlines:
        lines = gdal.OpenEx(seamlines, gdal.OF_VECTOR)
        gdal.RasterizeLayer(copy, [1, 2, 3], lines.GetLayer(0), burn_values=list(SEAM_COLOUR))
    pixels = np.frombuffer(copy.ReadRaster(), np.uint8).reshape(3, copy.RasterYSize, -1)
    return np.where(pixels.any(0), pixels, np.uint8(255))


def save_side_by_side(path: Path, pictures: list[np.ndarray]) -> None:
    """Write a PNG or, by the path's extension, a JPEG."""
    padded = [np.pad(p, ((0, 0), (0, 0), (GUTTER, 0)), constant_values=255) for p in pictures]
    joined = np.concatenate(padded, 2)[..., GUTTER:]
    raster = gdal.GetDriverByName("MEM").Create("", joined.shape[2], joined.shape[1], 3)
    raster.WriteRaster(0, 0, joined.shape[2], joined.shape[1], joined.tobytes())
    gdal.Translate(str(path), raster)
