"""Styling, naming and stacking the outputs that QGIS loads when a run ends."""

from __future__ import annotations

import sys
from dataclasses import dataclass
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
)

from ..call import Call, tr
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


def style_on_load(call: Call, paths: list[str]) -> None:
    context = call.context
    earlier = (details.postProcessor() for details in context.layersToLoadOnCompletion().values())
    runs = (styler.run for styler in earlier if isinstance(styler, _Styler))
    run = next(runs, _Run(call.algorithm.displayName()))
    for height, name in enumerate(STYLES):
        value = call.results.get(name)
        for source in value if isinstance(value, list) else [value]:
            # Asking for the details of any other layer would make QGIS load it.
            if not (isinstance(source, str) and context.willLoadLayerOnCompletion(source)):
                continue
            run.expected += 1
            if name != "LAYERS" and (name == "OUTPUT" or not run.stem):
                run.stem = _saved_name(source) or run.stem
            if name == "OUTPUT" and call.algorithm.parameterDefinition(name).type() != "sink":
                run.mosaic = source
            # With BANDS, the mosaic's bands are not numbered as the scenes' are.
            scenes = [] if name == "OUTPUT" and call.is_set("BANDS") else paths
            is_styled = _has_own_style(call.algorithm.id(), name)
            _waiting.append(_Styler(name, height, run, scenes, is_styled))
            details = context.layerToLoadOnCompletionDetails(source)
            details.setPostProcessor(_waiting[-1])
            if hasattr(details, "layerSortKey"):
                details.layerSortKey = height


def mark_outdated(mosaic: str) -> bool:
    """Hide and rename the layers of a mosaic's earlier seams. Returns whether any was in view."""
    was_shown = False
    for node in QgsProject.instance().layerTreeRoot().findLayers():
        layer = node.layer()
        if layer is None or layer.customProperty(SHOWS_SEAMS) not in (True, "true"):
            continue
        if Path(layer.customProperty(MADE_WITH)).resolve() == Path(mosaic).resolve():
            was_shown |= node.isVisible()
            node.setItemVisibilityChecked(False)
            layer.setName(tr("{name} (outdated)").format(name=layer.name()))
            layer.removeCustomProperty(SHOWS_SEAMS)
    return was_shown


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
        if self.run.mosaic and not self.run.has_begun_loading:
            mark_outdated(self.run.mosaic)
        self.run.has_begun_loading = True
        layer.setCustomProperty(HEIGHT, self._height)
        if layer.isValid() and layer.isSpatial() and not self._styled:
            STYLES[self._name](layer)
            if self._name == "REGIONS":
                offer_scenes(layer, self._scenes)
            if self._name == "OUTPUT" and isinstance(layer, QgsRasterLayer) and project:
                show_as_scenes(layer, self._scenes, project)
            layer.triggerRepaint()
        if self._name != "LAYERS":
            self._rename(layer)
        if self.run.mosaic:
            layer.setCustomProperty(MADE_WITH, self.run.mosaic)
            layer.setCustomProperty(SHOWS_SEAMS, self._name in OF_THE_SEAMS)
        if project is not None and (node := project.layerTreeRoot().findLayer(layer.id())):
            if self.run.mosaic:
                node.setItemVisibilityChecked(self._name not in COVERING)
            if self.run.expected > 1:
                self._move_to_group(node, project.layerTreeRoot())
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
