"""Styling and stacking the outputs that QGIS loads when a run ends."""

from __future__ import annotations

import sys
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
)

from ..call import Call
from .styles import STYLES, offer_scenes

# QGIS takes a post-processor without keeping its Python half alive.
_waiting: list[_Styler] = []


def style_on_load(call: Call, paths: list[str]) -> None:
    context = call.context
    # The steps of a model stack their outputs together.
    earlier = (details.postProcessor() for details in context.layersToLoadOnCompletion().values())
    loaded = next((styler.loaded for styler in earlier if isinstance(styler, _Styler)), {})
    for height, name in enumerate(STYLES):
        value = None if _has_own_style(call.algorithm.id(), name) else call.results.get(name)
        for source in value if isinstance(value, list) else [value]:
            # Asking for the details of any other layer would make QGIS load it.
            if isinstance(source, str) and context.willLoadLayerOnCompletion(source):
                details = context.layerToLoadOnCompletionDetails(source)
                scenes = paths if name == "REGIONS" else []
                _waiting.append(_Styler(name, height, loaded, scenes))
                details.setPostProcessor(_waiting[-1])
                if hasattr(details, "layerSortKey"):
                    details.layerSortKey = height


def _has_own_style(algorithm_id: str, output: str) -> bool:
    """Whether the user has chosen one, with the Toolbox's Edit Rendering Styles for Outputs."""
    styles = sys.modules.get("processing.gui.RenderingStyles")
    return bool(styles and styles.RenderingStyles.getStyle(algorithm_id, output))


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, name: str, height: int, loaded: dict[str, int], scenes: list[str]) -> None:
        """`loaded` is shared by one run's outputs: the height of each that is in the project."""
        super().__init__()
        self._name, self._height, self.loaded = name, height, loaded
        self._scenes = scenes

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, _: QgsProcessingFeedback
    ) -> None:
        if layer.isValid() and layer.isSpatial():
            STYLES[self._name](layer)
            if self._scenes:
                offer_scenes(layer, self._scenes)
            layer.triggerRepaint()
        if context.project() is not None:
            self._sink(layer, context.project().layerTreeRoot())
        self.loaded[layer.id()] = self._height
        if self in _waiting:
            _waiting.remove(self)

    def _sink(self, layer: QgsMapLayer, tree: Any) -> None:
        """Before 3.32, QGIS stacks outputs by their paths, so a mosaic can hide its seams."""
        node = tree.findLayer(layer.id())
        if node is None:
            return
        group = node.parent()
        ids = [child.layerId() if hasattr(child, "layerId") else "" for child in group.children()]
        higher = [k for k, other in enumerate(ids) if self.loaded.get(other, -1) > self._height]
        if higher and higher[-1] > ids.index(layer.id()):
            group.insertChildNode(higher[-1] + 1, node.clone())
            group.removeChildNode(node)
