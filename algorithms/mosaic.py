"""seamweave:mosaic"""

from __future__ import annotations

from ..core.blend.canvas import Blend
from ..core.files.outputs import Outputs
from ..core.pipeline.methods import BLENDS, SEAM_METHODS, default_seams
from ..core.runtime.job import Job
from ..core.seams.partition import SeamMethod
from . import mosaic_parameters as shared
from . import parameters as p
from .base import About
from .call import Call
from .controls import force, obstacle_parameters, pixel_parameters
from .mosaicking import Mosaicking
from .reading import reading_parameters
from .register import register_options, registered_inputs


class Mosaic(Mosaicking):
    about = About(
        id="mosaic",
        title="Seamless mosaic",
        group="Mosaic",
        help="Joins overlapping rasters into one. It evens out their colour, finds seams that go "
        "around buildings and other things that differ, and blends along them.",
        tags="mosaic,merge,seamless,seamline,orthophoto,balance,blend",
    )

    def define(self) -> list[p.Parameter]:
        return [
            p.scenes(),
            shared.balance(),
            p.advanced(shared.reference()),
            p.choice(
                "SEAM_METHOD",
                "Seam method",
                "Graph cut suits nearly everything. Each method's own algorithm has its settings.",
                (method.title for method in SEAM_METHODS.values()),
            ),
            p.choice(
                "BLEND",
                "Blend",
                "Multiband hides brightness steps without ghosts.",
                (blend.title for blend in BLENDS.values()),
            ),
            shared.blend_width(None),
            *register_options(),
            *obstacle_parameters(),
            force(),
            *pixel_parameters(),
            *shared.format_parameters(),
            *reading_parameters(),
            shared.mosaic(),
            *shared.seam_layers(),
            shared.source_map(),
            *shared.report(created=False),
        ]

    def perform(self, call: Call, outputs: Outputs, job: Job) -> None:
        if call.choice("REGISTER") and call.is_set("MASKS"):
            job.warn("Masks do not move with the scenes: set a mask buffer as large as the shifts.")
        inputs, rest = registered_inputs(call, job)
        self.mosaic_of(inputs, call, outputs, rest)

    def seam_method(self, call: Call) -> SeamMethod:
        return default_seams(
            list(SEAM_METHODS.values())[call.choice("SEAM_METHOD")], self.blend(call).width
        )

    def blend(self, call: Call) -> Blend:
        kind = list(BLENDS.values())[call.choice("BLEND")].make
        return kind(call.integer("BLEND_WIDTH")) if call.is_set("BLEND_WIDTH") else kind()
