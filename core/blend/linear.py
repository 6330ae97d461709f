"""The seam smoothing of Yang, Li and Gao, "Two-Dimensional Seam-Point Searching in Digital Image
Mosaicking": a straight ramp over 2w, measured square to the seam and not along the rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .canvas import Canvas
from .feather import feather
from .width import blend_width


@dataclass(frozen=True)
class LinearBlend:
    #: The paper's w.
    width: int = blend_width(16)

    @property
    def reach(self) -> int:
        return self.width + 1

    def paint(self, canvas: Canvas) -> np.ndarray:
        return feather(canvas, self.width, lambda position: position)
