"""Replacing or changing a file that QGIS is showing, and showing the result in the same layers.

A loaded layer keeps its file open. Windows then cannot replace the file, and elsewhere the layer
goes on showing the old one. So the layer is pointed at an empty stand-in for a moment, and then at
its own source again. It keeps its id, name, style and place in the project.

    with LoadedLayers(context).released([path]):
        ...  # replace the file

This works from any thread. A source is a path, or `path|layername=NAME` for one table of a file.
"""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsDataProvider,
    QgsMapLayer,
    QgsMapLayerStyle,
    QgsProcessingContext,
    QgsProject,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QCoreApplication, QEvent, QEventLoop, QThread, QUrl
from qgis.PyQt.QtWidgets import QApplication

from ...core.errors import SeamweaveError
from ...core.files.replacing.swap import is_held
from ...core.files.replacing.viewer import Viewer
from ..call import Call
from .main_thread import in_main_thread, in_main_thread_soon, is_main_thread

TABLE = "|layername="
#: The providers that read files.
PROVIDERS = ("gdal", "ogr", "delimitedtext", "spatialite")
#: How long a map that was being drawn may take to let go of its files.
DRAWING_SECONDS = 5.0


class LoadedLayers(Viewer):
    """The layers of the open project, and of a Processing context if one is given."""

    def __init__(self, context: QgsProcessingContext | None = None) -> None:
        self._context = context

    def refuse_unsaved(self, source: str) -> None:
        _refuse_unsaved(_reading(list(filter(_is_modified, self._layers())), [source]))

    @contextmanager
    def released(self, sources: Iterable[str]) -> Iterator[None]:
        sources = list(sources)
        layers = _reading(self._layers(), sources) if sources else []
        whole = [Path(source) for source in sources if TABLE not in source]
        # A task has the layers of its context in its own thread.
        own = [layer for layer in layers if layer.thread() == QThread.currentThread()]
        others = [layer for layer in layers if layer not in own]
        with ExitStack() as stack:
            # Also for what a script's earlier layers have left, if it handles no events.
            if own or any(map(is_held, whole)):
                stack.enter_context(_release(own, whole))
            if others:
                undoing = in_main_thread(partial(_release, others, whole))
                stack.callback(in_main_thread_soon, undoing.close)
            yield

    def _layers(self) -> list[QgsMapLayer]:
        stores = [QgsProject.instance()]
        if self._context is not None:
            stores += [self._context.project(), self._context.temporaryLayerStore()]
        found = (store.mapLayers() for store in stores if store is not None)
        return list({key: layer for layers in found for key, layer in layers.items()}.values())


def layers_of(source: str, project: QgsProject | None) -> list[QgsMapLayer]:
    """The project's layers that show exactly this output."""
    layers = _reading(list(project.mapLayers(True).values()), [source]) if project else []
    return [layer for layer in layers if TABLE not in source or file_of(layer)[1]]


def close_inputs(call: Call, for_good: bool) -> None:
    """Close the files that QGIS opened in order to read this call's parameters.

    Their layers go with the context, but QGIS may never free the context of a run that failed.
    """
    store = call.context.temporaryLayerStore()
    given = [value for value in call.parameters.values() if isinstance(value, str)]
    for layer in store.mapLayers().values():
        if layer.providerType() not in PROVIDERS or layer.source() not in given:
            continue
        if isinstance(layer, QgsVectorLayer):
            # This closes its pooled connections, which would outlive it.
            layer.reload()
        if for_good:
            store.removeMapLayer(layer.id())


def file_of(layer: QgsMapLayer) -> tuple[str, str]:
    """A layer's file, and its table's name if the source gives one."""
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    path = parts.get("path") or ""
    if path.startswith("file:"):
        path = QUrl(path).toLocalFile()
    return path, parts.get("layerName") or ""


def _spelling(path: str) -> str:
    """The same for all ways to write one path."""
    real = os.path.realpath(path)
    return real.casefold() if sys.platform in ("win32", "darwin") else real


def _reading(layers: list[QgsMapLayer], sources: list[str]) -> list[QgsMapLayer]:
    """Those of the layers that may be reading one of the sources."""
    tables: dict[str, set[str]] = {}
    for source in sources if layers else ():
        path, _, table = source.partition(TABLE)
        tables.setdefault(_spelling(path), set()).add(table.lower())
    return [one for one in layers if one.providerType() in PROVIDERS and _is_among(one, tables)]


def _is_among(layer: QgsMapLayer, tables: dict[str, set[str]]) -> bool:
    path, table = file_of(layer)
    wanted = tables.get(_spelling(path)) if path else None
    return wanted is not None and (not table or bool(wanted & {"", table.lower()}))


def _is_modified(layer: QgsMapLayer) -> bool:
    return isinstance(layer, QgsVectorLayer) and layer.isModified()


def _refuse_unsaved(layers: list[QgsMapLayer]) -> None:
    for layer in filter(_is_modified, layers):
        raise SeamweaveError(
            f'The layer "{layer.name()}" has unsaved edits, and this run would replace its '
            f"file {file_of(layer)[0]}. Save or discard the edits, or choose another name."
        )


