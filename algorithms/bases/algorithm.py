"""What all algorithms share: how they check their parameters, run, and fail."""

from __future__ import annotations

import html
from contextlib import ExitStack
from dataclasses import astuple
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
)
from qgis.PyQt.QtCore import QCoreApplication, QThread, QVariant

from ...core.errors import Cancelled, SeamweaveError, explaining_failures
from ...core.files.access.remote import without_tokens
from ...core.files.outputs import Outputs
from ...core.files.replacing.layers import place_layers
from ...core.options import Kind, Option, build
from ...core.pipeline.gathered import gather
from ...core.pipeline.recipes import Recipe
from ...core.runtime.compiled import why_uncompiled
from ...core.runtime.dependencies import install_step
from ...core.runtime.job import Job, Resources, open_job
from ...core.runtime.scratch import scratch_folder
from ...core.seams.graphcut.method import GraphCut
from ..call import Call, tr
from ..parameters.definitions import Parameter, parameter_for
from ..parameters.values import files_read, values_of
from ..results.loaded import LoadedLayers, close_inputs
from ..results.sinks import Writing, check_destinations, write_records
from ..results.styling import style_on_load
from .listing import About, Listed
from .preferences import apply_options, profile_packages

__all__ = ["About", "Algorithm"]


class Algorithm(Listed):
    """A subclass sets `about` and `recipe`. Its parameters are the recipe's options."""

    recipe: Recipe

    def offered(self) -> list[Option]:
        """The options that this algorithm has."""
        return self.recipe.all_options

    def values(self, call: Call) -> dict[str, Any]:
        return values_of(call, self.offered())

    def perform(self, call: Call, values: dict[str, Any], outputs: Outputs, job: Job) -> Any:
        """Do the work. The result holds the records of the layer outputs."""
        return self.recipe.run(values, outputs, job)

    def shortHelpString(self) -> str:
        """With the help of the usual parameters, which QGIS otherwise keeps in tooltips."""
        advanced = Parameter.Flag.FlagAdvanced
        usual = (d for d in self.parameterDefinitions() if not d.flags() & advanced)
        notes = (f"<b>{d.description()}</b>: {html.escape(d.help(), False)}" for d in usual)
        return "\n".join([super().shortHelpString(), *notes])

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        for option in sorted(self.offered(), key=lambda one: not one.name.startswith("INPUT")):
            self.addParameter(parameter_for(option))

    def checkParameterValues(
        self, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        """Leave the rasters to the core: QGIS would load them all, and not say which is bad."""
        for definition in self.parameterDefinitions():
            value = parameters.get(definition.name())
            if definition.type() in ("multilayer", "raster") and value:
                continue
            if not definition.checkValueIsAcceptable(value, context):
                message = tr("{name} ({label}) cannot be {value!r}. {help}")
                named = {"name": definition.name(), "label": definition.description()}
                message = message.format(**named, value=value, help=definition.help())
                return False, without_tokens(message)
        if not (parameters.get("INPUT") or parameters.get("INPUT_FOLDER")):
            return False, tr("Choose the scenes as INPUT, or their folder as INPUT_FOLDER.")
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
        call, scenes = Call(self, given, context), None
        try:
            with explaining_failures():
                scenes = self._run(call, feedback)
        except SeamweaveError as error:
            failure = str(error)
        except Cancelled:
            # An error, so that a script or a model never carries on without the outputs.
            failure = tr("Cancelled. No output was written.")
        else:
            style_on_load(call, scenes)
            return call.results
        finally:
            close_inputs(call, for_good=scenes is None)
            _keep_crses_alive()
        # QGIS never frees this exception. Raised in a handler, it would hold the job's arrays too.
        raise QgsProcessingException(failure)

    def _run(self, call: Call, feedback: QgsProcessingFeedback | None) -> list[str]:
        """Return the paths of the scenes."""
        offered, values = self.offered(), self.values(call)
        layers = [one for one in offered if one.kind is Kind.LAYER_OUTPUT and call.is_set(one.name)]
        resources = build(Resources(temp_folder=QgsProcessingUtils.tempFolder()), values)
        values, rasters = gather(self.recipe._replace(options=offered), values, resources, feedback)
        read = list(files_read(call, offered, rasters))
        scenes = [str(given.path) for given in values["scenes"]]
        with ExitStack() as stack:
            staging = stack.enter_context(scratch_folder(QgsProcessingUtils.tempFolder()))
            outputs = Outputs((path for path, _ in read), LoadedLayers(call.context))
            writing, staged = Writing(stack.enter_context(outputs), staging, scenes), []
            check_destinations(call, [layer.name for layer in layers], read, outputs)
            with open_job(feedback, *astuple(resources)) as job:
                self._say_if_uncompiled(values, job)
                result = self.perform(call, values, outputs, job)
                for layer in layers:
                    records = getattr(result, layer.field)
                    crs = getattr(result, "crs", "")
                    staged += [write_records(call, layer.name, layer.record, records, crs, writing)]
                place_layers(list(filter(None, staged)), outputs, job.warn)
        return scenes

    def _say_if_uncompiled(self, values: dict[str, Any], job: Job) -> None:
        if not (reason := why_uncompiled()):
            return
        if "switched off" in reason:
            remedy = tr("The switch is in Settings > Options > Processing > Providers > Seamweave.")
        else:
            remedy = install_step("numba", profile_packages())
        # The default method loses little, and most users have no numba: do not alarm them.
        chosen_method = self.about.group == "Seams" or (
            self.about.group == "Mosaic" and values["seam_method"] != GraphCut()
        )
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
