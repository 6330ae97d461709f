"""The algorithm seamweave:graphcutseam."""

from ..core.controls.preference import Choosing
from ..core.seams.graphcut.method import GraphCut
from .bases.listing import About
from .bases.mosaicking import SeamAlgorithm


class GraphCutSeam(SeamAlgorithm):
    about = About(
        id="graphcutseam",
        title="Graph cut seams",
        group="Seams",
        help="Finds the network of seams along which the scenes disagree least in fine detail, so "
        "that seams go around buildings, trees, cars and clouds. All scenes are solved together.",
        tags="seam,seamline,cutline,graph cut,mosaic",
    )
    seams = GraphCut()
    choosing = Choosing()
