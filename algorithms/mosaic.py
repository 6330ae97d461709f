"""The algorithm seamweave:mosaic."""

from ..core.pipeline.recipes import SAVED_MOSAIC
from .bases.listing import About
from .bases.mosaicking import Mosaicking


class Mosaic(Mosaicking):
    about = About(
        id="mosaic",
        title="Seamless mosaic",
        group="Mosaic",
        help="Joins overlapping rasters into one. It evens out their colour, finds seams that go "
        "around buildings and other things that differ, and blends along them.",
        tags="mosaic,merge,seamless,seamline,orthophoto,balance,blend",
    )
    recipe = SAVED_MOSAIC.without("along", "table")
