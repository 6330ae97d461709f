"""Writing the core's records to Processing's vector outputs.

QGIS's writers empty the target first and may not report a full disk. So a layer that is bound for
a file is written in a temporary folder, read back, and only then handed to `Outputs`.
"""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDataSourceUri,
    QgsFeature,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsMemoryProviderUtils,
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProperty,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QVariant

from ...core.errors import SeamweaveError
from ...core.files.outputs import Outputs
from ...core.files.replacing.geopackage import is_geopackage, refuse_locked
from ...core.files.replacing.layers import StagedLayer
from ...core.files.vector_file import as_written, columns_of, count_features, plain
from ...core.runtime.text import spreadsheet_safe
from ..call import Call
from .styles import STYLES
from .styling import apply_style, qml_of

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

    @property
    def source(self) -> str:
        return f"{self.file}|layername={self.table}" if self.table else self.file


class Writing(NamedTuple):
    """What the vector outputs of one run share."""

    outputs: Outputs
    #: A temporary folder that outlasts `outputs`.
    staging: Path
    scenes: list[str]


class _Layer(NamedTuple):
    fields: QgsFields
    shape: Any
    crs: QgsCoordinateReferenceSystem
    records: Sequence[Any]
    for_spreadsheet: bool

    def features(self, with_shapes: bool = True) -> Iterator[QgsFeature]:
        """One at a time, so that the shapes are not all in memory twice."""
        names = self.fields.names()
        for record in self.records:
            feature, values = QgsFeature(self.fields), [plain(getattr(record, n)) for n in names]
            if self.for_spreadsheet:
                values = [spreadsheet_safe(v) if isinstance(v, str) else v for v in values]
            feature.setAttributes(values)
            if with_shapes and hasattr(record, "geometry"):
                geometry = QgsGeometry()
                geometry.fromWkb(record.geometry.wkb)
                feature.setGeometry(geometry)
            yield feature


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
    return Destination(text, as_written(text))


def check_destinations(
    call: Call, names: Iterable[str], read: list[tuple[str, str]], outputs: Outputs
) -> None:
    """Refuse bad vector outputs before the work. `read` holds each input's path and layer name."""
    tables: set[tuple[Path, str]] = set()
    for destination in (destination_of(call, name) for name in names):
        _, file, table = destination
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
            outputs.viewer.refuse_unsaved(destination.source)
            tables.add((target, own))
    for container in {container for container, _ in tables}:
        outputs.reserve(str(container))
        if is_geopackage(container) and container.exists():
            refuse_locked(container)


def write_records(
    call: Call, name: str, kind: type, records: Iterable[Any], crs: str, run: Writing
) -> StagedLayer | None:
    """Write named tuples as features, and record the result. `geometry` is not a field.

    A layer that is bound for a file is only staged, and is returned.
    """
    value, destination = call.parameters[name], destination_of(call, name)
    layer = _layer(kind, records, crs, destination.file.lower().endswith(".csv"))
    appends = isinstance(value, QgsProcessingOutputLayerDefinition) and value.useRemapping()
    other_database = destination.table and not is_geopackage(destination.file)

    def write_directly() -> None:
        call.results[name] = _fill(call, name, value, layer, destination.text)

    if destination.temporary:
        write_directly()
        return None
    if appends or other_database or not destination.file:
        # This cannot be taken back, so it waits until the files are in place.
        run.outputs.along_with([destination.source] * bool(destination.file), _last(write_directly))
        return None
    path = _stage(call, name, layer, Path(tempfile.mkdtemp(dir=run.staging)), destination)
    call.results[name] = destination.source
    _load_on_completion(call, name)
    style = _style(name, layer, run.scenes) if is_geopackage(destination.file) else ""
    return StagedLayer(path, destination.file, destination.table, name == "REGIONS", style)


@contextmanager
def _last(action: Callable[[], None]) -> Iterator[None]:
    yield
    action()


def _style(name: str, layer: _Layer, scenes: list[str]) -> str:
    """As QML. It is made on a copy in memory, since a layer would keep the staged file open."""
    if name not in STYLES or layer.shape == QgsWkbTypes.Type.NoGeometry:
        return ""
    copy = QgsMemoryProviderUtils.createMemoryLayer(name, layer.fields, layer.shape, layer.crs)
    copy.dataProvider().addFeatures(list(layer.features(with_shapes=False)))
    apply_style(copy, name, scenes)
    return qml_of(copy)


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
    if layer.records and count_features(path) != len(layer.records):
        raise SeamweaveError(
            f"Cannot write {destination.file}: the layer came out incomplete. Check that the "
            f"temporary folder {folder.parent} has room, or choose GeoPackage."
        )
    return path


def _fill(call: Call, name: str, value: Any, layer: _Layer, shown_as: str) -> str:
    """Write to the sink that `value` names, close it, and return the layer's id."""
    fields, shape, crs, *_ = layer
    remedy = "Check the name's extension, the folder and the free space."
    try:
        sink, result = call.algorithm.parameterAsSink(
            {name: value}, name, call.context, fields, shape, crs
        )
    except QgsProcessingException as error:
        raise SeamweaveError(f"Cannot write {shown_as}: {error}. {remedy}") from None
    done = sink is not None and all(map(sink.addFeature, layer.features())) and sink.flushBuffer()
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
    system = QgsCoordinateReferenceSystem.fromWkt(crs)
    return _Layer(fields, shape, system, list(records), for_spreadsheet)
