"""Writing result layers and tables with GDAL, which also works without QGIS."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, ogr

from ..errors import SeamweaveError
from ..runtime.text import spreadsheet_safe
from .crs import spatial_reference
from .gdal_calls import closing, quietly, required, writing

DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".fgb": "FlatGeobuf", ".shp": "ESRI Shapefile"}
TABLE_DRIVERS = {".csv": "CSV", ".gpkg": "GPKG"}
# The keys are the type annotations of the named tuples that `write_records` is given.
FIELD_TYPES = {
    "int": ogr.OFTInteger64,
    "float": ogr.OFTReal,
    "str": ogr.OFTString,
    "bool": ogr.OFTInteger,
}
GEOMETRY_TYPES = {
    "": ogr.wkbNone,
    "shapely.Point": ogr.wkbPoint,
    "shapely.LineString": ogr.wkbLineString,
    "shapely.Polygon": ogr.wkbPolygon,
    "shapely.MultiPolygon": ogr.wkbMultiPolygon,
}


def columns_of(kind: type) -> dict[str, str]:
    """The names and types of a named tuple's fields, which become those of its layer."""
    annotations = kind.__annotations__.items()
    return {name: hint.__forward_arg__.removesuffix(" | None") for name, hint in annotations}


def driver_for(path: str, kind: type) -> str:
    drivers = DRIVERS if "geometry" in columns_of(kind) else TABLE_DRIVERS
    if (suffix := Path(path).suffix.lower()) not in drivers:
        raise SeamweaveError(f"Cannot write {path}. End its name in one of {', '.join(drivers)}.")
    return drivers[suffix]


def as_written(path: str) -> str:
    """GDAL writes a shapefile's extension in lower case, whatever it is asked for."""
    return f"{path[:-4]}.shp" if path.lower().endswith(".shp") else path


def plain(value: Any) -> Any:
    """Qt and GDAL take only Python's own texts and numbers: not a scene's `Alias`, nor numpy's."""
    if isinstance(value, np.generic):
        return value.item()
    return str(value) if isinstance(value, str) else value


def write_records(path: Path, shown_as: str, kind: type, records: Iterable[Any], crs: str) -> None:
    """Write named tuples of `kind` as the features of a new file."""
    columns, driver = columns_of(kind), driver_for(shown_as, kind)
    shape, shapefile = GEOMETRY_TYPES[columns.pop("geometry", "")], path.suffix.lower() == ".shp"
    with writing(path, shown_as, "Check that the temporary folder has room.") as file:
        file.dataset = required(ogr.GetDriverByName(driver).CreateDataSource(str(path)))
        reference = spatial_reference(crs) if crs else None
        options = ["ENCODING=UTF-8"] if shapefile else []
        layer = required(file.dataset.CreateLayer(path.stem, reference, shape, options))
        for column, annotation in columns.items():
            layer.CreateField(ogr.FieldDefn(column, FIELD_TYPES[annotation]))
        layer.StartTransaction()
        for record in records:
            feature = ogr.Feature(layer.GetLayerDefn())
            if shape != ogr.wkbNone:
                feature.SetGeometry(ogr.CreateGeometryFromWkb(record.geometry.wkb))
            for column in columns:
                value = plain(getattr(record, column))
                is_cell = driver == "CSV" and isinstance(value, str)
                feature[column] = spreadsheet_safe(value) if is_cell else value
            layer.CreateFeature(feature)
        layer.CommitTransaction()


def count_features(path: Path) -> int:
    """How many features of a file's first layer can really be read."""
    with quietly(), closing() as file:
        file.dataset = required(gdal.OpenEx(str(path), gdal.OF_VECTOR))
        return sum(1 for _ in required(file.dataset.GetLayer(0)))
    return 0
