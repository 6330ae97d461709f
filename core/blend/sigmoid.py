"""The sigmoid blend of Wang, Wu and Wang, "Free Image Registration and Mosaicing Based on TIN and
Improved Szeliski Algorithm", equations 9 and 10.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import options
from .canvas import Canvas
from .feather import feather
from .spanning import REACH, feather_overlaps
from .width import blend_width


@dataclass(frozen=True)
class SigmoidBlend:
    width: int = blend_width(16)
    steepness: float = options.number(
        "Steepness",
        "The paper's a: 5 is nearly linear, and 35 nearly a hard cut.",
        10.0,
        (1.0, 100.0),
    )
    whole_overlap: bool = options.flag(
        "Blend across the whole overlap",
        "As in the paper, the curve runs from one edge of the overlap to the other, up to 1024 "
        "pixels on each side of the seam. It replaces any blend width but 0.",
    )

    @property
    def reach(self) -> int:
        return REACH if self.whole_overlap and self.width else self.width + 1

    def paint(self, canvas: Canvas) -> np.ndarray:
        if self.whole_overlap:
            return feather_overlaps(canvas, self.curve)
        return feather(canvas, self.width, self.curve)

    def curve(self, beta: np.ndarray) -> np.ndarray:
        """The logistic curve with b = 0.5, stretched to reach 0 and 1 so that no step remains."""
        stretched = np.tanh(self.steepness * (beta - 0.5) / 2) / float(np.tanh(self.steepness / 4))
        return (0.5 + stretched / 2).clip(0, 1)
