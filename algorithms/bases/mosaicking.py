"""The algorithms that run the mosaic pipeline: the one-step mosaic, seam methods and blends."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
)

from ...core.blend.canvas import Blend
from ...core.blend.multiband import MultibandBlend
from ...core.controls.preference import Choosing, Prefer
from ...core.controls.steering import Steering
from ...core.files.outputs import Outputs
from ...core.options import Option, listed, without
from ...core.pipeline.delivery import Format
from ...core.pipeline.project import project_beside
from ...core.pipeline.recipes import MOSAIC
from ...core.pipeline.settings import Checks
from ...core.register.registration import Aligning
from ...core.runtime.job import Job
from ...core.seams.partition import SeamMethod
from ...core.seams.voronoi import Voronoi
from ..call import Call
from ..results.closing import Listener, closing_lines
from .algorithm import Algorithm

#: Few people change these, so the dialogs show them under Advanced and keep the output in view.
RARE = ("balance", "seam_method", "blend", "blend_width", "register", "masks")


class Mosaicking(Algorithm):
    _closing: tuple[str, ...] = ()
    _has_report = True

    def offered(self) -> list[Option]:
        return [
            replace(one, advanced=True) if one.keyword in RARE else one for one in super().offered()
        ]

    def preprocessParameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """Dialogs call this with what the user has entered. `processing.run` does not."""
        self._has_report = bool(_path_of(parameters.get("REPORT")))
        return parameters

    def hasHtmlOutputs(self) -> bool:
        """The dialog asks this after a run, and then announces a page even if none was made."""
        return self._has_report and super().hasHtmlOutputs()

    def processAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback | None,
    ) -> dict[str, Any]:
        results = super().processAlgorithm(parameters, context, feedback)
        if feedback is not None:
            for line in ("", *self._closing, ""):
                feedback.pushInfo(line)
        return results

    def perform(self, call: Call, values: dict[str, Any], outputs: Outputs, job: Job) -> Any:
        heard = Listener(job.feedback)
        job = replace(job, feedback=heard)
        self._warn_first(values, job)
        result = super().perform(call, values, outputs, job)
        self._closing = tuple(closing_lines(values, result, heard))
        return result

    def _warn_first(self, values: dict[str, Any], job: Job) -> None:
        """A subclass may have something to say about the user's choices."""

    def values(self, call: Call) -> dict[str, Any]:
        destination = call.parameters.get("OUTPUT")
        temporary = _path_of(destination) == QgsProcessing.TEMPORARY_OUTPUT
        if temporary and call.read("Enum", "FORMAT") == Format.TILES:
            # Processing would name it .tif.
            named = QgsProcessingUtils.generateTempFilename("OUTPUT.vrt")
            if project := getattr(destination, "destinationProject", None):
                named = QgsProcessingOutputLayerDefinition(named, project)
            call.parameters["OUTPUT"] = named
        values = super().values(call)
        # Dialogs and models give an output in this form. Scripts give a path, and plan for edits.
        is_desktop = isinstance(destination, QgsProcessingOutputLayerDefinition)
        if is_desktop and values.get("output") and not values.get("project"):
            values["project"] = project_beside(values["output"])
            if self.parameterDefinition("PROJECT"):
                call.results["PROJECT"] = values["project"]
        return values


class OneMethod(Mosaicking):
    """A mosaic whose seam method and blend are fixed, and which offers their options instead."""

    recipe = MOSAIC.without("seam_method", "blend", "blend_width", Aligning())
    seams: SeamMethod = Voronoi()
    blend: Blend = MultibandBlend()
    #: A published method stays as published, unless the user asks for more.
    choosing = Choosing(Prefer.NO_PREFERENCE, find_clouds=False)

    def offered(self) -> list[Option]:
        defaults = {option.keyword: option for option in listed(self.choosing)}
        scenes, *rest = (defaults.get(option.keyword, option) for option in super().offered())
        # A method's settings for matching are rarely needed, as matching is not its purpose.
        rare = {
            option.keyword
            for option in listed(*filter(None, [getattr(self.seams, "matching", None)]))
        }
        own = [
            replace(one, advanced=one.advanced or one.keyword in rare) for one in listed(self.seams)
        ]
        first = [option for option in rest if option.keyword in ("along", "balance")]
        # A blend's settings are its purpose. For the other algorithms they are rarely needed.
        is_blend = self.about.group == "Blending"
        blending = [replace(o, advanced=o.advanced or not is_blend) for o in listed(self.blend)]
        return [scenes, *own, *first, *blending, *without(rest, "along", "balance")]

    def values(self, call: Call) -> dict[str, Any]:
        fixed = {"seam_method": self.seams, "blend": self.blend, "prefer": self.choosing.prefer}
        return fixed | super().values(call)


class SeamAlgorithm(OneMethod):
    """One seam method. It writes the seam layers, and the mosaic if that is asked for."""

    with_table = OneMethod.recipe.without("along", Checks()).changed("output", required=False)
    recipe = with_table.without("table")


class BlendAlgorithm(OneMethod):
    """One blend, along the regions that the user gives."""

    recipe = OneMethod.recipe.without(
        Steering(), Checks(), "prefer", "regions", "clouds", "scene_use", "table"
    ).changed("seamlines", created=False)
    without_regions = "Voronoi seams are used"

    def offered(self) -> list[Option]:
        note = f" Without them, {self.without_regions}."
        return [
            replace(one, help=one.help + note) if one.keyword == "along" else one
            for one in super().offered()
        ]

    def _warn_first(self, values: dict[str, Any], job: Job) -> None:
        if "along" not in values:
            job.warn(
                f"No regions were given, so {self.without_regions}. Seamlines from an earlier run "
                "do not show these seams. To blend along those, choose that run's Regions."
            )


def _path_of(destination: Any) -> Any:
    sink = getattr(destination, "sink", None)
    return sink.staticValue() if sink else destination
