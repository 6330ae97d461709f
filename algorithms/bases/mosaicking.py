"""The algorithms that run the mosaic pipeline: the one-step mosaic, seam methods and blends."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qgis.core import QgsProcessing, QgsProcessingOutputLayerDefinition, QgsProcessingUtils

from ...core.blend.canvas import Blend
from ...core.blend.multiband import MultibandBlend
from ...core.controls.preference import Choosing, Prefer
from ...core.controls.steering import Steering
from ...core.files.outputs import Outputs
from ...core.options import Option, listed, without
from ...core.pipeline.delivery import Format
from ...core.pipeline.recipes import MOSAIC
from ...core.pipeline.settings import Checks
from ...core.register.registration import Aligning
from ...core.runtime.job import Job
from ...core.seams.partition import SeamMethod
from ...core.seams.voronoi import Voronoi
from ..call import Call
from .algorithm import Algorithm


class Mosaicking(Algorithm):
    def values(self, call: Call) -> dict[str, Any]:
        destination = call.parameters.get("OUTPUT")
        sink = getattr(destination, "sink", None)
        temporary = (sink.staticValue() if sink else destination) == QgsProcessing.TEMPORARY_OUTPUT
        if temporary and call.read("Enum", "FORMAT") == Format.TILES:
            # Processing would name it .tif.
            named = QgsProcessingUtils.generateTempFilename("OUTPUT.vrt")
            if project := getattr(destination, "destinationProject", None):
                named = QgsProcessingOutputLayerDefinition(named, project)
            call.parameters["OUTPUT"] = named
        return super().values(call)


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
        return [scenes, *own, *first, *listed(self.blend), *without(rest, "along", "balance")]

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
        Steering(), Checks(), "prefer", "regions", "seamlines", "clouds", "scene_use", "table"
    )
    without_regions = "Voronoi seams are used"

    def offered(self) -> list[Option]:
        note = f" Without them, {self.without_regions}."
        return [
            replace(one, help=one.help + note) if one.keyword == "along" else one
            for one in super().offered()
        ]

    def perform(self, call: Call, values: dict[str, Any], outputs: Outputs, job: Job) -> Any:
        if "along" not in values:
            job.info(f"No regions were given, so {self.without_regions}.")
        return super().perform(call, values, outputs, job)
