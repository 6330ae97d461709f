"""The algorithm seamweave:stitch."""

from ..core.pipeline.recipes import STITCH
from .bases.listing import About
from .bases.mosaicking import Mosaicking


class Stitch(Mosaicking):
    about = About(
        id="stitch",
        title="Stitch photos",
        group="Mosaic",
        help="Joins overlapping photos that have no georeferencing, such as a drone flight or a "
        "facade, into one mosaic. It finds where each belongs by itself. If the photos have GPS "
        "positions, the mosaic is georeferenced.",
        tags="stitch,photos,drone,uav,facade,panorama,mosaic,gps,exif,align",
    )
    recipe = STITCH.without("table")
