"""A vector layer that the user supplies, in one form whether QGIS or GDAL has read it."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import shapely
from osgeo import gdal

from ..errors import SeamweaveError
from .gdal_calls import failing_as, required


class Feature(NamedTuple):
    number: int
    #: In two dimensions, with curves made of straight pieces.
    shape: shapely.Geometry
    #: By the field's name in lower case. An empty value is None.
    values: dict[str, Any]


class Layer(NamedTuple):
    """`fields` are in lower case, and `features` are those that have a geometry."""

    name: str
    crs: str
    fields: list[str]
    features: list[Feature]


def read_layer(source: str) -> Layer:
    """Read `path`, or one of a file's several layers as `path|layername=name`."""
    path, _, name = source.partition("|layername=")
    with failing_as(f"Cannot read {path}", "Check that it is a vector file."):
        store = required(gdal.OpenEx(path, gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR))
        names = [store.GetLayer(k).GetName() for k in range(store.GetLayerCount())]
        if name not in names and (name or len(names) != 1):
            raise SeamweaveError(
                f"{path} has the layers {', '.join(names)}. Choose one as {path}|layername=NAME."
            )
        layer, features = store.GetLayer(name or 0), []
        fields = [field.GetName().lower() for field in layer.schema]
        for feature in layer:
            if geometry := feature.GetGeometryRef():
                flat = geometry.GetLinearGeometry()
                flat.FlattenTo2D()
                values = {field: feature.GetField(k) for k, field in enumerate(fields)}
                shape = shapely.from_wkb(bytes(flat.ExportToWkb()))
                features.append(Feature(feature.GetFID(), shape, values))
        crs = layer.GetSpatialRef()
        return Layer(Path(source).name, crs.ExportToWkt() if crs else "", fields, features)
