"""seamweave:linearblend"""

from __future__ import annotations

from ..core.blend.linear import LinearBlend
from .base import About
from .call import Call
from .mosaicking import BlendAlgorithm


class LinearBlendAlgorithm(BlendAlgorithm):
    about = About(
        id="linearblend",
        title="Linear blend",
        group="Blending",
        help="Cross-fades the scenes along the seams with a straight ramp, after Yang, Li and Gao. "
        "It is the gentlest fade for its width, and suits scenes that line up well.",
        tags="blend,feather,linear,ramp,mosaic",
    )
    default_width = LinearBlend.width

    def blend(self, call: Call) -> LinearBlend:
        return LinearBlend(call.integer("BLEND_WIDTH"))
