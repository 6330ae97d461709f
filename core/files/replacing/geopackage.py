"""Changing some tables of a GeoPackage, and storing a table's style in it as QGIS does."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

from osgeo import gdal, ogr

from ..gdal_calls import OpenFile, closing, failing_as, quietly, required
from ..layer import STYLES_TABLE

#: How long to wait for another program to finish with a table.
BUSY_MILLISECONDS = 5000
#: The name of the styles that we store. Any other is the user's.
STYLE_NAME = "Seamweave"
STYLE_COLUMNS = {
    **dict.fromkeys(
        ("f_table_catalog", "f_table_schema", "f_table_name", "f_geometry_column"), ogr.OFTString
    ),
    **dict.fromkeys(("styleName", "styleQML", "styleSLD"), ogr.OFTString),
    "useAsDefault": ogr.OFTInteger,
    **dict.fromkeys(("description", "owner", "ui"), ogr.OFTString),
    "update_time": ogr.OFTDateTime,
}


def is_geopackage(path: str | Path) -> bool:
    return Path(path).suffix.lower() == ".gpkg"


def refuse_locked(path: Path) -> None:
    """Refuse a file that is no GeoPackage, or that another program is writing to."""
    with _failing(str(path)), closing() as store:
        store.dataset = _open_to_change(path)
        store.dataset.ExecuteSQL("BEGIN IMMEDIATE")


@contextmanager
def transaction(path: Path, shown_as: str) -> Iterator[OpenFile]:
    """Yield the open file. All changes to it take effect when the block ends well, or none."""
    # Not `writing`, whose test for a full disk appends to the file: others may have this database
    # open. SQLite reports a full disk itself, and closing rolls back what was not committed.
    with _failing(shown_as), ExitStack() as stack:
        store = stack.enter_context(closing())
        # With its exceptions off, GDAL's failures are raised only as this block ends.
        with _failing(shown_as):
            store.dataset = _open_to_change(path)
            _check(store.dataset.StartTransaction())
            yield store
        with _failing(shown_as):
            _check(store.dataset.CommitTransaction())
        # GDAL writes metadata as it closes the file. The tables are whole without that.
        with quietly():
            stack.close()


def copy_table(origin: Any, store: Any, table: str) -> Any:
    """Copy a layer into an open GeoPackage, over any table of that name. Return the copy."""
    options = ["OVERWRITE=YES", f"GEOMETRY_NAME={origin.GetGeometryColumn() or 'geom'}"]
    copy = required(store.CreateLayer(table, origin.GetSpatialRef(), origin.GetGeomType(), options))
    _check(copy.CreateFields(origin.schema) or ogr.OGRERR_NONE)
    for feature in origin:
        twin = ogr.Feature(copy.GetLayerDefn())
        twin.SetFrom(feature)
        _check(copy.CreateFeature(twin))
    return copy


def copy_only_table(origin: Path, store: Any, table: str) -> Any:
    """Like `copy_table`, from a file that has one layer."""
    with closing() as file:
        file.dataset = required(gdal.OpenEx(str(origin), gdal.OF_VECTOR))
        return copy_table(file.dataset.GetLayer(0), store, table)


def table_named(store: Any, name: str) -> Any:
    """None if there is none. As in SQLite, case does not count."""
    layers = map(store.GetLayer, range(store.GetLayerCount()))
    return next((layer for layer in layers if layer.GetName().lower() == name.lower()), None)


def styles_in(store: Any) -> list[Any]:
    return list(table_named(store, STYLES_TABLE) or ())


def store_style(store: Any, layer: Any, qml: str) -> None:
    """Replace our style for a table. It is the default, unless the user has saved another."""
    name, has_default = layer.GetName(), False
    styles = table_named(store, STYLES_TABLE)
    styles = _new_styles_table(store) if styles is None else styles
    for row in styles_in(store):
        if (row["f_table_name"] or "").lower() != name.lower():
            continue
        if row["styleName"] == STYLE_NAME:
            _check(styles.DeleteFeature(row.GetFID()))
        else:
            has_default |= bool(row["useAsDefault"])
    row = ogr.Feature(styles.GetLayerDefn())
    row["f_table_catalog"] = row["f_table_schema"] = ""
    row["f_table_name"], row["f_geometry_column"] = name, layer.GetGeometryColumn()
    row["styleName"], row["styleQML"], row["useAsDefault"] = STYLE_NAME, qml, int(not has_default)
    _check(styles.CreateFeature(row))


def _new_styles_table(store: Any) -> Any:
    styles = required(store.CreateLayer(STYLES_TABLE, None, ogr.wkbNone, ["FID=id"]))
    for column, kind in STYLE_COLUMNS.items():
        field = ogr.FieldDefn(column, kind)
        if kind == ogr.OFTInteger:
            field.SetSubType(ogr.OFSTBoolean)
        _check(styles.CreateField(field))
    return styles


def _failing(shown_as: str) -> AbstractContextManager[None]:
    remedy = "Close it in other programs, and check that the disk has room."
    return failing_as(f"Cannot write {shown_as}", remedy)


def _open_to_change(path: Path) -> Any:
    flags = gdal.OF_VECTOR | gdal.OF_UPDATE | gdal.OF_VERBOSE_ERROR
    store = required(gdal.OpenEx(str(path), flags, ["GPKG"]))
    if (answer := store.ExecuteSQL(f"PRAGMA busy_timeout = {BUSY_MILLISECONDS}")) is not None:
        store.ReleaseResultSet(answer)
    return store


def _check(code: int) -> None:
    required(None if code != ogr.OGRERR_NONE else code)
