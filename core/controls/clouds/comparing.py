"""Two scenes side by side: where one is whiter or darker, and which of them is the odd one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...grid.cells import SHARE
from ...grid.window import Window
from ...scenes.scene import Scene
from .matching import TINY, Match, local_mean, mixed, whiteness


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
    def hazier(self) -> np.ndarray:
        return mixed(self.match.weights, self.excess)

    @cached_property
    def lost(self) -> np.ndarray:
        return self.excess.sum(0) / -len(self.excess)

    @property
    def least_light(self) -> float:
        return 0.2 * self.match.contrast

    @cached_property
    def darker(self) -> np.ndarray:
        """The share of the light that is lost. It is small unless every band loses some."""
        lost = np.minimum(self.lost, 3 * whiteness(-self.excess) + self.match.noise)
        light = np.maximum(np.maximum(*self.greys) - self.match.black, self.least_light)
        return (lost / light).clip(-1, 1)

    @cached_property
    def greys(self) -> tuple[np.ndarray, np.ndarray]:
        return self.own.mean(0), self.other.mean(0)

    def threshold(self, noises: float, contrasts: float) -> float:
        return self._limited(noises * self.match.noise, contrasts)

    def haze_threshold(self, noises: float, contrasts: float) -> float:
        return self._limited(noises * self.match.haze_noise, contrasts)

    def _limited(self, threshold: float, least: float) -> float:
        """Widespread cloud passes for noise, so a threshold may only grow so far."""
        return min(max(threshold, least * self.match.contrast), 3 * least * self.match.contrast)

    @cached_property
    def blame(self) -> np.ndarray:
        """From 1 where the scene is to blame for the difference in brightness, to 0."""
        return self._blame(*self.greys, self.match.level.mean(), self.threshold(2.5, 0.05))

    @cached_property
    def logs(self) -> tuple[np.ndarray, np.ndarray]:
        """The logarithm of each scene's light, in which a shadow is equally deep on any ground."""
        least = 0.05 * self.match.contrast
        own, other = (np.log((grey - self.match.black).clip(least)) for grey in self.greys)
        return own, other

    @cached_property
    def hazes(self) -> tuple[np.ndarray, np.ndarray]:
        return mixed(self.match.weights, self.own), mixed(self.match.weights, self.other)

    @cached_property
    def haze_blame(self) -> np.ndarray:
        level = float(mixed(self.match.weights, self.match.level))
        return self._blame(*self.hazes, level, self.haze_threshold(2.5, 0.03))

    def _blame(self, own: np.ndarray, other: np.ndarray, level: float, same: float) -> np.ndarray:
        """Cloud in one scene and shadow in the other give the same difference.

        Two things tell them apart. The odd scene is further from the ground around, and it holds
        the edges of the difference.
        """
        agreed = self.known & (np.abs(own - other) < same)
        ground = level + local_mean((own + other) / 2 - level, agreed, 31)
        away = [local_mean(np.abs(grey - ground), self.known, 3) for grey in (own, other)]
        return (away[0] / (away[0] + away[1] + TINY) + self.holds_edges(own, other)) / 2

    def holds_edges(self, own: np.ndarray, other: np.ndarray) -> np.ndarray:
        """From 1 where the edges of the difference of two planes lie in the first, to 0."""
        inner = ndimage.minimum_filter(self.known, 3)
        slopes = [np.stack(np.gradient(plane)) * inner for plane in (own, other)]
        steps = slopes[0] - slopes[1]
        held = ndimage.uniform_filter((steps * slopes[0]).sum(0), 9)
        total = ndimage.uniform_filter((steps * steps).sum(0), 9)
        return (held / (total.clip(0) + TINY)).clip(0, 1)


def ramps(values: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each cell, the slope that lasts for six cells, and the steepest slope among them.

    The two are alike at the soft edge of a cloud. At the edge of a field or a roof the whole rise
    comes at once, and the first is 0.
    """
    lasting, steepest = np.zeros((2, 2, *values.shape), np.float32)
    for axis, turn in enumerate((np.asarray, np.transpose)):
        steps = turn(values)[2:] - turn(values)[:-2]
        three = steps[:-4], steps[2:-2], steps[4:]
        low, high = np.minimum.reduce(three), np.maximum.reduce(three)
        turn(lasting[axis])[3:-3] = np.maximum(low, -high).clip(0)
        turn(steepest[axis])[3:-3] = np.maximum(high, -low)
    inner = ndimage.minimum_filter(known, 7, mode="constant")
    return np.hypot(*lasting) * inner, np.hypot(*steepest) * inner
