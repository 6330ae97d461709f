"""Reading what the user gave for each kind of option, as the values that the core takes."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from qgis.core import (
    NULL,
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsMapLayer,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsWkbTypes,
)

from ...core.errors import SeamweaveError
from ...core.files.crs import spatial_reference
from ...core.files.input import Input
from ...core.files.layer import Feature, Layer, shape_of
from ...core.options import Kind, Option
from ...core.runtime import shapely2 as shapely
from ...core.scenes.limits import check_scene_count
from ...core.scenes.reading import Extent
from ..call import Call


def values_of(call: Call, options: Iterable[Option]) -> dict[str, Any]:
    """By keyword. The paths of raster and file outputs also become results of the call."""
    values = {option.keyword: _value(call, option) for option in options}
    return {keyword: value for keyword, value in values.items() if value is not None}


def files_read(
    call: Call, options: Iterable[Option], rasters: Iterable[str]
) -> Iterator[tuple[str, str]]:
    """Each input's path, and its layer's name in that file if it gives one."""
    for path in rasters:
        table = re.fullmatch(r"GPKG:(.+):([^:]+)", path)
        yield (table[1], table[2]) if table else (path, "")
    for name, kind in ((one.name, one.kind) for one in options if call.is_set(one.name)):
        if kind in (Kind.POLYGONS, Kind.POINTS):
            value = call.parameters[name]
            if isinstance(value, QgsProcessingFeatureSourceDefinition):
                value = value.source
            layer = call.algorithm.parameterAsVectorLayer({name: value}, name, call.context)
            if layer is not None:
                parts = QgsProviderRegistry.instance().decodeUri(
                    layer.providerType(), layer.source()
                )
                yield parts.get("path") or "", parts.get("layerName") or ""


def _value(call: Call, option: Option) -> Any:
    kind, name = option.kind, option.name
    if kind is Kind.FLAG:
        return call.read("Boolean", name)
    if kind is Kind.CHOICE:
        return option.choices[call.read("Enum", name)].value
    if kind is Kind.NUMBER and (call.is_set(name) or not option.blank):
        return call.read("Int" if isinstance(option.limits[0], int) else "Double", name)
    if not call.is_set(name):
        return () if kind is Kind.RASTERS else None
    if kind is Kind.LAYER_OUTPUT:
        return True
    if option.is_output:
        if path := call.read("OutputLayer" if kind is Kind.RASTER_OUTPUT else "FileOutput", name):
            call.results[name] = path
        return path
    if kind is Kind.RASTER:
        return next(iter(_rasters(call, name)), None)
    readers = {
        Kind.RASTERS: _rasters,
        Kind.POLYGONS: _layer,
        Kind.POINTS: _layer,
        Kind.CRS: _crs,
        Kind.EXTENT: _extent,
    }
    return readers[kind](call, name) if kind in readers else call.read("String", name)


def _rasters(call: Call, name: str) -> tuple[Input, ...]:
    """The files behind one or more layers, given by object, name, id or path."""
    items = _listed(call.parameters[name])
    check_scene_count(len(items))
    return tuple(found for item in items for found in _inputs(call, name, item))


def _inputs(call: Call, name: str, item: Any) -> list[Input]:
    if isinstance(item, os.PathLike):
        item = os.fspath(item)
    if isinstance(item, QgsMapLayer):
        return [_input_of(item)]
    if isinstance(item, str):
        # Not loaded as a layer: that is slow, and would hold thousands of files open.
        layer = QgsProcessingUtils.mapLayerFromString(item, call.context, False)
        return [_input_of(layer) if layer else Input(item)]
    layers = call.algorithm.parameterAsLayerList({name: [item]}, name, call.context)
    if not layers:
        raise SeamweaveError(f"{item} is not a raster layer. Give a layer or a file's path.")
    return [_input_of(layer) for layer in layers]


def _layer(call: Call, name: str) -> Layer:
    """Invalid geometries are included: the core mends those."""
    if (source := call.read("Source", name)) is None:
        raise SeamweaveError(f"Cannot read {call.parameters[name]}. Choose a vector layer.")
    fields, features = [field.lower() for field in source.fields().names()], []
    unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    for feature in source.getFeatures(QgsFeatureRequest(), unchecked):
        if feature.hasGeometry():
            values = (None if value == NULL else value for value in feature.attributes())
            features.append(
                Feature(feature.id(), _shape(feature.geometry()), dict(zip(fields, values)))
            )
    return Layer(source.sourceName(), wkt(source.sourceCrs()), fields, features)


def _crs(call: Call, name: str) -> str:
    crs = wkt(call.read("Crs", name))
    # The dialog passes an invalid CRS object for "not set".
    if not crs and isinstance(value := call.parameters[name], str):
        raise SeamweaveError(f'"{value}" is not a known CRS. Give one such as EPSG:32631.')
    return crs


def _extent(call: Call, name: str) -> Extent | None:
    box, value = call.read("Extent", name), call.parameters[name]
    if box.isNull() and not isinstance(value, str):
        return None
    # Without a CRS of its own, QGIS would take the extent to be in the project's.
    bare = isinstance(value, str) and re.fullmatch(r"[-+\d.eE,\s]+", value)
    crs = "" if bare else wkt(call.read("ExtentCrs", name))
    return Extent(box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum(), crs)


def wkt(crs: QgsCoordinateReferenceSystem) -> str:
    if not crs.isValid():
        return ""
    variant = QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL
    # A CRS that another plugin's task made has no WKT once that task's thread has ended.
    return crs.toWkt(variant) or spatial_reference(crs.authid() or crs.toProj()).ExportToWkt()


def _listed(value: Any) -> list[Any]:
    if isinstance(value, (list, tuple)):
        return [item for part in value for item in _listed(part)]
    return [value]


def _input_of(layer: Any) -> Input:
    if not isinstance(layer, QgsRasterLayer) or layer.providerType() != "gdal":
        raise SeamweaveError(
            f'The layer "{layer.name()}" is not a raster file (its provider is '
            f"{layer.providerType()}). Export it as a GeoTIFF first."
        )
    # The file's own CRS is left to GDAL, which reads it more exactly than QGIS spells it.
    provider = layer.dataProvider()
    changed = provider is None or layer.crs() != provider.crs()
    given = Input(layer.source(), wkt(layer.crs()) if changed else "")
    return given if provider is None else _with_nodata_of(provider, given)


def _with_nodata_of(provider: Any, given: Input) -> Input:
    """What the layer's Transparency page says. A range with no end has NaN there."""
    bands = range(1, provider.bandCount() + 1)
    empty = {
        (
            -math.inf if math.isnan(r.min()) else r.min(),
            math.inf if math.isnan(r.max()) else r.max(),
        )
        for band in bands
        for r in provider.userNoDataValues(band)
        if not (math.isnan(r.min()) and math.isnan(r.max()))
    }
    tagged = [band for band in bands if provider.sourceHasNoDataValue(band)]
    untagged = bool(tagged) and not any(map(provider.useSourceNoDataValue, tagged))
    return replace(given, empty=tuple(sorted(empty)), untagged=untagged)


def _shape(geometry: Any) -> shapely.Geometry:
    if QgsWkbTypes.isCurvedType(geometry.wkbType()):
        geometry.convertToStraightSegment()
    geometry.get().dropMValue()
    geometry.get().dropZValue()
    return shape_of(bytes(geometry.asWkb()))
