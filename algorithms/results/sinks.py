"""Writing the core's records to Processing's vector outputs.

QGIS's writers empty the target first and may not report a full disk. So a layer that is bound for
a file is written in a temporary folder, read back, and only then handed to `Outputs`.
"""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDataSourceUri,
    QgsFeature,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProperty,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QVariant

from ...core.errors import SeamweaveError
from ...core.files.outputs import Outputs
from ...core.files.vector_file import columns_of, replace_layer
from ...core.runtime.text import spreadsheet_safe
from ..call import Call

# Keyed by the records' annotations.
FIELD_TYPES = {
    "int": QVariant.LongLong,
    "float": QVariant.Double,
    "str": QVariant.String,
    "bool": QVariant.Bool,
}
GEOMETRY_TYPES = {
    "shapely.Point": QgsWkbTypes.Type.Point,
    "shapely.LineString": QgsWkbTypes.Type.LineString,
    "shapely.Polygon": QgsWkbTypes.Type.Polygon,
    "shapely.MultiPolygon": QgsWkbTypes.Type.MultiPolygon,
}


class Destination(NamedTuple):
    """Where a vector output goes. `file` is empty for memory and for database servers."""

    text: str
    file: str = ""
    #: The layer to write, in a file whose other layers stay.
    table: str = ""

    @property
    def temporary(self) -> bool:
        return self.text == QgsProcessing.TEMPORARY_OUTPUT or self.text.startswith("memory:")


class _Layer(NamedTuple):
    fields: QgsFields
    shape: Any
    crs: QgsCoordinateReferenceSystem
    features: list[QgsFeature]


def destination_of(call: Call, name: str) -> Destination:
    value = call.parameters.get(name)
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        value = value.sink
    if isinstance(value, QgsProperty):
        value = value.valueAsString(call.context.expressionContext())[0]
    text = str(value or QgsProcessing.TEMPORARY_OUTPUT)
    if text.startswith("ogr:"):
        uri = QgsDataSourceUri(text[4:])
        return Destination(text, uri.database() or text[4:], uri.table())
    # A scheme such as "memory:" or "postgres:" is longer than a drive letter.
    if text == QgsProcessing.TEMPORARY_OUTPUT or re.match(r"[A-Za-z]{2,}:", text):
        return Destination(text)
    if not Path(text).suffix:
        text += f".{call.algorithm.parameterDefinition(name).defaultFileExtension()}"
    return Destination(text, text)


def check_destinations(
    call: Call, names: Iterable[str], read: list[tuple[str, str]], outputs: Outputs
) -> None:
    """Refuse bad vector outputs before the work. `read` holds each input's path and layer name."""
    tables: set[tuple[Path, str]] = set()
    for _, file, table in (destination_of(call, name) for name in names):
        if file and not table:
            outputs.claim(file)
        elif file:
            target, own = Path(file).resolve(), table.lower()
            if (target, own) in tables:
                raise SeamweaveError(f"{table} in {target} is named for two outputs. Rename one.")
            if any(
                Path(os.path.realpath(path)) == target and layer.lower() in ("", own)
                for path, layer in read
            ):
                raise SeamweaveError(
                    f"{table} in {target} may also be an input. Choose another name or file."
                )
            outputs.check_writable(file)
            tables.add((target, own))
    for container in {container for container, _ in tables}:
        outputs.reserve(str(container))


def write_records(
    call: Call, name: str, kind: type, records: Iterable[Any], crs: str, outputs: Outputs
) -> None:
    """Write named tuples as features, and record the result. `geometry` is not a field."""
    value, destination = call.parameters[name], destination_of(call, name)
    layer = _layer(kind, records, crs, destination.file.lower().endswith(".csv"))
    appends = isinstance(value, QgsProcessingOutputLayerDefinition) and value.useRemapping()
    other_database = destination.table and not destination.file.lower().endswith(".gpkg")

    def write_directly() -> None:
        call.results[name] = _fill(call, name, value, layer, destination.text)

    if destination.temporary:
        write_directly()
    elif appends or other_database or not destination.file:
        outputs.at_the_end(write_directly)
    else:
        if destination.table:
            outputs.at_the_end(partial(_write_table, call, name, layer, destination))
        else:
            with _staging() as folder:
                _stage(call, name, layer, Path(folder), destination)
                for part in sorted(Path(folder).iterdir()):
                    outputs.adopt(part, str(Path(destination.file).with_name(part.name)))
        sublayer = f"|layername={destination.table}" if destination.table else ""
        call.results[name] = destination.file + sublayer
        _load_on_completion(call, name)


