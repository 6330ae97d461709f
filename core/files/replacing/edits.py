"""Telling whether a user has edited a layer since we wrote it.

A GeoPackage table gets a checksum of its content in its metadata. Other formats have no place for
one, and neither had the first releases' files.
"""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any

from osgeo import gdal

from ..gdal_calls import closing, quietly, required
from ..layer import layer_names
from .geopackage import STYLE_NAME, styles_in

CHECKSUM_TAG = "SEAMWEAVE_CHECKSUM"


def seal(layer: Any) -> None:
    layer.SetMetadataItem(CHECKSUM_TAG, _checksum(layer))


def table_has_edits(earlier: Any, new: Path, if_in_doubt: bool) -> bool:
    """Whether replacing a layer by the first one of the file `new` would lose a user's work."""
    if sealed := earlier.GetMetadataItem(CHECKSUM_TAG):
        return bool(sealed != _checksum(earlier))
    if not if_in_doubt:
        return False
    with closing() as file:
        file.dataset = required(gdal.OpenEx(str(new), gdal.OF_VECTOR))
        return _checksum(earlier) != _checksum(required(file.dataset.GetLayer(0)))


def file_has_edits(earlier: Path, new: Path, if_in_doubt: bool) -> bool:
    """The same for a whole file, in which the user may also have saved layers and styles."""
    if not earlier.is_file():
        return False
    with quietly(), closing() as file:
        file.dataset = required(gdal.OpenEx(str(earlier), gdal.OF_VECTOR))
        layers = [file.dataset.GetLayer(name) for name in layer_names(file.dataset)]
        is_ours = any(layer.GetMetadataItem(CHECKSUM_TAG) for layer in layers)
        has_more = len(layers) > 1 or any(
            row["styleName"] != STYLE_NAME for row in styles_in(file.dataset)
        )
        if has_more and (is_ours or if_in_doubt):
            return True
        return any(table_has_edits(layer, new, if_in_doubt) for layer in layers)
    return if_in_doubt and earlier.stat().st_size > 0


def _checksum(layer: Any) -> str:
    digest = hashlib.sha256(repr([field.GetName() for field in layer.schema]).encode())
    columns = range(layer.GetLayerDefn().GetFieldCount())
    layer.ResetReading()
    for feature in layer:
        digest.update(ascii([feature.GetFieldAsString(k) for k in columns]).encode())
        if (shape := feature.GetGeometryRef()) is not None:
            digest.update(shape.ExportToIsoWkb(1))
    layer.ResetReading()
    return digest.hexdigest()[:32]
