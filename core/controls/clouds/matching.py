"""How the clear ground of two scenes compares, found although much of it may be under cloud.

Cloud hides the ground's fine detail, so the places where the two scenes' detail agrees show ground
in both. Gains and offsets are fitted there, and then refined on all that fits them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

#: Detail agrees where its correlation is above this, and chance gives that in a few places in 100.
AGREEING, BY_CHANCE = 0.65, 0.04
MOST_SAMPLES = 3000
#: Even plain ground counts as having this contrast, as a share of its brightness.
LEAST_CONTRAST = 0.15
TINY = 1e-20


class Match(NamedTuple):
    """Takes another scene's values to a scene's own. All but `gain` is in the scene's own units."""

    gain: np.ndarray
    offset: np.ndarray
    #: Each band's usual value on clear ground.
    level: np.ndarray
    #: The range of the clear ground's brightness, from dark to bright.
    contrast: float
    #: How much the two scenes differ on clear ground.
    noise: float
    #: The scene shows no ground, or next to none, so its values were taken as they are.
    overcast: bool = False

    def apply(self, other: np.ndarray) -> np.ndarray:
        return other * self.gain[:, None, None] + self.offset[:, None, None]

    def reversed(self) -> Match:
        """The same match, as the other scene sees it."""
        scale = float(self.gain.mean())
        level = (self.level - self.offset) / self.gain
        offset = -self.offset / self.gain
        return Match(1 / self.gain, offset, level, self.contrast / scale, self.noise / scale)


def match(first: np.ndarray, second: np.ndarray, known: np.ndarray) -> tuple[Match, Match]:
    """Match two (bands, rows, columns) arrays where both are `known`, from either side."""
    details = [detail(values.mean(0), known) for values in (first, second)]
    alike, *strengths = likeness(*details)
    places = _sample(known)
    related = (alike.ravel()[places] > AGREEING).mean() > BY_CHANCE
    a, b = (values.reshape(len(values), -1) for values in (first, second))
    ground = _sample(known & (alike > AGREEING)) if related else places
    rough = [strength.ravel()[ground] + TINY for strength in strengths]
    gain = float(np.median(rough[0] / rough[1]).clip(1e-6, 1e6))
    if _is_overcast(a[:, places], b[:, places], gain, related):
        found = _as_they_are(b[:, places])
        return found._replace(overcast=True), found
    if _is_overcast(b[:, places], a[:, places], 1 / gain, related):
        found = _as_they_are(a[:, places])
        return found, found._replace(overcast=True)
    found = _fit(a[:, ground], b[:, ground], gain, a[:, places], b[:, places])
    return found, found.reversed()


def local_mean(values: np.ndarray, where: np.ndarray, size: int) -> np.ndarray:
    """The mean over a square of the cells that are in `where`, or 0 if there are none."""
    weights = ndimage.uniform_filter(where.astype(np.float32), size)
    sums = ndimage.uniform_filter(np.where(where, values, np.float32(0)), size)
    return np.where(weights > 0.1 / size**2, sums / np.maximum(weights, np.float32(1e-6)), 0)


def detail(grey: np.ndarray, known: np.ndarray) -> np.ndarray:
    return (grey - local_mean(grey, known, 3)) * known


def likeness(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The local correlation of two scenes' detail, and the local strength of each."""
    a, b = (np.sqrt(ndimage.uniform_filter(x * x, 7).clip(0)) for x in (first, second))
    return ndimage.uniform_filter(first * second, 7) / (a * b + TINY), a, b


def _sample(where: np.ndarray) -> np.ndarray:
    places = np.flatnonzero(where)
    if len(places) <= MOST_SAMPLES:
        return places
    # Steps of the golden ratio spread evenly, and cannot fall in step with the rows.
    return places[(np.arange(MOST_SAMPLES) * 0.6180339887 % 1 * len(places)).astype(int)]


def _contrast(values: np.ndarray) -> float:
    dark, usual, bright = np.percentile(values.mean(0), (2, 50, 98))
    return float(max(bright - dark, LEAST_CONTRAST * abs(usual), TINY))


def _is_overcast(own: np.ndarray, other: np.ndarray, gain: float, related: bool) -> bool:
    """Far brighter in every band, yet with little detail. A higher gain would raise both."""
    if related and gain > 0.4:
        return False
    levels = np.median(own, 1), np.median(other, 1)
    if gain * levels[1].mean() > 0.6 * levels[0].mean():
        return False
    return bool(whiteness(levels[0] - levels[1]) > 0.6 * _contrast(other))


def whiteness(excess: np.ndarray) -> np.ndarray:
    """What all bands gain. Cloud brightens them all, and a change of crop only some.

    Of many bands the lowest is passed over, as bright ground can outshine cloud in the infrared.
    """
    if len(excess) < 5:
        return excess.min(0)
    lowest, next_lowest = np.minimum(excess[0], excess[1]), np.maximum(excess[0], excess[1])
    for band in excess[2:]:
        next_lowest = np.minimum(next_lowest, np.maximum(lowest, band))
        lowest = np.minimum(lowest, band)
    return next_lowest


def _as_they_are(clear: np.ndarray) -> Match:
    ones, contrast = np.ones(len(clear), np.float32), _contrast(clear)
    return Match(ones, 0 * ones, np.median(clear, 1), contrast, 0.03 * contrast)


def _densest(values: np.ndarray, share: float) -> np.ndarray:
    """The positions of the values in the shortest interval that holds this share of them."""
    order, count = np.argsort(values, kind="stable"), max(int(share * len(values)), 1)
    ranked = values[order]
    start = int(np.argmin(ranked[count - 1 :] - ranked[: len(ranked) - count + 1]))
    return order[start : start + count]


def _fit(
    own: np.ndarray, other: np.ndarray, scale: float, all_own: np.ndarray, all_other: np.ndarray
) -> Match:
    """Fit on samples of likely ground. `all_own` and `all_other` sample the whole overlap."""
    gain = np.full(len(own), scale, np.float32)
    for _ in range(2):
        best = _densest((own - gain[:, None] * other).mean(0), 0.6)
        a, b = own[:, best], other[:, best]
        spreads = (a.std(1) + TINY) / (b.std(1) + TINY)
        # Seasons change one band's spread more than a gain would, so go only part of the way.
        gain = (scale * (spreads / scale).clip(0.4, 2.5) ** 0.7).astype(np.float32)
    offset = a.mean(1) - gain * b.mean(1)
    mapped = gain[:, None] * all_other + offset[:, None]
    gaps = np.abs((all_own - mapped).mean(0))
    noise = 1.5 * float(np.median(np.abs((own - gain[:, None] * other).mean(0) - offset.mean())))
    near = gaps <= max(3 * noise, np.percentile(gaps, 5))
    ground = (all_own[:, near] + mapped[:, near]) / 2
    noise = max(noise, 1.5 * float(np.median(gaps[near])))
    contrast = _contrast(ground)
    return Match(gain, offset, np.median(ground, 1), contrast, max(noise, 0.01 * contrast))
