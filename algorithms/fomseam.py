"""seamweave:fomseam"""

from __future__ import annotations

from ..core.files.outputs import Outputs
from ..core.pipeline.methods import MAX_BLEND_WIDTH
from ..core.runtime.job import Job
from ..core.seams.fom.mend import Mending
from ..core.seams.fom.method import FomSeam, Repetition
from ..core.seams.fom.path import Weighting
from . import parameters as p
from .base import About
from .call import Call
from .matching import matching, matching_parameters, tie_layer
from .mosaicking import SeamAlgorithm


class FomSeamAlgorithm(SeamAlgorithm):
    about = About(
        id="fomseam",
        title="Tie point seams (FOM-weighted Dijkstra)",
        group="Seams",
        help="Runs each seam through tie points that both scenes show plainly. When it writes the "
        "mosaic, it also bends both scenes and their brightness to meet along the seam. Choose it "
        "for scenes that are a few pixels out of register. After Kang, and Afek and Brand.",
        tags="seam,seamline,tie point,dijkstra,figure of merit,rubber sheet,mosaic",
    )

    def method_parameters(self) -> list[p.Parameter]:
        defaults = FomSeam()
        rare = [
            p.flag(
                "GEOMETRIC", "Geometric correction", "Moves both scenes to the mean seam.", True
            ),
            p.flag("RADIOMETRIC", "Radiometric correction", "Evens out brightness along it.", True),
            p.number(
                "REACH",
                "Seam reach (pixels)",
                "How far a seam may leave the coarse one, which runs midway through the overlap.",
                defaults.reach,
                8,
                1024,
            ),
            p.number(
                "LINK",
                "Longest edge (pixels)",
                "Longer edges only bridge gaps. If not set, it follows the tie points' density.",
                None,
                1,
                100_000,
            ),
            *matching_parameters(defaults.matching.spacing, defaults.max_offset),
        ]
        return [
            p.features(
                "TIEPOINTS",
                "Tie points",
                "A layer from Tie points, which you may edit. Points that you add or move are "
                "matched anew. Without a layer, tie points are found automatically.",
                p.POINTS,
            ),
            p.choice(
                "WEIGHTING",
                "Weights",
                "Four factors add the distance from the coarse seam and the points' shifts to the "
                "seam's length. The fifth is the figure of merit.",
                ["Five factors", "Four factors", "Distance only"],
            ),
            p.number(
                "MARGIN",
                "Correction margin (pixels)",
                "Both corrections fade out this far from a seam; 0 turns them off. If not set, it "
                "is 64, more for large shifts, and 0 when the blend width is 0.",
                None,
                0,
                MAX_BLEND_WIDTH,
            ),
            *map(p.advanced, rare),
        ]

    def define(self) -> list[p.Parameter]:
        help_text = "Each pass of the search on each stretch: its coefficients, sums and path."
        table = p.layer_output("TABLE", "Dijkstra passes", help_text, p.LINES, created=False)
        return [*super().define(), table]

    def seam_method(self, call: Call) -> FomSeam:
        margin = None if call.integer("BLEND_WIDTH") else 0
        if call.is_set("MARGIN"):
            margin = call.integer("MARGIN")
        return FomSeam(
            weighting=Weighting(call.choice("WEIGHTING")),
            layer=tie_layer(call, "TIEPOINTS"),
            matching=matching(call),
            max_offset=call.integer("MAX_OFFSET"),
            reach=call.integer("REACH"),
            link=call.integer("LINK") if call.is_set("LINK") else None,
            mending=Mending(margin, call.flag("GEOMETRIC"), call.flag("RADIOMETRIC")),
        )

    def perform(self, call: Call, outputs: Outputs, job: Job) -> None:
        result = self.mosaic_of(call.rasters(), call, outputs, job)
        call.write_layer("TABLE", Repetition, result.records, result.crs)
