"""seamweave:sigmoidblend"""

from __future__ import annotations

from ..core.blend.sigmoid import SigmoidBlend
from ..core.seams.diagonal import Diagonal
from . import parameters as p
from .base import About
from .call import Call
from .mosaicking import BlendAlgorithm


class SigmoidBlendAlgorithm(BlendAlgorithm):
    about = About(
        id="sigmoidblend",
        title="Sigmoid blend",
        group="Blending",
        help="Cross-fades the scenes along the seams with an S-shaped curve, after Wang, Wu and "
        "Wang. It ghosts less than a linear fade of the same width.",
        tags="blend,feather,sigmoid,mosaic",
    )
    default_width = SigmoidBlend.width
    default_seams = Diagonal()
    without_regions = "a pair is cut along its overlap's diagonal, and more scenes by Voronoi seams"

    def blend_parameters(self) -> list[p.Parameter]:
        help_text = "The paper's a: 5 is nearly linear, and 35 nearly a hard cut."
        return [p.number("STEEPNESS", "Steepness", help_text, SigmoidBlend.steepness, 1.0, 100.0)]

    def blend(self, call: Call) -> SigmoidBlend:
        return SigmoidBlend(call.integer("BLEND_WIDTH"), call.number("STEEPNESS"))
