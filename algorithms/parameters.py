"""Short ways to define a Processing parameter with its help, and those that all algorithms have."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)
from qgis.core import QgsProcessingParameterDefinition as Parameter
from qgis.PyQt.QtCore import QCoreApplication

POINTS = QgsProcessing.SourceType.TypeVectorPoint
LINES = QgsProcessing.SourceType.TypeVectorLine
POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon
TABLE = QgsProcessing.SourceType.TypeVector


def tr(text: str) -> str:
    return QCoreApplication.translate("Seamweave", text)


def described(parameter: Parameter, label: str, help_text: str) -> Parameter:
    parameter.setDescription(tr(label))
    parameter.setHelp(tr(help_text))
    return parameter


def advanced(parameter: Parameter) -> Parameter:
    parameter.setFlags(parameter.flags() | Parameter.Flag.FlagAdvanced)
    return parameter


def number(
    name: str, label: str, help_text: str, default: float | None, low: float, high: float
) -> Parameter:
    """Whole if `low` is an int. With no default it is optional."""
    types = QgsProcessingParameterNumber.Type
    kind = types.Integer if isinstance(low, int) else types.Double
    parameter = QgsProcessingParameterNumber(name, "", kind, default, default is None, low, high)
    if kind == types.Double and high <= 1e6:
        # Not QGIS's six decimals, which only sizes in degrees need.
        parameter.setMetadata({"widget_wrapper": {"decimals": 2}})
    return described(parameter, label, help_text)


def choice(
    name: str, label: str, help_text: str, options: Iterable[str], default: int = 0
) -> Parameter:
    """Scripts and models store an option's position, so options are only ever appended."""
    parameter = QgsProcessingParameterEnum(name, "", list(map(tr, options)), False, default)
    return described(parameter, label, help_text)


def flag(name: str, label: str, help_text: str, default: bool) -> Parameter:
    return described(QgsProcessingParameterBoolean(name, "", default), label, help_text)


def text(name: str, label: str, help_text: str) -> Parameter:
    return described(QgsProcessingParameterString(name, "", None, False, True), label, help_text)


def raster(name: str, label: str, help_text: str) -> Parameter:
    return described(QgsProcessingParameterRasterLayer(name, "", None, True), label, help_text)


def features(name: str, label: str, help_text: str, kind: Any, optional: bool = True) -> Parameter:
    parameter = QgsProcessingParameterFeatureSource(name, "", [kind], None, optional)
    return described(parameter, label, help_text)


def rasters(name: str, label: str, help_text: str, optional: bool = False) -> Parameter:
    kind = QgsProcessing.SourceType.TypeRaster
    return described(
        QgsProcessingParameterMultipleLayers(name, "", kind, None, optional), label, help_text
    )


def layer_output(
    name: str, label: str, help_text: str, kind: Any, created: bool = True
) -> Parameter:
    """An optional vector output. `created` is whether the dialog asks for it by default."""
    parameter = QgsProcessingParameterFeatureSink(name, "", kind, None, True, created)
    return described(parameter, label, help_text)


def raster_output(
    name: str, label: str, help_text: str, optional: bool = True, created: bool = False
) -> Parameter:
    parameter = QgsProcessingParameterRasterDestination(
        name, "", None, optional, created or not optional
    )
    return described(parameter, label, help_text)


def file_output(
    name: str, label: str, help_text: str, pattern: str, created: bool = True
) -> Parameter:
    parameter = QgsProcessingParameterFileDestination(name, "", tr(pattern), None, True, created)
    return described(parameter, label, help_text)


def scenes() -> Parameter:
    return rasters(
        "INPUT", "Scenes", "Overlapping georeferenced rasters. Their order does not matter."
    )
