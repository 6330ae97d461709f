"""Obstacles: polygons to avoid and raised objects, and what a seam method pays to cross them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..grid.footprint import Footprint
from ..grid.window import Window

# The price of a seam through one EMPTY, PARTIAL or FULL cell, where 1 is that of a poor match.
# A partly covered cell is cheaper, since a finer level may find a gap in it.
AVOID_PRICES = np.array([0, 400, 3000], np.float32)
RAISED_PRICES = np.array([0, 3, 20], np.float32)


@dataclass(frozen=True)
class Obstacles:
    """The areas that seams should keep off. It is false if there are none."""

    #: Every pixel that an AVOID polygon touches.
    avoid: Footprint | None = None
    #: The pixels that stand above the ground.
    raised: Footprint | None = None

    def __bool__(self) -> bool:
        return bool(self.avoid or self.raised)

    def near(self, window: Window, factor: int = 1) -> Obstacles:
        """The part that one unit of work needs for a window of cells."""
        avoid, raised = (area and area.near(window, factor) for area in (self.avoid, self.raised))
        return Obstacles(avoid, raised)

    def price(self, window: Window, factor: int = 1) -> np.ndarray:
        price = np.zeros(window.shape, np.float32)
        for area, prices in ((self.avoid, AVOID_PRICES), (self.raised, RAISED_PRICES)):
            if area:
                price += prices[area.cover(window, factor)]
        return price
