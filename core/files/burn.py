"""Turning polygons, given in a grid's (column, row) coordinates, into an array of their values."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from osgeo import gdal, ogr

from ..grid.window import Window
from ..runtime import shapely2 as shapely
from .gdal_calls import failing_as, in_memory, read_bands

LABELS = np.dtype(np.int32)


def burn(
    shapes: Iterable[tuple[shapely.Geometry, int]], window: Window, touched: bool = False
) -> np.ndarray:
    """Give each pixel the value of the last shape that holds its centre, or that touches it."""
    with failing_as("Cannot rasterise the polygons", "Repair them with Fix Geometries."):
        raster = in_memory(window.shape, 1, LABELS)
        raster.SetGeoTransform((window.left, 1, 0, window.top, 0, 1))
        driver = ogr.GetDriverByName("MEM") or ogr.GetDriverByName("Memory")
        store = driver.CreateDataSource("")
        layer = store.CreateLayer("shapes")
        layer.CreateField(ogr.FieldDefn("value", ogr.OFTInteger))
        top, left, bottom, right = window.grown(1)
        for shape, value in shapes:
            # GDAL visits every edge for every row, so drop the far ones first.
            nearby = shapely.clip_by_rect(shape, left, top, right, bottom)
            if not nearby.is_empty:
                feature = ogr.Feature(layer.GetLayerDefn())
                feature.SetGeometry(ogr.CreateGeometryFromWkb(nearby.wkb))
                feature["value"] = value
                layer.CreateFeature(feature)
        gdal.RasterizeLayer(
            raster, [1], layer, options=["ATTRIBUTE=value", f"ALL_TOUCHED={touched}"]
        )
        return read_bands(raster, Window(0, 0, *window.shape), (1,), LABELS)[0]
