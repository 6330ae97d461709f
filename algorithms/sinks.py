"""Writing the core's records to Processing's vector outputs."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsProcessing,
    QgsProcessingOutputLayerDefinition,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QVariant

from ..core.errors import SeamweaveError

if TYPE_CHECKING:
    from .call import Call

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


def write_records(call: Call, name: str, kind: type, records: Iterable[Any], crs: str) -> str:
    """Write named tuples as features, and return the layer's id. `geometry` is not a field."""
    columns = {
        column: annotation.__forward_arg__.removesuffix(" | None")
        for column, annotation in kind.__annotations__.items()
    }
    shape = GEOMETRY_TYPES.get(columns.pop("geometry", ""), QgsWkbTypes.Type.NoGeometry)
    fields = QgsFields()
    for column, annotation in columns.items():
        fields.append(QgsField(column, FIELD_TYPES[annotation]))
    sink, destination = call.algorithm.parameterAsSink(
        call.parameters,
        name,
        call.context,
        fields,
        shape,
        QgsCoordinateReferenceSystem.fromWkt(crs),
    )
    features = [_feature(record, fields) for record in records]
    if sink is None or (features and not sink.addFeatures(features)) or not sink.flushBuffer():
        raise SeamweaveError(f"Cannot write {destination}. Check the folder and the free space.")
    return destination


def sink_file(call: Call, name: str) -> str:
    """The file that a vector output goes to, or "" if it goes to memory or a database."""
    value = call.parameters.get(name)
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        value = value.sink.valueAsString(call.context.expressionContext())[0]
    if not isinstance(value, str) or value == QgsProcessing.TEMPORARY_OUTPUT:
        return ""
    # A scheme such as "memory:" or "ogr:" is longer than a drive letter.
    return "" if value.find(":") > 1 and value.partition(":")[0].isalpha() else value


def _feature(record: Any, fields: QgsFields) -> QgsFeature:
    feature = QgsFeature(fields)
    feature.setAttributes([getattr(record, name) for name in fields.names()])
    if hasattr(record, "geometry"):
        geometry = QgsGeometry()
        geometry.fromWkb(record.geometry.wkb)
        feature.setGeometry(geometry)
    return feature
