"""Showing a mosaic with the bands and the stretch that the user chose for its scenes."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable
from typing import Any

from qgis.core import QgsProject, QgsRasterLayer, QgsRasterMinMaxOrigin


def show_as_scenes(mosaic: QgsRasterLayer, paths: Iterable[str], project: QgsProject) -> None:
    """Copy the commonest look among the scenes' layers, unless all look as QGIS opened them."""
    wanted = set(map(_comparable, paths))
    scenes = [
        layer
        for layer in project.layerTreeRoot().layerOrder()
        if isinstance(layer, QgsRasterLayer)
        and _comparable(layer.source()) in wanted
        and _has_same_bands(layer, mosaic)
        and _is_chosen(layer.renderer())
    ]
    if not scenes:
        return
    looks = [(layer.renderer().type(), *layer.renderer().usesBands()) for layer in scenes]
    model = scenes[looks.index(Counter(looks).most_common(1)[0][0])]
    renderer = model.renderer().clone()
    # A scene is often made see-through to compare it with the one below.
    renderer.setOpacity(1)
    renderer.setAlphaBand(mosaic.renderer().alphaBand())
    mosaic.setRenderer(renderer)
    tone, own = model.brightnessFilter(), mosaic.brightnessFilter()
    own.setBrightness(tone.brightness())
    own.setContrast(tone.contrast())
    own.setGamma(tone.gamma())


def _comparable(path: str) -> str:
    return os.path.normcase(os.path.realpath(path))


def _has_same_bands(scene: QgsRasterLayer, mosaic: QgsRasterLayer) -> bool:
    """Either may end with an alpha band that the other lacks."""
    if scene.renderer() is None or mosaic.renderer() is None:
        return False
    counts = {one.bandCount() - (one.renderer().alphaBand() > 0) for one in (scene, mosaic)}
    return len(counts) == 1


def _is_chosen(renderer: Any) -> bool:
    kind, bands = renderer.type(), renderer.usesBands()
    if kind not in ("multibandcolor", "singlebandgray"):
        return True
    is_typed_in = renderer.minMaxOrigin().limits() == QgsRasterMinMaxOrigin.Limits.None_
    return is_typed_in or bands != [1, 2, 3][: len(bands)]
