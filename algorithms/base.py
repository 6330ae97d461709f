"""What all algorithms share: how they check their parameters, run, and fail."""

from __future__ import annotations

import html
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputDefinition,
    QgsProcessingOutputLayerDefinition,
)
from qgis.PyQt.QtCore import QCoreApplication, QThread, QVariant

from ..core.errors import Cancelled, SeamweaveError, explaining_failures
from ..core.files.outputs import Outputs
from ..core.runtime.compiled import why_uncompiled
from ..core.runtime.dependencies import install_step
from ..core.runtime.job import Job
from .call import Call
from .listing import About, Listed
from .parameters import Parameter, tr
from .preferences import apply_options, profile_packages
from .resources import job_for, resource_parameters
from .results.styling import style_on_load

__all__ = ["About", "Algorithm"]


class Algorithm(Listed):
    """A subclass sets `about`, lists its parameters in `define`, and does its work in `perform`."""

    #: Whether it offers to run on a Dask cluster.
    distributed = False

    def define(self) -> list[Any]:
        raise NotImplementedError

    def perform(self, call: Call, outputs: Outputs, job: Job) -> None:
        """Do the work, and record the results on `call`."""
        raise NotImplementedError

    def shortHelpString(self) -> str:
        """With the help of the usual parameters, which QGIS otherwise keeps in tooltips."""
        advanced = Parameter.Flag.FlagAdvanced
        usual = (d for d in self.parameterDefinitions() if not d.flags() & advanced)
        notes = (f"<b>{d.description()}</b>: {html.escape(d.help(), False)}" for d in usual)
        return "\n".join([super().shortHelpString(), *notes])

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
        apply_options()
        given = {name: value for name, value in parameters.items() if not _is_blank(value)}
        call = Call(self, given, context)
        try:
            with explaining_failures(), Outputs(call.input_paths()) as outputs:
                call.check_layer_outputs(outputs)
                with job_for(call, feedback) as job:
                    self._say_if_uncompiled(call, job)
                    self.perform(call, outputs, job)
        except SeamweaveError as error:
            failure = str(error)
        except Cancelled:
            # An error, so that a script or a model never carries on without the outputs.
            failure = tr("Cancelled. No output was written.")
        else:
            style_on_load(call)
            return call.results
        finally:
            _keep_crses_alive()
        # QGIS never frees this exception. Raised in a handler, it would hold the job's arrays too.
        raise QgsProcessingException(failure)

    def _say_if_uncompiled(self, call: Call, job: Job) -> None:
        if not (reason := why_uncompiled()):
            return
        if "switched off" in reason:
            remedy = tr("The switch is in Settings > Options > Processing > Providers > Seamweave.")
        else:
            remedy = install_step("numba", profile_packages())
        # The default method loses little, and most users have no numba: do not alarm them.
        chosen_method = self.about.group == "Seams" or call.choice("SEAM_METHOD")
        message = tr("This runs uncompiled, so more slowly: {reason}. {remedy}")
        (job.warn if chosen_method else job.info)(message.format(reason=reason, remedy=remedy))


def _keep_crses_alive() -> None:
    """When a thread ends, QGIS empties the cached CRSs that it made, even if layers use them.

    They then have no WKT, and reprojecting crashes QGIS 3.22. Those out of the cache stay whole.
    """
    if QThread.currentThread() != QCoreApplication.instance().thread():
        QgsCoordinateReferenceSystem.invalidateCache()


def _is_blank(value: Any) -> bool:
    """Batch mode passes an empty cell as NULL, or as an output with no destination."""
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        return not (value.sink.staticValue() or value.sink.expressionString() or value.sink.field())
    return isinstance(value, QVariant) and value.isNull()
