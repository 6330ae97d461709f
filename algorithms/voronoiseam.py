"""The algorithm seamweave:voronoiseam."""

from ..core.seams.voronoi import Voronoi
from .bases.listing import About
from .bases.mosaicking import SeamAlgorithm


class VoronoiSeam(SeamAlgorithm):
    about = About(
        id="voronoiseam",
        title="Voronoi seams",
        group="Seams",
        help="Gives each pixel to the scene whose edge is farthest away. It is quick and ignores "
        "what the scenes show, so it suits scenes that already agree, and elevation.",
        tags="seam,seamline,cutline,voronoi,nadir,mosaic",
    )
    seams = Voronoi()
