"""seamweave:morphologicalcomposite"""

from __future__ import annotations

from ..core.seams.morphological.method import Morphological
from . import parameters as p
from .base import About
from .call import Call
from .mosaicking import SeamAlgorithm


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

    def method_parameters(self) -> list[p.Parameter]:
        help_text = (
            "The gradient is the range of values within this distance of a pixel. Raise it for "
            "blurred scenes, or if their edges lie a few pixels apart."
        )
        label = "Gradient radius (pixels)"
        return [p.number("GRADIENT_RADIUS", label, help_text, Morphological.radius, 1, 16)]

    def seam_method(self, call: Call) -> Morphological:
        return Morphological(call.integer("GRADIENT_RADIUS"))
