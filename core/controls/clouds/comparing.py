"""Two scenes side by side: where one is whiter or darker, and which of them is the odd one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...grid.cells import SHARE
from ...grid.window import Window
from ...scenes.scene import Scene
from .matching import TINY, Match, local_mean, whiteness


def read(
    scene: Scene, bands: list[int], window: Window, factor: int
) -> tuple[np.ndarray, np.ndarray]:
    """The picture bands of a window of cells, and which cells are evidence."""
    if factor == 1:
        values = scene.pixels(window)[bands].astype(np.float32)
        known = scene.clear(window) & np.isfinite(values).all(0)
    else:
        cells = scene.cells(window, factor)
        values, known = cells[bands], cells[SHARE] > 0.7
    return np.where(known, values, np.float32(0)), known


@dataclass(frozen=True)
class Comparison:
    """`other` has been brought to the units of `own`. Differences are 0 where not `known`."""

    own: np.ndarray
    other: np.ndarray
    known: np.ndarray
    match: Match

    @cached_property
    def excess(self) -> np.ndarray:
        return (self.own - self.other) * self.known

    @cached_property
    def whiter(self) -> np.ndarray:
        return whiteness(self.excess)

    @cached_property
    def darker(self) -> np.ndarray:
        """What the bands lose on average, but no more than thrice what each loses."""
        return np.minimum(-self.excess.mean(0), 3 * whiteness(-self.excess) + self.match.noise)

    @cached_property
    def greys(self) -> tuple[np.ndarray, np.ndarray]:
        return self.own.mean(0), self.other.mean(0)

    def threshold(self, noises: float, contrasts: float) -> float:
        return max(noises * self.match.noise, contrasts * self.match.contrast)

    @cached_property
    def blame(self) -> np.ndarray:
        """From 1 where the difference is the scene's own doing, to 0 where it is the other's.

        Cloud in one scene and shadow in the other give the same difference. Two things tell them
        apart. The odd scene is further from the ground around, and it holds the difference's edges.
        """
        own, other = self.greys
        gap = (own - other) * self.known
        agreed = self.known & (np.abs(gap) < self.threshold(2.5, 0.05))
        level = self.match.level.mean()
        ground = level + local_mean((own + other) / 2 - level, agreed, 31)
        away = [local_mean(np.abs(grey - ground), self.known, 3) for grey in (own, other)]
        inner = ndimage.minimum_filter(self.known, 3)
        slopes = [np.stack(np.gradient(grey)) * inner for grey in (own, other)]
        steps = slopes[0] - slopes[1]
        held = ndimage.uniform_filter((steps * slopes[0]).sum(0), 9)
        total = ndimage.uniform_filter((steps * steps).sum(0), 9)
        edges = (held / (total.clip(0) + TINY)).clip(0, 1)
        return (away[0] / (away[0] + away[1] + TINY) + edges) / 2
