"""Reading polygon layers and writing result layers with GDAL, which also works without QGIS."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import shapely
from osgeo import gdal, ogr

from ..errors import SeamweaveError
from .crs import spatial_reference
from .gdal_calls import closing, failing_as, required, writing

DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".fgb": "FlatGeobuf", ".shp": "ESRI Shapefile"}
# The keys are the type annotations of the named tuples that `write_records` is given.
FIELD_TYPES = {
    "int": ogr.OFTInteger64,
    "float": ogr.OFTReal,
    "str": ogr.OFTString,
    "bool": ogr.OFTInteger,
}
GEOMETRY_TYPES = {
    "shapely.Point": ogr.wkbPoint,
    "shapely.LineString": ogr.wkbLineString,
    "shapely.MultiPolygon": ogr.wkbMultiPolygon,
}


def read_polygons(
    source: str, with_sources: bool
) -> tuple[tuple[shapely.Geometry, ...], str, tuple[str, ...]]:
    """The shapes, the CRS and the field "source" of `path` or `path|layername=name`."""
    path, _, name = source.partition("|layername=")
    shapes, sources = [], []
    with failing_as(f"Cannot read {path}", "Check that it is a vector file."):
        store = required(gdal.OpenEx(path, gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR))
        names = [store.GetLayer(k).GetName() for k in range(store.GetLayerCount())]
        if name not in names and (name or len(names) != 1):
            raise SeamweaveError(
                f"{path} has the layers {', '.join(names)}. Choose one as {path}|layername=NAME."
            )
        layer = store.GetLayer(name or 0)
        if with_sources and layer.GetLayerDefn().GetFieldIndex("source") < 0:
            raise SeamweaveError(f'{path} has no field "source". Add one that names each scene.')
        for feature in layer:
            if (geometry := feature.GetGeometryRef()) is None:
                continue
            if geometry.GetDimension() < 2:
                raise SeamweaveError(f"{path} holds points or lines. Give a layer of polygons.")
            flat = geometry.GetLinearGeometry()
            flat.FlattenTo2D()
            shapes.append(shapely.from_wkb(bytes(flat.ExportToWkb())))
            if with_sources:
                sources.append(str(feature["source"] or ""))
        crs = layer.GetSpatialRef()
        return tuple(shapes), crs.ExportToWkt() if crs else "", tuple(sources)


def driver_for(path: str) -> str:
    if (suffix := Path(path).suffix.lower()) not in DRIVERS:
        raise SeamweaveError(f"Cannot write {path}. End its name in one of {', '.join(DRIVERS)}.")
    return DRIVERS[suffix]


def write_records(path: Path, shown_as: str, kind: type, records: Iterable[Any], crs: str) -> None:
    """Write named tuples of `kind` as the features of a new file."""
    columns = {
        column: annotation.__forward_arg__.removesuffix(" | None")
        for column, annotation in kind.__annotations__.items()
    }
    shape = GEOMETRY_TYPES[columns.pop("geometry")]
    driver, shapefile = ogr.GetDriverByName(driver_for(shown_as)), path.suffix.lower() == ".shp"
    # GDAL writes a shapefile's extension in lower case, whatever it is asked for.
    path = path.with_suffix(".shp") if shapefile else path
    with writing(path, shown_as, "Check that the temporary folder has room.") as file:
        file.dataset = required(driver.CreateDataSource(str(path)))
        reference = spatial_reference(crs) if crs else None
        options = ["ENCODING=UTF-8"] if shapefile else []
        layer = required(file.dataset.CreateLayer(path.stem, reference, shape, options))
        for column, annotation in columns.items():
            layer.CreateField(ogr.FieldDefn(column, FIELD_TYPES[annotation]))
        layer.StartTransaction()
        for record in records:
            feature = ogr.Feature(layer.GetLayerDefn())
            feature.SetGeometry(ogr.CreateGeometryFromWkb(record.geometry.wkb))
            for column in columns:
                feature[column] = getattr(record, column)
            layer.CreateFeature(feature)
        layer.CommitTransaction()


def replace_layer(staged: str, target: str, table: str) -> None:
    """Copy the only layer of `staged` in one transaction, so that a failure changes nothing."""
    problem = f"Cannot write the layer {table} to {target}"
    remedy = "Close it in other programs, and check that the disk has room."
    # Not `writing`, whose test for a full disk appends to the file: others may have this database
    # open. SQLite reports a full disk itself, and closing rolls back what was not committed.
    with failing_as(problem, remedy), closing() as origin, closing() as store:
        origin.dataset = required(gdal.OpenEx(staged, gdal.OF_VECTOR))
        store.dataset = required(gdal.OpenEx(target, gdal.OF_VECTOR | gdal.OF_UPDATE))
        layer = origin.dataset.GetLayer(0)
        options = ["OVERWRITE=YES", f"GEOMETRY_NAME={layer.GetGeometryColumn() or 'geom'}"]
        _check(store.dataset.StartTransaction())
        crs, shape = layer.GetSpatialRef(), layer.GetGeomType()
        copy = required(store.dataset.CreateLayer(table, crs, shape, options))
        _check(copy.CreateFields(layer.schema) or ogr.OGRERR_NONE)
        for feature in layer:
            twin = ogr.Feature(copy.GetLayerDefn())
            twin.SetFrom(feature)
            _check(copy.CreateFeature(twin))
        _check(store.dataset.CommitTransaction())


def _check(code: int) -> None:
    required(None if code != ogr.OGRERR_NONE else code)
