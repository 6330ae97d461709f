"""seamweave:mosaic"""

from __future__ import annotations

from collections.abc import Callable

from ..core.blend.canvas import Blend
from ..core.blend.linear import LinearBlend
from ..core.blend.multiband import MultibandBlend
from ..core.blend.sigmoid import SigmoidBlend
from ..core.seams.graphcut import GraphCut
from ..core.seams.morphological import Morphological
from ..core.seams.partition import SeamMethod
from ..core.seams.seam2d import Seam2D
from ..core.seams.voronoi import Voronoi
from . import mosaicking as shared
from . import parameters as p
from .base import About
from .call import Call
from .controls import force, obstacle_parameters, pixel_parameters
from .reading import reading_parameters

# A choice is stored by its position: only ever append.
SEAM_METHODS: dict[str, Callable[[], SeamMethod]] = {
    "Graph cut": GraphCut,
    "Voronoi": Voronoi,
    "Two-dimensional seam-point search": Seam2D,
    "Morphological compositing": Morphological,
}
BLENDS: dict[str, Callable[..., Blend]] = {
    "Multiband": MultibandBlend,
    "Sigmoid": SigmoidBlend,
    "Linear": LinearBlend,
}


class Mosaic(shared.Mosaicking):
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
                SEAM_METHODS,
            ),
            p.choice("BLEND", "Blend", "Multiband hides brightness steps without ghosts.", BLENDS),
            shared.blend_width(None),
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

    def seam_method(self, call: Call) -> SeamMethod:
        return list(SEAM_METHODS.values())[call.choice("SEAM_METHOD")]()

    def blend(self, call: Call) -> Blend:
        kind = list(BLENDS.values())[call.choice("BLEND")]
        return kind(call.integer("BLEND_WIDTH")) if call.is_set("BLEND_WIDTH") else kind()
