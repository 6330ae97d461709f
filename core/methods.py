"""The seam methods and blends that a one-step mosaic can choose from."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from .blend.linear import LinearBlend
from .blend.multiband import MultibandBlend
from .blend.sigmoid import SigmoidBlend
from .seams.graphcut import GraphCut
from .seams.morphological import Morphological
from .seams.seam2d import Seam2D
from .seams.voronoi import Voronoi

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
}
BLENDS = {
    "multiband": Method("Multiband", MultibandBlend),
    "sigmoid": Method("Sigmoid", SigmoidBlend),
    "linear": Method("Linear", LinearBlend),
}
