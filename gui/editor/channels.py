"""How the mosaic's layer turns bands into colours, so that a scene beside it looks the same."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsContrastEnhancement, QgsRasterLayer

from ...core.pipeline.project import Channel


def channels_of(layer: QgsRasterLayer | None) -> list[Channel]:
    """Red, green and blue. There are none for a layer that is drawn in any other way."""
    if layer is None or (renderer := layer.renderer()) is None:
        return []
    if renderer.type() == "multibandcolor":
        channels = [
            _channel(renderer.redBand(), renderer.redContrastEnhancement()),
            _channel(renderer.greenBand(), renderer.greenContrastEnhancement()),
            _channel(renderer.blueBand(), renderer.blueContrastEnhancement()),
        ]
    elif renderer.type() == "singlebandgray":
        channels = [
            _channel(max(renderer.usesBands(), default=0), renderer.contrastEnhancement())
        ] * 3
    else:
        return []
    return channels if all(band > 0 and low < high for band, low, high in channels) else []


def _channel(band: int, stretch: Any) -> Channel:
    unstretched = QgsContrastEnhancement.ContrastEnhancementAlgorithm.NoEnhancement
    if stretch is None or stretch.contrastEnhancementAlgorithm() == unstretched:
        return Channel(band, 0, 255)
    return Channel(band, stretch.minimumValue(), stretch.maximumValue())
