"""Encoding small pictures as data URLs, so that the HTML report needs no other file."""

from __future__ import annotations

import base64
import secrets

import numpy as np
from osgeo import gdal

from ..grid.window import Window
from .gdal_calls import failing_as, in_memory, required, write


def data_url(picture: np.ndarray, kind: str) -> str:
    """A (3, rows, columns) array of bytes as a "png" or a "jpeg" URL."""
    frame = Window(0, 0, *picture.shape[1:])
    path = f"/vsimem/seamweave-{secrets.token_hex(8)}"
    with failing_as("Cannot encode a picture for the report", "Check that GDAL can write it."):
        raster = in_memory(frame.shape, 3, picture.dtype)
        write(raster, frame, picture)
        try:
            required(gdal.GetDriverByName(kind.upper()).CreateCopy(path, raster))
            file = required(gdal.VSIFOpenL(path, "rb"))
            encoded = gdal.VSIFReadL(1, gdal.VSIStatL(path).size, file)
            gdal.VSIFCloseL(file)
        finally:
            gdal.Unlink(path)
    return f"data:image/{kind};base64,{base64.b64encode(encoded).decode()}"
