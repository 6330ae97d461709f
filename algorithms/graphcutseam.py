"""seamweave:graphcutseam"""

from __future__ import annotations

from ..core.seams.graphcut.method import GraphCut
from .base import About
from .call import Call
from .mosaicking import SeamAlgorithm


class GraphCutSeam(SeamAlgorithm):
    about = About(
        id="graphcutseam",
        title="Graph cut seams",
        group="Seams",
        help="Finds the network of seams along which the scenes disagree least in fine detail, so "
        "that seams go around buildings, trees, cars and clouds. All scenes are solved together.",
        tags="seam,seamline,cutline,graph cut,mosaic",
    )

    def seam_method(self, call: Call) -> GraphCut:
        return GraphCut()
