"""OUTPUT_FOLDER and LAYERS, for the algorithms that write one raster for each input."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingOutputMultipleLayers,
    QgsProcessingParameterFolderDestination,
)

from .. import parameters as p
from ..call import Call


def folder_outputs(label: str) -> list[Any]:
    help_text = "Receives one GeoTIFF for each scene, under the scene's name."
    load = p.flag(
        "LOAD_LAYERS", "Add the results to the project", "One layer for each scene.", False
    )
    # Otherwise the dialog's temporary folder would show nothing.
    load.setGuiDefaultValueOverride(True)
    return [
        load,
        p.described(QgsProcessingParameterFolderDestination("OUTPUT_FOLDER"), label, help_text),
        QgsProcessingOutputMultipleLayers("LAYERS", p.tr(label)),
    ]


def output_folder(call: Call) -> str:
    return call.file_output("OUTPUT_FOLDER")


def return_layers(call: Call, paths: Iterable[str]) -> None:
    call.results["LAYERS"] = list(paths)
    project = call.context.project()
    for path in call.results["LAYERS"] if call.flag("LOAD_LAYERS") else ():
        details = QgsProcessingContext.LayerDetails(Path(path).stem, project, "LAYERS")
        call.context.addLayerToLoadOnCompletion(path, details)
