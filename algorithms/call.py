"""One run of an algorithm: its parameter values as the core wants them, and its results."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import shapely
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsWkbTypes,
)

from ..core.errors import SeamweaveError
from ..core.files.crs import spatial_reference
from ..core.files.outputs import Outputs
from ..core.files.source import Input
from ..core.scenes.limits import check_scene_count
from ..core.scenes.shapes import Polygons
from .results.sinks import destination_of, write_records


class Call:
    """Asking for a parameter that the algorithm does not have gives an empty value."""

    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
    ) -> None:
        self.algorithm = algorithm
        self.parameters = parameters
        self.context = context
        self.results: dict[str, Any] = {}
        self._outputs: Outputs

    def integer(self, name: str) -> int:
        return self.algorithm.parameterAsInt(self.parameters, name, self.context)

    def number(self, name: str) -> float:
        return self.algorithm.parameterAsDouble(self.parameters, name, self.context)

    def flag(self, name: str) -> bool:
        return self.algorithm.parameterAsBoolean(self.parameters, name, self.context)

    def choice(self, name: str) -> int:
        return self.algorithm.parameterAsEnum(self.parameters, name, self.context)

    def text(self, name: str) -> str:
        return self.algorithm.parameterAsString(self.parameters, name, self.context)

    def is_set(self, name: str) -> bool:
        value = self.parameters.get(name)
        absent = value is None or (isinstance(value, (str, list)) and not value)
        return not absent and self.algorithm.parameterDefinition(name) is not None

    def rasters(self, name: str = "INPUT") -> list[Input]:
        """The files behind a parameter of one or more layers, given by object, name, id or path."""
        if not self.is_set(name):
            return []
        items = _listed(self.parameters[name])
        check_scene_count(len(items))
        return [found for item in items for found in self._inputs(name, item)]

    def polygons(self, name: str, with_sources: bool = False) -> Polygons | None:
        """A polygon layer, invalid geometries included: the core mends those."""
        source = self.features(name)
        if source is None:
            return None
        title = source.sourceName()
        if with_sources and source.fields().lookupField("source") < 0:
            raise SeamweaveError(f'{title} has no field "source". Add one that names each scene.')
        unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        features = [
            f for f in source.getFeatures(QgsFeatureRequest(), unchecked) if f.hasGeometry()
        ]
        return Polygons(
            title,
            tuple(_shape(feature.geometry()) for feature in features),
            wkt(source.sourceCrs()),
            tuple(str(feature["source"] or "") for feature in features) if with_sources else (),
        )

    def features(self, name: str) -> QgsProcessingFeatureSource | None:
        if not self.is_set(name):
            return None
        source = self.algorithm.parameterAsSource(self.parameters, name, self.context)
        if source is None:
            raise SeamweaveError(f"Cannot read {self.parameters[name]}. Choose a vector layer.")
        return source

    def raster_output(self, name: str) -> str:
        """The path of a raster output, or "" if it is skipped."""
        return self._output(name, self.algorithm.parameterAsOutputLayer)

    def file_output(self, name: str) -> str:
        return self._output(name, self.algorithm.parameterAsFileOutput)

    def wants_layer(self, name: str) -> bool:
        return self.is_set(name) and self.algorithm.parameterDefinition(name).isDestination()

    def write_layer(self, name: str, kind: type, records: Iterable[Any], crs: str = "") -> None:
        """Fill a vector output, if it is wanted, with named tuples of `kind`."""
        if self.wants_layer(name):
            write_records(self, name, kind, records, crs, self._outputs)

    def input_paths(self) -> list[str]:
        """Every file that is read, so that no output may replace one."""
        return [path for path, _ in self._input_layers()]

    def check_layer_outputs(self, outputs: Outputs) -> None:
        """Refuse bad vector outputs before the work, and have `outputs` put them in place."""
        self._outputs = outputs
        tables: set[tuple[Path, str]] = set()
        for definition in self.algorithm.destinationParameterDefinitions():
            if definition.type() != "sink" or not self.is_set(definition.name()):
                continue
            _, file, table = destination_of(self, definition.name())
            if file and not table:
                outputs.claim(file)
            elif file:
                self._check_table(Path(file).resolve(), table, tables)
                outputs.check_writable(file)
                tables.add((Path(file).resolve(), table.lower()))
        for container in {container for container, _ in tables}:
            outputs.reserve(str(container))

    def _check_table(self, file: Path, table: str, taken: set[tuple[Path, str]]) -> None:
        if (file, table.lower()) in taken:
            raise SeamweaveError(f"{table} in {file} is named for two outputs. Rename one.")
        for path, layer in self._input_layers():
            if Path(path).resolve() == file and layer.lower() in ("", table.lower()):
                raise SeamweaveError(
                    f"{table} in {file} may also be an input. Choose another name or file."
                )

    def _input_layers(self) -> Iterator[tuple[str, str]]:
        """Each input's path, and its layer's name in that file if it gives one."""
        for definition in self.algorithm.parameterDefinitions():
            name, kind = definition.name(), definition.type()
            if kind in ("multilayer", "raster"):
                for given in self.rasters(name):
                    table = re.fullmatch(r"GPKG:(.+):([^:]+)", given.path)
                    yield (table[1], table[2]) if table else (given.path, "")
            elif kind in ("source", "vector") and self.is_set(name):
                value = self.parameters[name]
                if isinstance(value, QgsProcessingFeatureSourceDefinition):
                    value = value.source
                layer = self.algorithm.parameterAsVectorLayer({name: value}, name, self.context)
                if layer is not None:
                    parts = _decoded(layer)
                    yield parts.get("path") or "", parts.get("layerName") or ""
            elif kind == "file" and self.is_set(name):
                yield self.algorithm.parameterAsFile(self.parameters, name, self.context), ""

    def _output(self, name: str, resolve: Any) -> str:
        path = resolve(self.parameters, name, self.context) if self.is_set(name) else ""
        if path:
            self.results[name] = path
        return path

    def _inputs(self, name: str, item: Any) -> list[Input]:
        if isinstance(item, os.PathLike):
            item = os.fspath(item)
        if isinstance(item, QgsMapLayer):
            return [_input_of(item)]
        if isinstance(item, str):
            # Not loaded as a layer: that is slow, and would hold thousands of files open.
            layer = QgsProcessingUtils.mapLayerFromString(item, self.context, False)
            return [_input_of(layer) if layer else Input(item)]
        layers = self.algorithm.parameterAsLayerList({name: [item]}, name, self.context)
        if not layers:
            raise SeamweaveError(f"{item} is not a raster layer. Give a layer or a file's path.")
        return [_input_of(layer) for layer in layers]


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
    return Input(layer.source(), wkt(layer.crs()) if changed else "")


def _decoded(layer: Any) -> dict[str, Any]:
    return QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())


def _shape(geometry: Any) -> shapely.Geometry:
    if QgsWkbTypes.isCurvedType(geometry.wkbType()):
        geometry.convertToStraightSegment()
    geometry.get().dropMValue()
    geometry.get().dropZValue()
    return shapely.from_wkb(bytes(geometry.asWkb()))
