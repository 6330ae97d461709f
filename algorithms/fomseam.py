"""The algorithm seamweave:fomseam."""

from ..core.seams.fom.method import FomSeam
from .bases.listing import About
from .bases.mosaicking import SeamAlgorithm


class FomSeamAlgorithm(SeamAlgorithm):
    about = About(
        id="fomseam",
        title="Tie point seams (FOM-weighted Dijkstra)",
        group="Seams",
        help="Runs each seam through tie points that both scenes show plainly, and between them "
        "over ground where the scenes agree. When it writes the mosaic, it also bends both scenes "
        "and their brightness to meet along the seam. Choose it for scenes that are a few pixels "
        "out of register. After Kang, and Afek and Brand.",
        tags="seam,seamline,tie point,dijkstra,figure of merit,rubber sheet,mosaic",
    )
    seams = FomSeam()
    recipe = SeamAlgorithm.with_table
