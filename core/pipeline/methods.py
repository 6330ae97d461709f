"""The seam methods and blends that a one-step mosaic can choose from."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from ..blend.linear import LinearBlend
from ..blend.multiband import MultibandBlend
from ..blend.sigmoid import SigmoidBlend
from ..seams.fom.mend import Mending
from ..seams.fom.method import FomSeam
from ..seams.graphcut.method import GraphCut
from ..seams.morphological.method import Morphological
from ..seams.partition import SeamMethod
from ..seams.seam2d.method import Seam2D
from ..seams.voronoi import Voronoi

MAX_BLEND_WIDTH = 1024


class Method(NamedTuple):
    title: str
    make: Callable[..., Any]


# Keyed by the name in the API and the command. QGIS stores a choice's position: only ever append.
SEAM_METHODS = {
    "graphcut": Method("Graph cut", GraphCut),
    "voronoi": Method("Voronoi", Voronoi),
    "seam2d": Method("Two-dimensional seam-point search", Seam2D),
    "morphological": Method("Morphological compositing", Morphological),
    "fom": Method("FOM-weighted Dijkstra", FomSeam),
}
BLENDS = {
    "multiband": Method("Multiband", MultibandBlend),
    "sigmoid": Method("Sigmoid", SigmoidBlend),
    "linear": Method("Linear", LinearBlend),
}


def default_seams(method: Method, blend_width: int | None) -> SeamMethod:
    """A method with its defaults. A width of 0 promises unchanged pixels, so nothing is bent."""
    return (
        FomSeam(mending=Mending(margin=0))
        if method.make is FomSeam and blend_width == 0
        else method.make()
    )
