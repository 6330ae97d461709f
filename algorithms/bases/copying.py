"""The algorithms that write one raster for each input, and return them as LAYERS."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingContext, QgsProcessingOutputMultipleLayers

from ...core import options
from ...core.files.outputs import Outputs
from ...core.runtime.job import Job
from ..call import Call
from .algorithm import Algorithm

LOAD = options.flag(
    "Add the results to the project", "One layer for each scene.", keyword="load_layers"
)


class Copying(Algorithm):
    def offered(self) -> list[options.Option]:
        return [*super().offered(), LOAD]

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        super().initAlgorithm(configuration)
        # Otherwise the dialog's temporary folder would show nothing.
        self.parameterDefinition(LOAD.name).setGuiDefaultValueOverride(True)
        label = self.parameterDefinition("OUTPUT_FOLDER").description()
        self.addOutput(QgsProcessingOutputMultipleLayers("LAYERS", label))

    def perform(self, call: Call, values: dict[str, Any], outputs: Outputs, job: Job) -> Any:
        result = super().perform(call, values, outputs, job)
        call.results["LAYERS"] = result.layers
        for path in result.layers if values[LOAD.keyword] else ():
            details = QgsProcessingContext.LayerDetails(
                Path(path).stem, call.context.project(), "LAYERS"
            )
            call.context.addLayerToLoadOnCompletion(path, details)
        return result
