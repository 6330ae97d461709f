"""The algorithm seamweave:sigmoidblend."""

from ..core.blend.sigmoid import SigmoidBlend
from ..core.seams.diagonal import Diagonal
from .bases.listing import About
from .bases.mosaicking import BlendAlgorithm


class SigmoidBlendAlgorithm(BlendAlgorithm):
    about = About(
        id="sigmoidblend",
        title="Sigmoid blend",
        group="Blending",
        help="Cross-fades the scenes along the seams with an S-shaped curve, after Wang, Wu and "
        "Wang. It ghosts less than a linear fade of the same width.",
        tags="blend,feather,sigmoid,mosaic",
    )
    blend = SigmoidBlend()
    seams = Diagonal()
    without_regions = "a pair is cut along its overlap's diagonal, and more scenes by Voronoi seams"
