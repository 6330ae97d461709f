"""The QGIS parameter for each kind of option."""

from __future__ import annotations

from qgis import core
from qgis.core import QgsProcessingParameterDefinition as Parameter

from ...core.files.vector_file import columns_of
from ...core.options import Kind, Option
from ..call import tr

SOURCES = core.QgsProcessing.SourceType
#: By the annotation of a record's `geometry`.
LAYER_TYPES = {
    "shapely.Point": SOURCES.TypeVectorPoint,
    "shapely.LineString": SOURCES.TypeVectorLine,
    "shapely.Polygon": SOURCES.TypeVectorPolygon,
    "shapely.MultiPolygon": SOURCES.TypeVectorPolygon,
    "": SOURCES.TypeVector,
}


#: A saved model has no value for a parameter that was added later. Newer versions of QGIS take the
#: default then. Older ones call the model invalid, unless the parameter is marked as optional.
KNOWS_DEFAULTS = core.Qgis.QGIS_VERSION_INT >= 33600


def parameter_for(option: Option) -> Parameter:
    parameter = _plain(option)
    parameter.setDescription(tr(option.label))
    parameter.setHelp(tr(option.help))
    if not (option.required or KNOWS_DEFAULTS):
        parameter.setFlags(parameter.flags() | Parameter.Flag.FlagOptional)
    if option.advanced:
        parameter.setFlags(parameter.flags() | Parameter.Flag.FlagAdvanced)
    return parameter


def _plain(option: Option) -> Parameter:
    kind, name, optional = option.kind, option.name, not option.required or bool(option.instead)
    created = option.created or option.required
    if kind is Kind.NUMBER:
        return _number(option)
    if kind is Kind.FLAG:
        return core.QgsProcessingParameterBoolean(name, "", option.default)
    if kind is Kind.CHOICE:
        titles = [tr(choice.title) for choice in option.choices]
        default = option.choices.index(option.choice_of(option.default))
        return core.QgsProcessingParameterEnum(name, "", titles, False, default)
    if kind is Kind.RASTERS:
        return core.QgsProcessingParameterMultipleLayers(
            name, "", SOURCES.TypeRaster, None, optional
        )
    if kind in (Kind.POLYGONS, Kind.POINTS):
        shape = SOURCES.TypeVectorPoint if kind is Kind.POINTS else SOURCES.TypeVectorPolygon
        return core.QgsProcessingParameterFeatureSource(name, "", [shape], None, optional)
    if kind is Kind.FOLDER:
        folder = core.QgsProcessingParameterFile.Behavior.Folder
        return core.QgsProcessingParameterFile(name, "", folder, optional=optional)
    if kind is Kind.LAYER_OUTPUT:
        shape = LAYER_TYPES[columns_of(option.record).get("geometry", "")]
        return core.QgsProcessingParameterFeatureSink(name, "", shape, None, optional, created)
    if kind is Kind.FILE_OUTPUT:
        return core.QgsProcessingParameterFileDestination(
            name, "", tr(option.pattern), None, optional, created
        )
    if kind is Kind.RASTER_OUTPUT:
        return core.QgsProcessingParameterRasterDestination(name, "", None, optional, created)
    if kind is Kind.FOLDER_OUTPUT:
        return core.QgsProcessingParameterFolderDestination(name, "", None, optional, created)
    simple = {
        Kind.TEXT: core.QgsProcessingParameterString,
        Kind.COLOUR: core.QgsProcessingParameterString,
        Kind.CRS: core.QgsProcessingParameterCrs,
        Kind.EXTENT: core.QgsProcessingParameterExtent,
        Kind.RASTER: core.QgsProcessingParameterRasterLayer,
    }
    return simple[kind](name, optional=optional)


def _number(option: Option) -> Parameter:
    (low, high), types = option.limits, core.QgsProcessingParameterNumber.Type
    kind, default = (
        types.Integer if isinstance(low, int) else types.Double,
        None if option.blank else option.default,
    )
    parameter = core.QgsProcessingParameterNumber(
        option.name, "", kind, default, option.blank, low, high
    )
    if kind == types.Double and high <= 1e6:
        # Not QGIS's six decimals, which only sizes in degrees need.
        parameter.setMetadata({"widget_wrapper": {"decimals": 2}})
    return parameter
