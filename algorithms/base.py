"""What all algorithms share: how they describe themselves, run, and fail."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputDefinition,
)
from qgis.PyQt.QtGui import QIcon

from ..core.errors import Cancelled, SeamweaveError
from ..core.job import Job
from ..core.outputs import Outputs
from .call import Call
from .parameters import tr
from .resources import job_for, resource_parameters

ICONS = Path(__file__).parent.parent / "icons"


@dataclass(frozen=True)
class About:
    """`group` and the texts are in English; they are translated when shown."""

    id: str
    title: str
    group: str
    help: str
    tags: str


class Algorithm(QgsProcessingAlgorithm):
    """A subclass sets `about`, lists its parameters in `define`, and does its work in `perform`."""

    about: About
    #: Whether it offers to run on a Dask cluster.
    distributed = False

    def define(self) -> list[Any]:
        raise NotImplementedError

    def perform(self, call: Call, outputs: Outputs, job: Job) -> None:
        """Do the work, and record the results on `call`."""
        raise NotImplementedError

    def name(self) -> str:
        return self.about.id

    def displayName(self) -> str:
        return tr(self.about.title)

    def group(self) -> str:
        return tr(self.about.group)

    def groupId(self) -> str:
        return self.about.group.lower()

    def shortHelpString(self) -> str:
        return tr(self.about.help)

    def tags(self) -> list[str]:
        return tr(self.about.tags).split(",")

    def icon(self) -> QIcon:
        return QIcon(str(ICONS / "seamweave.svg"))

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        for definition in (*self.define(), *resource_parameters(self.distributed)):
            if isinstance(definition, QgsProcessingOutputDefinition):
                self.addOutput(definition)
            else:
                self.addParameter(definition)

    def checkParameterValues(
        self, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        """Leave the rasters to the core: QGIS would load them all, and not say which is bad."""
        for definition in self.parameterDefinitions():
            value = parameters.get(definition.name())
            if definition.type() == "multilayer" and value:
                continue
            if not definition.checkValueIsAcceptable(value, context):
                message = tr("{name} ({label}) cannot be {value!r}. {help}")
                named = {"name": definition.name(), "label": definition.description()}
                return False, message.format(**named, value=value, help=definition.help())
        return True, ""

    def validateInputCrs(self, parameters: dict[str, Any], context: QgsProcessingContext) -> bool:
        """Any mix is reprojected."""
        return True

    def processAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback | None,
    ) -> dict[str, Any]:
        call = Call(self, parameters, context)
        try:
            with Outputs(call.input_paths()) as outputs:
                call.check_layer_outputs(outputs)
                with job_for(call, feedback) as job:
                    self.perform(call, outputs, job)
        except SeamweaveError as error:
            raise QgsProcessingException(str(error)) from None
        except Cancelled:
            # An error, so that a script or a model never carries on without the outputs.
            raise QgsProcessingException(tr("Cancelled. No output was written.")) from None
        return call.results
