"""Levels: the gain and offset of each scene and band in a group.

As in overlap/gain_offset.py, gains match the contrast in each overlap, and offsets then match the
brightness. Here scenes can also be held, have unequal say, and be limited to gains.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import splu

from ..overlap.gain_offset import EXPECTED_CHANGE
from ..runtime.versions import sparse
from .group import Group


class Levels(NamedTuple):
    """Each array is (scenes, bands)."""

    gains: np.ndarray
    offsets: np.ndarray
    #: The log gain that would match the scenes' brightness with no offset, or 0 for signed values.
    exposures: np.ndarray


def solve_levels(group: Group, compared: np.ndarray, gains_only: np.ndarray) -> Levels:
    """Unless a scene is held, the group keeps its mean contrast and brightness.

    `compared` is from `compare`, for the group's samples, perhaps with shading taken out.
    `gains_only` is true for the bands that must get no offset.
    """
    count, pairs = len(group), group.pairs
    mean_a, mean_b, log_ratio, ratio_variance, level_variance = compared
    seen = np.bincount(pairs.ravel(), minlength=count)
    gains, offsets, exposures = np.zeros((3, count, len(gains_only)))
    for band, no_offset in enumerate(gains_only):
        means, variance = np.c_[mean_a[:, band], mean_b[:, band]], level_variance[:, band]
        if (lit := (means > 0).all(1)).mean() > 0.9:
            steps = np.diff(np.log(np.where(lit[:, None], means, 1)))[:, 0]
            exposures[:, band] = level(group, pairs, steps, np.where(lit, variance, 1))
        if no_offset:
            gains[:, band] = np.exp(exposures[:, band])
            continue
        gain = np.exp(level(group, pairs, log_ratio[:, band], ratio_variance[:, band]))
        # Apply each gain about the scene's own mean, so that it changes contrast, not brightness.
        pivot = np.bincount(pairs.ravel(), means.ravel(), count) / seen
        turned = pivot[pairs] + gain[pairs] * (means - pivot[pairs])
        lift = level(group, pairs, turned[:, 1] - turned[:, 0], variance)
        gains[:, band], offsets[:, band] = gain, pivot * (1 - gain) + lift
    return Levels(gains, offsets, exposures)


def level(group: Group, pairs: np.ndarray, steps: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The values x, one for each scene, that best give x[first] - x[second] = step.

    Held scenes get 0. If there are none, the weighted mean is 0.
    """
    count, free, pull = len(group), ~group.held, EXPECTED_CHANGE**-2
    # Each overlap counts from both its ends. A held scene's row only says that it stays at 0.
    own, other, trust = pairs.T.ravel(), pairs.T[::-1].ravel(), np.tile(1 / variance, 2)
    ties, scenes = free[own] & free[other], np.arange(count)
    entries = np.r_[np.bincount(own, trust, count) + pull, -trust[ties]]
    normal = sparse.csc_matrix((entries, (np.r_[scenes, own[ties]], np.r_[scenes, other[ties]])))
    solve = splu(normal).solve
    values = solve(np.bincount(own, trust * np.r_[steps, -steps], count) * free)
    if not group.held.any():
        return values - np.average(values, weights=group.weights)
    # The weak pull must draw the free scenes to their own mean. Were it towards no change, a large
    # block would outweigh the few overlaps that tie it to the held scenes.
    following = solve(pull * free)
    return values + following * values[free].mean() / max(1 - following[free].mean(), 1e-12)
