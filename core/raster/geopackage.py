"""Replacing one layer of a GeoPackage that holds others."""

from __future__ import annotations

from osgeo import gdal, ogr

from .gdal_calls import failing_as, required


def replace_layer(staged: str, target: str, table: str) -> None:
    """Copy the only layer of `staged` in one transaction, so that a failure changes nothing."""
    remedy = "Close it in other programs, and check that the disk has room."
    with failing_as(f"Cannot write the layer {table} to {target}", remedy):
        origin = required(gdal.OpenEx(staged, gdal.OF_VECTOR))
        store = required(gdal.OpenEx(target, gdal.OF_VECTOR | gdal.OF_UPDATE))
        try:
            layer = origin.GetLayer(0)
            options = ["OVERWRITE=YES", f"GEOMETRY_NAME={layer.GetGeometryColumn() or 'geom'}"]
            _check(store.StartTransaction())
            copy = required(
                store.CreateLayer(table, layer.GetSpatialRef(), layer.GetGeomType(), options)
            )
            _check(copy.CreateFields(layer.schema) or ogr.OGRERR_NONE)
            for feature in layer:
                twin = ogr.Feature(copy.GetLayerDefn())
                twin.SetFrom(feature)
                _check(copy.CreateFeature(twin))
            _check(store.CommitTransaction())
        finally:
            # Closing rolls back what was not committed.
            origin = store = None


def _check(code: int) -> None:
    required(None if code != ogr.OGRERR_NONE else code)
