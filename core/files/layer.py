"""A vector layer that the user supplies, in one form whether QGIS or GDAL has read it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal

from ..errors import SeamweaveError
from ..runtime import shapely2 as shapely
from ..runtime.text import listed
from ..runtime.versions import objects
from .gdal_calls import closing, failing_as, required

#: The table in which QGIS keeps the styles of a GeoPackage's layers.
STYLES_TABLE = "layer_styles"


class Feature(NamedTuple):
    number: int
    #: In two dimensions, with curves made of straight pieces.
    shape: shapely.Geometry
    #: By the field's name in lower case. An empty value is None.
    values: dict[str, Any]


def shape_of(wkb: bytes) -> shapely.Geometry:
    """A feature's shape. One that cannot be read has NaN in it, so that its `Layer` names it."""
    # GEOS refuses a ring that starts at NaN, as such a point does not equal the last.
    with np.errstate(invalid="ignore"):
        shape = shapely.from_wkb(wkb, on_invalid="ignore")
        return shapely.LineString([(0, 0), (np.nan, np.nan)]) if shape is None else shape


@dataclass(frozen=True)
class Layer:
    """`fields` are in lower case, and `features` are those that have a geometry."""

    name: str
    crs: str
    fields: list[str]
    features: list[Feature]

    def __post_init__(self) -> None:
        shapes = objects([feature.shape for feature in self.features])
        points, owners = shapely.get_coordinates(shapes, return_index=True)
        if len(broken := np.unique(owners[~np.isfinite(points).all(1)])):
            numbers = [self.features[k].number for k in broken]
            raise SeamweaveError(
                f"{features_called(self.name, numbers)}: a coordinate is NaN or infinite, or the "
                "outline is broken. Delete the feature, or draw it again."
            )


def features_called(layer: str, numbers: list[int]) -> str:
    """How messages name features: by their ids, which QGIS shows as $id."""
    return f"{layer}, feature{'s' * (len(numbers) > 1)} {listed([str(n) for n in numbers])}"


def layer_names(store: Any) -> list[str]:
    """The layers of an open file that hold data."""
    names = (store.GetLayer(k).GetName() for k in range(store.GetLayerCount()))
    return [name for name in names if name != STYLES_TABLE]


def read_layer(source: str) -> Layer:
    """Read `path`, or one of a file's several layers as `path|layername=name`."""
    path, _, name = source.partition("|layername=")
    with failing_as(f"Cannot read {path}", "Check that it is a vector file."), closing() as file:
        file.dataset = required(gdal.OpenEx(path, gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR))
        names = layer_names(file.dataset)
        if name not in names and (name or len(names) != 1):
            raise SeamweaveError(
                f"{path} has the layers {', '.join(names)}. Choose one as {path}|layername=NAME."
            )
        layer, features = file.dataset.GetLayer(name or names[0]), []
        fields = [field.GetName().lower() for field in layer.schema]
        for feature in layer:
            if geometry := feature.GetGeometryRef():
                flat = geometry.GetLinearGeometry()
                flat.FlattenTo2D()
                values = {field: feature.GetField(k) for k, field in enumerate(fields)}
                shape = shape_of(bytes(flat.ExportToWkb()))
                features.append(Feature(feature.GetFID(), shape, values))
        crs = layer.GetSpatialRef()
        return Layer(Path(source).name, crs.ExportToWkt() if crs else "", fields, features)
