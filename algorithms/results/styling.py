"""Styling, naming and stacking the outputs that QGIS loads when a run ends."""

from __future__ import annotations

import re
import sys
import zlib
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsLayerTreeLayer,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
    QgsReadWriteContext,
)
from qgis.PyQt import sip
from qgis.PyQt.QtXml import QDomDocument

from ..call import Call, tr
from .loaded import layers_of
from .main_thread import in_main_thread_soon
from .scene_look import show_as_scenes
from .styles import STYLES, offer_scenes

#: These would cover the mosaic, so they start unticked if it is loaded with them.
COVERING = ("SOURCE_MAP", "SCENE_USE", "REGIONS", "SEAMLINES")
#: These are no longer true once the mosaic has been updated or made again.
OF_THE_SEAMS = (*COVERING, "PLACES")
#: Custom properties of a run's layers: the path of its mosaic, and whether an update outdates them.
MADE_WITH, SHOWS_SEAMS = "seamweave/made_with", "seamweave/shows_seams"
#: A layer's place in its group. It is kept in the layer, as a later run may join the group.
HEIGHT = "seamweave/height"
#: The custom property that tells whether a layer still looks as we styled it.
OUR_LOOK = "seamweave/look"
ATTRIBUTE = r'\w+="[^"]*"'
Part = QgsMapLayer.StyleCategory

# QGIS takes a post-processor without keeping its Python half alive.
_waiting: list[_Styler] = []


@dataclass
class _Run:
    """What the outputs of one run share. The steps of a model count as one run."""

    title: str
    #: The name of the run's main file, if that is not temporary.
    stem: str = ""
    mosaic: str = ""
    expected: int = 0
    group: Any = None
    has_begun_loading: bool = False

    def begin_loading(self) -> None:
        if self.mosaic and not self.has_begun_loading:
            _mark_outdated(self.mosaic)
            self.has_begun_loading = True

    def mark(self, layer: QgsMapLayer, output: str) -> None:
        """Note in a layer that it is this run's."""
        layer.setCustomProperty(HEIGHT, list(STYLES).index(output))
        if self.mosaic:
            layer.setCustomProperty(MADE_WITH, self.mosaic)
            layer.setCustomProperty(SHOWS_SEAMS, output in OF_THE_SEAMS)


def style_on_load(call: Call, paths: list[str]) -> None:
    """Also brings up to date the layers that were showing these outputs before the run."""
    context = call.context
    earlier = (details.postProcessor() for details in context.layersToLoadOnCompletion().values())
    runs = (styler.run for styler in earlier if isinstance(styler, _Styler))
    run = next(runs, _Run(call.algorithm.displayName()))
    reloaded: list[tuple[QgsMapLayer, str]] = []
    for height, name in enumerate(STYLES):
        value = call.results.get(name)
        # With BANDS, the mosaic's bands are not numbered as the scenes' are.
        scenes = [] if name == "OUTPUT" and call.is_set("BANDS") else paths
        for source in value if isinstance(value, list) else [value]:
            if not isinstance(source, str):
                continue
            shown = layers_of(source, context.project())
            # Asking for the details of any other layer would make QGIS load it.
            if not (shown or context.willLoadLayerOnCompletion(source)):
                continue
            run.expected += 1
            if name != "LAYERS" and (name == "OUTPUT" or not run.stem):
                run.stem = _saved_name(source) or run.stem
            if name == "OUTPUT" and not _is_sink(call, name):
                run.mosaic = source
            if shown:
                _do_not_load(source, context)
                reloaded += [(layer, name) for layer in shown]
                continue
            is_styled = _has_own_style(call.algorithm.id(), name)
            _waiting.append(_Styler(name, height, run, scenes, is_styled))
            details = context.layerToLoadOnCompletionDetails(source)
            details.setPostProcessor(_waiting[-1])
            if hasattr(details, "layerSortKey"):
                details.layerSortKey = height
    if reloaded:
        in_main_thread_soon(partial(_refresh, reloaded, run, paths))


def _mark_outdated(mosaic: str) -> None:
    """Hide and rename the layers of a mosaic's earlier seams."""
    for node in QgsProject.instance().layerTreeRoot().findLayers():
        layer = node.layer()
        if layer is None or layer.customProperty(SHOWS_SEAMS) not in (True, "true"):
            continue
        if Path(layer.customProperty(MADE_WITH)).resolve() == Path(mosaic).resolve():
            node.setItemVisibilityChecked(False)
            layer.setName(_outdated(layer.name()))
            layer.removeCustomProperty(SHOWS_SEAMS)


def apply_style(layer: QgsMapLayer, output: str, scenes: list[str]) -> None:
    STYLES[output](layer)
    if output == "REGIONS":
        offer_scenes(layer, scenes)
    layer.setCustomProperty(OUR_LOOK, _look_of(layer))


def qml_of(layer: QgsMapLayer, parts: Any = Part.AllStyleCategories) -> str:
    document = QDomDocument()
    layer.exportNamedStyle(document, QgsReadWriteContext(), parts)
    return str(document.toString())


def _look_of(layer: QgsMapLayer) -> str:
    """A checksum of what we set in a style. Qt writes XML's attributes in no fixed order."""
    qml = qml_of(layer, Part.Symbology | Part.Labeling).partition("<qgis")[2].partition(">")[2]
    return f"{zlib.crc32(' '.join(sorted(re.findall(ATTRIBUTE, qml))).encode()):08x}"


