"""The Processing provider."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Iterator
from pathlib import Path

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .base import ICONS, Algorithm


def algorithm_classes() -> Iterator[type[Algorithm]]:
    """Each algorithm is the class whose `about.id` is the name of its module in this folder."""
    for found in pkgutil.iter_modules([str(Path(__file__).parent)]):
        module = importlib.import_module(f".{found.name}", __package__)
        for value in vars(module).values():
            if getattr(getattr(value, "about", None), "id", None) == found.name:
                yield value


class SeamweaveProvider(QgsProcessingProvider):
    def id(self) -> str:
        return "seamweave"

    def name(self) -> str:
        return "Seamweave"

    def icon(self) -> QIcon:
        return QIcon(str(ICONS / "seamweave.svg"))

    def loadAlgorithms(self) -> None:
        for algorithm in algorithm_classes():
            self.addAlgorithm(algorithm())

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff", "vrt"]

    def defaultRasterFileExtension(self) -> str:
        return "tif"
