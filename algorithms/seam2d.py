"""seamweave:seam2d"""

from __future__ import annotations

from ..core.blend.linear import LinearBlend
from ..core.seams.seam2d.method import Seam2D, Search
from . import parameters as p
from .base import About
from .call import Call
from .mosaic_parameters import blend_width
from .mosaicking import SeamAlgorithm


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

    def define(self) -> list[p.Parameter]:
        # A ramp as wide as the multiband blend would leave ghosts.
        width = blend_width(LinearBlend.width)
        return [width if given.name() == width.name() else given for given in super().define()]

    def method_parameters(self) -> list[p.Parameter]:
        return [
            p.choice(
                "SEARCH",
                "Search",
                "The two-dimensional search also watches the edges that a sideways step leaves. "
                "The other two look along the rows only.",
                ["Two-dimensional", "Minimum sum", "Least-cost path"],
            ),
            p.number(
                "WINDOW",
                "Window (pixels)",
                "The paper's u. Differences are summed over u/2 pixels on each side of a point, "
                "and the least-cost path steps at most u/2 pixels a row.",
                Seam2D.window,
                2,
                256,
            ),
            p.number(
                "THRESHOLD_DIVISOR",
                "Threshold divisor",
                "The paper's delta is the range of grey levels divided by this; it advises 32 to "
                "64. A higher value allows fewer sideways steps.",
                Seam2D.divisor,
                1.0,
                4096.0,
            ),
            p.advanced(
                p.number(
                    "RANGE",
                    "Range of the minimum-sum search (pixels)",
                    "Milgram's v: the longest step from row to row. It shrinks exponentially "
                    "where the scenes differ.",
                    Seam2D.widest,
                    1,
                    4096,
                )
            ),
            p.advanced(
                p.number(
                    "REACH",
                    "Reach (pixels)",
                    "How far a seam may lie from the middle of the overlap. More takes more "
                    "time and memory.",
                    Seam2D.reach,
                    8,
                    2048,
                )
            ),
        ]

    def seam_method(self, call: Call) -> Seam2D:
        return Seam2D(
            Search(call.choice("SEARCH")),
            call.integer("WINDOW"),
            call.number("THRESHOLD_DIVISOR"),
            call.integer("RANGE"),
            call.integer("REACH"),
        )

    def blend(self, call: Call) -> LinearBlend:
        return LinearBlend(call.integer("BLEND_WIDTH"))
