"""Obstacles: polygons to avoid and raised objects, and what a seam method pays to cross them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..grid.footprint import Footprint
from ..grid.resample import repeat
from ..grid.window import Window
from .displaced import SURE, Displaced

# The price of a seam through one EMPTY, PARTIAL or FULL cell, where 1 is that of a poor match.
# A partly covered cell is cheaper, since a finer level may find a gap in it.
AVOID_PRICES = np.array([0, 400, 3000], np.float32)
RAISED_PRICES = np.array([0, 3, 20], np.float32)
#: The same for a cell that surely belongs to a displaced object.
DISPLACED_PRICE = 100.0


@dataclass(frozen=True)
class Obstacles:
    """The areas that seams should keep off. It is false if there are none."""

    #: Every pixel that an AVOID polygon touches.
    avoid: Footprint | None = None
    #: The pixels that stand above the ground.
    raised: Footprint | None = None
    #: The objects that lie elsewhere in another scene.
    displaced: Displaced | None = None

    def __bool__(self) -> bool:
        return bool(self.avoid or self.raised or self.displaced)

    def near(self, window: Window, factor: int = 1) -> Obstacles:
        """The part that one unit of work needs for a window of cells."""
        avoid, raised = (area and area.near(window, factor) for area in (self.avoid, self.raised))
        displaced = self.displaced
        if displaced:
            cells = displaced.cells.near(window.finer(factor).coarser(displaced.factor))
            displaced = displaced._replace(cells=cells) if cells else None
        return Obstacles(avoid, raised, displaced)

    def price(self, window: Window, factor: int = 1) -> np.ndarray:
        price = np.zeros(window.shape, np.float32)
        for area, prices in ((self.avoid, AVOID_PRICES), (self.raised, RAISED_PRICES)):
            if area:
                price += prices[area.cover(window, factor)]
        return price + _displaced_price(self.displaced, window, factor) if self.displaced else price


def _displaced_price(displaced: Displaced, window: Window, factor: int) -> np.ndarray:
    frame, ratio = window.finer(factor).coarser(displaced.factor), factor // displaced.factor
    sure = displaced.cells.read(frame) * np.float32(1 / SURE)
    if ratio > 1:
        # A cell that is only partly covered is cheaper, since a finer level may find a gap in it.
        sure = sure.reshape(window.height, ratio, window.width, ratio).mean((1, 3))
        return DISPLACED_PRICE * sure * np.sqrt(sure)
    return repeat(DISPLACED_PRICE * sure, frame, displaced.factor // factor, window)