def _release(layers: list[QgsMapLayer], files: list[Path]) -> ExitStack:
    """Closing the result opens the layers again. Call both in the layers' thread."""
    with ExitStack() as stack:
        canvases = _canvases() if is_main_thread() else []
        for canvas in canvases:
            stack.enter_context(_frozen(canvas))
        layers = [layer for layer in layers if not sip.isdeleted(layer)]
        _refuse_unsaved(layers)
        for layer in layers:
            stack.enter_context(_standing_in(layer))
        if is_main_thread():
            _let_readers_finish(files, DRAWING_SECONDS * bool(canvases and layers))
        return stack.pop_all()


def _canvases() -> list[Any]:
    has_windows = isinstance(QCoreApplication.instance(), QApplication)
    widgets = QApplication.allWidgets() if has_windows and "qgis.gui" in sys.modules else []
    return [widget for widget in widgets if widget.inherits("QgsMapCanvas")]


@contextmanager
def _frozen(canvas: Any) -> Iterator[None]:
    """A map that is being drawn has its own copies of the layers' readers."""
    was_frozen = canvas.isFrozen()
    canvas.freeze(True)
    canvas.stopRendering()
    try:
        yield
    finally:
        if not sip.isdeleted(canvas):
            canvas.freeze(was_frozen)
            canvas.refresh()


def _let_readers_finish(files: list[Path], seconds: float) -> None:
    """QGIS deletes stopped drawing jobs and pooled connections only when it handles events."""
    deadline = time.monotonic() + seconds
    while True:
        QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        if time.monotonic() >= deadline or not any(map(is_held, files)):
            return
        QCoreApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
        time.sleep(0.01)


@contextmanager
def _standing_in(layer: QgsMapLayer) -> Iterator[None]:
    source, provider, style = layer.source(), layer.providerType(), QgsMapLayerStyle()
    is_raster, was_valid = isinstance(layer, QgsRasterLayer), layer.isValid()
    was_editing = not is_raster and layer.isEditable()
    if was_editing:
        layer.rollBack()
    style.readFromLayer(layer)
    # A CRS that the user has assigned stays. Otherwise the new file's counts.
    crs = layer.crs() if was_valid and layer.crs() != layer.dataProvider().crs() else None
    kind, empty = _kind_of(layer), _empty_values(layer) if is_raster and was_valid else []
    _point(layer, *_stand_in(layer))
    try:
        yield
    finally:
        if not sip.isdeleted(layer):
            _point(layer, source, provider)
            if _kind_of(layer) == kind or not layer.isValid():
                style.writeToLayer(layer)
                for band, (ranges, uses_tag) in enumerate(empty * layer.isValid(), 1):
                    layer.dataProvider().setUserNoDataValue(band, ranges)
                    if not uses_tag:
                        layer.dataProvider().setUseSourceNoDataValue(band, False)
            else:
                _restyle(layer)
            if crs is not None:
                layer.setCrs(crs)
            if not is_raster:
                layer.updateExtents(True)
            if was_editing:
                layer.startEditing()
            layer.triggerRepaint()


def _empty_values(layer: QgsRasterLayer) -> list[tuple[list[Any], bool]]:
    """For each band, the user's no-data values, and whether the file's own counts.

    The layer's provider holds them, and QGIS 3.22 leaves them out of the style.
    """
    provider = layer.dataProvider()
    return [
        (
            provider.userNoDataValues(band),
            provider.useSourceNoDataValue(band) or not provider.sourceHasNoDataValue(band),
        )
        for band in range(1, layer.bandCount() + 1)
    ]


def _kind_of(layer: QgsMapLayer) -> tuple[Any, ...]:
    """What a style depends on. One made for other bands or shapes would show nothing useful."""
    if not layer.isValid():
        return ()
    if isinstance(layer, QgsRasterLayer):
        return layer.bandCount(), layer.dataProvider().dataType(1)
    return (layer.geometryType(),)


def _restyle(layer: QgsMapLayer) -> None:
    if isinstance(layer, QgsRasterLayer):
        fresh = QgsRasterLayer(layer.source(), "", layer.providerType())
        layer.setRenderer(fresh.renderer().clone())
    else:
        layer.loadDefaultStyle()


def _stand_in(layer: QgsMapLayer) -> tuple[str, str]:
    """A source with no file. It is valid and has a CRS, so that QGIS asks the user nothing."""
    if isinstance(layer, QgsRasterLayer):
        bands = '<VRTRasterBand dataType="Byte"/>' * max(layer.bandCount(), 1)
        place = "<SRS>EPSG:4326</SRS><GeoTransform>0,1,0,1,0,-1</GeoTransform>"
        return f'<VRTDataset rasterXSize="1" rasterYSize="1">{place}{bands}</VRTDataset>', "gdal"
    shape = QgsWkbTypes.displayString(layer.wkbType()) if layer.isSpatial() else "None"
    return f"{shape}?crs=EPSG:4326", "memory"


def _point(layer: QgsMapLayer, source: str, provider: str) -> None:
    options = QgsDataProvider.ProviderOptions()
    options.transformContext = layer.transformContext()
    layer.setDataSource(source, layer.name(), provider, options, False)
