"""The editor's changes as runs of `seamweave:updatemosaic`. All of this runs in a task's thread."""

from __future__ import annotations

import shutil
from collections.abc import Iterable
from typing import Any, NamedTuple

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsMemoryProviderUtils,
    QgsProcessingContext,
    QgsProject,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QVariant

from ...algorithms.call import tr
from ...algorithms.updatemosaic import UpdateMosaic
from ...core.pipeline.project import Review, copy_for, review
from .worker import Log


class Drawn(NamedTuple):
    """Polygons in the mosaic's CRS, each as the source of its scene and its WKB."""

    polygons: Iterable[tuple[str, bytes]]


class Outcome(NamedTuple):
    review: Review
    warnings: list[str]


def update(project: str, parameters: dict[str, Any], log: Log) -> Outcome:
    """The algorithm also reloads the layers that show the mosaic."""
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    given = {
        name: _layer_id(value, context) if isinstance(value, Drawn) else value
        for name, value in parameters.items()
    }
    UpdateMosaic().create().run({**given, "PROJECT": project}, context, log, {}, False)
    return Outcome(review(project), log.warnings)


def save_as(project: str, mosaic: str, log: Log) -> Outcome:
    copy = copy_for(project, mosaic)
    try:
        return update(copy, {}, log)
    except Exception:
        shutil.rmtree(copy, ignore_errors=True)
        raise


def geometry_of(wkb: bytes) -> QgsGeometry:
    geometry = QgsGeometry()
    geometry.fromWkb(wkb)
    return geometry


def _layer_id(drawn: Drawn, context: QgsProcessingContext) -> str:
    fields, features = QgsFields(), []
    fields.append(QgsField("source", QVariant.String))
    for source, wkb in drawn.polygons:
        features.append(QgsFeature(fields))
        features[-1].setAttributes([source])
        features[-1].setGeometry(geometry_of(wkb))
    layer = QgsMemoryProviderUtils.createMemoryLayer(
        tr("Your drawing"), fields, QgsWkbTypes.Type.MultiPolygon, QgsCoordinateReferenceSystem()
    )
    # QGIS would assume degrees. Without a CRS, a layer is taken to have the mosaic's.
    layer.setCrs(QgsCoordinateReferenceSystem())
    layer.dataProvider().addFeatures(features)
    context.temporaryLayerStore().addMapLayer(layer)
    return layer.id()
