"""The algorithm seamweave:seam2d."""

from ..core.blend.linear import LinearBlend
from ..core.seams.seam2d.method import Seam2D
from .bases.listing import About
from .bases.mosaicking import SeamAlgorithm


class Seam2DAlgorithm(SeamAlgorithm):
    about = About(
        id="seam2d",
        title="Two-dimensional seam search",
        group="Seams",
        help="Chooses one seam point in each row where the scenes differ least, and moves sideways "
        "only while that leaves no visible edge, after Yang, Li and Gao. Its two predecessors are "
        "options. The mosaic is smoothed with a linear ramp, as in the paper.",
        tags="seam,seamline,cutline,seam point,milgram,least cost,mosaic",
    )
    seams = Seam2D()
    blend = LinearBlend()