def _refresh(reloaded: list[tuple[QgsMapLayer, str]], run: _Run, scenes: list[str]) -> None:
    """Bring layers up to date whose files were replaced. Each comes with its output's name."""
    reloaded = [(layer, name) for layer, name in reloaded if not sip.isdeleted(layer)]
    for layer, _ in reloaded:
        layer.removeCustomProperty(SHOWS_SEAMS)
    run.begin_loading()
    for layer, name in reloaded:
        run.mark(layer, name)
        layer.setName(layer.name().replace(_outdated(""), ""))
        is_picture = name in ("OUTPUT", "LAYERS") and isinstance(layer, QgsRasterLayer)
        # Our legends name scenes and ranges of values, so they follow the data. A user's stay.
        if not is_picture and layer.customProperty(OUR_LOOK) == _look_of(layer):
            apply_style(layer, name, scenes)
            layer.triggerRepaint()
        elif name == "REGIONS" and layer.isSpatial():
            offer_scenes(layer, scenes)


def _outdated(name: str) -> str:
    return tr("{name} (outdated)").format(name=name)


def _do_not_load(source: str, context: QgsProcessingContext) -> None:
    """QGIS would add a second layer, or else rename and restyle the one that is there."""
    if context.willLoadLayerOnCompletion(source):
        loading = context.layersToLoadOnCompletion()
        del loading[source]
        context.setLayersToLoadOnCompletion(loading)


def _is_sink(call: Call, name: str) -> bool:
    definition = call.algorithm.parameterDefinition(name)
    return definition is not None and definition.type() == "sink"


def _saved_name(source: str) -> str:
    """The name of an output's file or table. A temporary output has none."""
    file, _, table = source.partition("|layername=")
    path = Path(file)
    is_temporary = not path.suffix or Path(QgsProcessingUtils.tempFolder()) in path.parents
    return "" if is_temporary else table or path.stem


def _has_own_style(algorithm_id: str, output: str) -> bool:
    """Whether the user has chosen one, with the Toolbox's Edit Rendering Styles for Outputs."""
    styles = sys.modules.get("processing.gui.RenderingStyles")
    return bool(styles and styles.RenderingStyles.getStyle(algorithm_id, output))


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, name: str, height: int, run: _Run, scenes: list[str], styled: bool) -> None:
        super().__init__()
        self._name, self._height, self.run = name, height, run
        self._scenes, self._styled = scenes, styled

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, _: QgsProcessingFeedback
    ) -> None:
        project = context.project()
        self.run.begin_loading()
        self.run.mark(layer, self._name)
        if layer.isValid() and layer.isSpatial() and not self._styled:
            apply_style(layer, self._name, self._scenes)
            if self._name == "OUTPUT" and isinstance(layer, QgsRasterLayer) and project:
                show_as_scenes(layer, self._scenes, project)
            layer.triggerRepaint()
        if self._name != "LAYERS":
            self._rename(layer)
        if project is not None and (node := project.layerTreeRoot().findLayer(layer.id())):
            if self.run.mosaic:
                node.setItemVisibilityChecked(self._name not in COVERING)
            if self.run.expected > 1:
                self._move_to_group(node, project.layerTreeRoot())
            if self.run.mosaic and self._name == "OUTPUT":
                if self.run.group is None:
                    _above_other_rasters(node, project.layerTreeRoot())
                else:
                    self.run.group = _above_other_rasters(self.run.group, project.layerTreeRoot())
        if self in _waiting:
            _waiting.remove(self)

    def _rename(self, layer: QgsMapLayer) -> None:
        """After its own file, or else after the run's: "town regions"."""
        if own := "" if layer.providerType() == "memory" else _saved_name(layer.source()):
            layer.setName(own)
        elif self.run.stem:
            layer.setName(f"{self.run.stem} {layer.name().lower()}")

    def _move_to_group(self, node: Any, root: Any) -> None:
        """Also stacks it: before 3.32, QGIS goes by the paths, so a mosaic can hide its seams."""
        run, parent = self.run, node.parent()
        # Running again onto the same files reuses their layers, and so their group.
        if run.group is None and run.stem:
            run.group = root.findGroup(run.stem)
        if run.group is None:
            run.group = parent.insertGroup(parent.children().index(node), run.stem or run.title)
        # QGIS may have put this layer beside an earlier one, and so into the group already.
        layers = (one.layer() for one in run.group.children() if isinstance(one, QgsLayerTreeLayer))
        heights = [int(layer.customProperty(HEIGHT, -1)) if layer else -1 for layer in layers]
        above = max((k + 1 for k, height in enumerate(heights) if height > self._height), default=0)
        moved = node.clone()
        moved.setExpanded(False)
        run.group.insertChildNode(above, moved)
        parent.removeChildNode(node)


def _above_other_rasters(node: Any, root: Any) -> Any:
    """QGIS adds layers beside the selected one, so scenes could hide a mosaic. Returns the node."""
    own = [node] if isinstance(node, QgsLayerTreeLayer) else node.findLayers()
    top = next((one for one in root.findLayers() if isinstance(one.layer(), QgsRasterLayer)), None)
    if top is None or top in own:
        return node
    while node not in top.parent().children() and top.parent() is not root:
        top = top.parent()
    moved, parent = node.clone(), top.parent()
    parent.insertChildNode(parent.children().index(top), moved)
    node.parent().removeChildNode(node)
    return moved
