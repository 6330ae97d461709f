"""The Processing provider."""

from __future__ import annotations

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .base import ICONS
from .graphcutseam import GraphCutSeam
from .mosaic import Mosaic
from .multibandblend import MultibandBlendAlgorithm
from .overlapmatrix import OverlapMatrix
from .sigmoidblend import SigmoidBlendAlgorithm
from .voronoiseam import VoronoiSeam

ALGORITHMS = (
    Mosaic,
    OverlapMatrix,
    GraphCutSeam,
    VoronoiSeam,
    MultibandBlendAlgorithm,
    SigmoidBlendAlgorithm,
)


class SeamweaveProvider(QgsProcessingProvider):
    def id(self) -> str:
        return "seamweave"

    def name(self) -> str:
        return "Seamweave"

    def icon(self) -> QIcon:
        return QIcon(str(ICONS / "seamweave.svg"))

    def loadAlgorithms(self) -> None:
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def defaultRasterFileExtension(self) -> str:
        return "tif"
