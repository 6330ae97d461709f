"""The Processing provider."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Iterator
from pathlib import Path

from qgis.core import QgsProcessingModelAlgorithm, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ..core.runtime.dependencies import what_is_missing
from .bases.listing import PLUGIN_ICON, Listed
from .bases.preferences import add_options, profile_packages, remove_options
from .bases.unavailable import stand_ins
from .call import tr

MODELS = Path(__file__).parent / "models"


def algorithm_classes() -> Iterator[type[Listed]]:
    """Each algorithm is the class whose `about.id` is the name of its module in this folder."""
    for found in pkgutil.iter_modules([str(Path(__file__).parent)]):
        module = importlib.import_module(f".{found.name}", __package__)
        for value in vars(module).values():
            if getattr(getattr(value, "about", None), "id", None) == found.name:
                yield value


class BundledModel(QgsProcessingModelAlgorithm):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.fromFile(str(path))

    def tags(self) -> list[str]:
        """A search for any of its steps finds it."""
        steps = (child.algorithm() for child in self.childAlgorithms().values())
        return sorted({tag for step in steps if step for tag in step.tags()})


class SeamweaveProvider(QgsProcessingProvider):
    def __init__(self) -> None:
        super().__init__()
        self._missing = ""

    def id(self) -> str:
        return "seamweave"

    def name(self) -> str:
        return "Seamweave"

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return str(PLUGIN_ICON)

    def load(self) -> bool:
        add_options(self)
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        remove_options()

    def loadAlgorithms(self) -> None:
        missing = what_is_missing(profile_packages())
        self._missing = missing and f"{missing}\n{tr('Then restart QGIS.')}"
        if self._missing:
            for stand_in in stand_ins(self._missing):
                self.addAlgorithm(stand_in)
            return
        for kind in algorithm_classes():
            self.addAlgorithm(kind())
        for path in sorted(MODELS.glob("*.model3")):
            self.addAlgorithm(BundledModel(path))

    def warningMessage(self) -> str:
        return self._missing

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """QGIS 4 asks for this, and QGIS 3 for the next two."""
        return [("GTiff", "tif"), ("GTiff", "tiff"), ("VRT", "vrt")]

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return [extension for _, extension in self.supportedOutputRasterLayerFormatAndExtensions()]

    def defaultRasterFileExtension(self) -> str:
        return "tif"
