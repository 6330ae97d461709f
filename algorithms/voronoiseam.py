"""seamweave:voronoiseam"""

from __future__ import annotations

from ..core.seams.voronoi import Voronoi
from .base import About
from .call import Call
from .mosaicking import SeamAlgorithm


class VoronoiSeam(SeamAlgorithm):
    about = About(
        id="voronoiseam",
        title="Voronoi seams",
        group="Seams",
        help="Gives each pixel to the scene whose edge is farthest away. It is quick and ignores "
        "what the scenes show, so it suits scenes that already agree, and elevation.",
        tags="seam,seamline,cutline,voronoi,nadir,mosaic",
    )

    def seam_method(self, call: Call) -> Voronoi:
        return Voronoi()
