"""The algorithm seamweave:morphologicalcomposite."""

from ..core.seams.morphological.method import Morphological
from .bases.listing import About
from .bases.mosaicking import SeamAlgorithm


class MorphologicalComposite(SeamAlgorithm):
    about = About(
        id="morphologicalcomposite",
        title="Morphological compositing",
        group="Seams",
        help="Lays the seams along edges that all the scenes show, such as shores, roads and field "
        "boundaries, where a change of scene is least noticed, after Bielski and Soille. It suits "
        "satellite scenes of different dates.",
        tags="seam,seamline,cutline,watershed,morphology,composite,mosaic",
    )
    seams = Morphological()
