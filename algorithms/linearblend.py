"""The algorithm seamweave:linearblend."""

from ..core.blend.linear import LinearBlend
from .bases.listing import About
from .bases.mosaicking import BlendAlgorithm


class LinearBlendAlgorithm(BlendAlgorithm):
    about = About(
        id="linearblend",
        title="Linear blend",
        group="Blending",
        help="Cross-fades the scenes along the seams with a straight ramp, after Yang, Li and Gao. "
        "It is the gentlest fade for its width, and suits scenes that line up well.",
        tags="blend,feather,linear,ramp,mosaic",
    )
    blend = LinearBlend()
