"""The algorithm seamweave:updatemosaic."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingOutputFolder,
    QgsProcessingOutputRasterLayer,
)

from ..core.files.outputs import Outputs
from ..core.pipeline.recipes import UPDATE
from ..core.runtime.job import Job
from ..core.seams.graphcut.method import GraphCut
from .bases.algorithm import About, Algorithm
from .call import Call, tr


class UpdateMosaic(Algorithm):
    about = About(
        id="updatemosaic",
        title="Update a mosaic",
        group="Mosaic",
        help="Changes a finished mosaic through its project: moves seams, and adds or removes "
        "scenes. Only what changes is painted again, and every change can be undone.",
        tags="update,edit,seam,project,add,remove,undo,redo,mosaic",
    )
    recipe = UPDATE

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        super().initAlgorithm(configuration)
        self.addOutput(QgsProcessingOutputRasterLayer("OUTPUT", tr("Mosaic")))
        self.addOutput(QgsProcessingOutputFolder("PROJECT", tr("Project")))

    def checkParameterValues(
        self, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        """The scenes are the project's, so there is no INPUT to ask for."""
        return super().checkParameterValues({**parameters, "INPUT": True}, context)

    def values(self, call: Call) -> dict[str, Any]:
        return {"seam_method": GraphCut(), **super().values(call)}

    def perform(self, call: Call, values: dict[str, Any], outputs: Outputs, job: Job) -> Any:
        updated = super().perform(call, values, outputs, job)
        call.results.update(OUTPUT=updated.output, PROJECT=updated.project)
        return updated