def _staging() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="seamweave-", dir=QgsProcessingUtils.tempFolder())


def _write_table(call: Call, name: str, layer: _Layer, destination: Destination) -> None:
    with _staging() as folder:
        staged = _stage(call, name, layer, Path(folder), destination)
        if Path(destination.file).exists():
            replace_layer(str(staged), destination.file, destination.table)
        else:
            with Outputs(()) as outputs:
                outputs.adopt(staged, destination.file)


def _stage(call: Call, name: str, layer: _Layer, folder: Path, destination: Destination) -> Path:
    """Write the layer in `folder`, under its final name, and check that all of it arrived."""
    path = folder / Path(destination.file).name
    target = str(path)
    if destination.table:
        uri = QgsDataSourceUri(destination.text[4:])
        uri.setDatabase(target)
        target = f"ogr:{uri.uri()}"
    staged = QgsProcessingOutputLayerDefinition(target)
    if isinstance(value := call.parameters[name], QgsProcessingOutputLayerDefinition):
        staged.createOptions = value.createOptions
    _fill(call, name, staged, layer, destination.file)
    if layer.features and _count(path) != len(layer.features):
        raise SeamweaveError(
            f"Cannot write {destination.file}: the layer came out incomplete. Check that the "
            f"temporary folder {folder.parent} has room, or choose GeoPackage."
        )
    return path


def _count(path: Path) -> int:
    options = QgsVectorLayer.LayerOptions(False, False)
    options.skipCrsValidation = True
    written = QgsVectorLayer(str(path), "", "ogr", options)
    return sum(1 for _ in written.getFeatures()) if written.isValid() else -1


def _fill(call: Call, name: str, value: Any, layer: _Layer, shown_as: str) -> str:
    """Write to the sink that `value` names, close it, and return the layer's id."""
    fields, shape, crs, features = layer
    remedy = "Check the name's extension, the folder and the free space."
    try:
        sink, result = call.algorithm.parameterAsSink(
            {name: value}, name, call.context, fields, shape, crs
        )
    except QgsProcessingException as error:
        raise SeamweaveError(f"Cannot write {shown_as}: {error}. {remedy}") from None
    done = sink is not None and (not features or sink.addFeatures(features)) and sink.flushBuffer()
    del sink
    if not done:
        raise SeamweaveError(f"Cannot write {shown_as}. {remedy}")
    return result


def _load_on_completion(call: Call, name: str) -> None:
    value = call.parameters[name]
    if isinstance(value, QgsProcessingOutputLayerDefinition) and value.destinationProject:
        title = value.destinationName or call.algorithm.parameterDefinition(name).description()
        details = QgsProcessingContext.LayerDetails(
            title, value.destinationProject, name, QgsProcessingUtils.LayerHint.Vector
        )
        call.context.addLayerToLoadOnCompletion(call.results[name], details)


def _layer(kind: type, records: Iterable[Any], crs: str, for_spreadsheet: bool) -> _Layer:
    columns = columns_of(kind)
    shape = GEOMETRY_TYPES.get(columns.pop("geometry", ""), QgsWkbTypes.Type.NoGeometry)
    fields = QgsFields()
    for column, annotation in columns.items():
        fields.append(QgsField(column, FIELD_TYPES[annotation]))
    features = [_feature(record, fields, for_spreadsheet) for record in records]
    return _Layer(fields, shape, QgsCoordinateReferenceSystem.fromWkt(crs), features)


def _feature(record: Any, fields: QgsFields, for_spreadsheet: bool) -> QgsFeature:
    feature = QgsFeature(fields)
    values = [getattr(record, name) for name in fields.names()]
    if for_spreadsheet:
        values = [spreadsheet_safe(v) if isinstance(v, str) else v for v in values]
    feature.setAttributes(values)
    if hasattr(record, "geometry"):
        geometry = QgsGeometry()
        geometry.fromWkb(record.geometry.wkb)
        feature.setGeometry(geometry)
    return feature
