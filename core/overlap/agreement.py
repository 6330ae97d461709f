"""Weighing an overlap's samples, so that clouds and moved objects do not mislead balancing."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .ranks import median, median_where

TRIAL_LINES = 48
#: A sample this many median residuals from the line gets no weight (Tukey's biweight).
CUT_OFF = 5.0
REFITS = 3


def agreement(values: np.ndarray) -> np.ndarray:
    """Weigh the (2, bands, cells) samples from 0 to 1, by their distance from a robust line.

    Least median of squares finds the line that most cells follow, even if nearly half are cloud;
    reweighting then refines it.
    """
    a, b = both = values.astype(float)
    tiny = float(negligible(values))
    slope, shift = _trial_lines(both, tiny)
    few = np.ascontiguousarray(both[..., :: max(a.shape[1] // 128, 1)])
    best = median(_distance(few[0], few[1], slope, shift)).argmin()
    distance = _distance(a, b, slope[best], shift[best])
    for _ in range(REFITS):
        means, spreads = moments(both, _tukey(distance, median(distance), tiny))
        slope = (spreads[1] + tiny) / (spreads[0] + tiny)
        distance = _distance(a, b, slope, means[1] - slope * means[0])
    return _tukey(distance, median(distance), tiny)


def closeness(values: np.ndarray, own: np.ndarray | bool = True) -> np.ndarray:
    """Like `agreement`, for samples already balanced. With no line to fit, outliers stand out.

    For a batch of overlaps, give the cells that are their `own`.
    """
    distance = np.sqrt(np.square(values[0] - values[1]).mean(-2))
    usual = median_where(distance, own & np.isfinite(distance))[..., None]
    return _tukey(distance, usual, negligible(values)[..., None]) * own


def negligible(values: np.ndarray) -> np.ndarray:
    """A difference that is only rounding, for each overlap of (2, ..., bands, cells)."""
    return 1e-6 * np.maximum(np.abs(values).max((-2, -1)).max(0).astype(float), 1e-30)


def moments(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean and standard deviation along the last axis."""
    share = weights / weights.sum(-1, keepdims=True)
    mean = weighted_sum(values, share)
    return mean, np.sqrt(weighted_sum(np.square(values - mean[..., None]), share))


def weighted_sum(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    return np.einsum("...c,...c->...", values, weights)


@lru_cache(maxsize=1024)
def _trial_cells(count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(count, size=(2, TRIAL_LINES))


def _trial_lines(values: np.ndarray, tiny: float) -> tuple[np.ndarray, np.ndarray]:
    """Slopes and shifts, each (lines, bands), through pairs of cells."""
    p, q = values.T[_trial_cells(values.shape[-1])]
    rises, middles = np.abs(p - q) + tiny, (p + q) / 2
    # Extreme slopes would fit a flat cloud in one scene to anything in the other.
    sizes = median(np.abs(values)) + tiny
    typical = sizes[1] / sizes[0]
    slope = np.maximum(rises[..., 1] / rises[..., 0], np.minimum(typical, 1) / 2)
    slope = np.minimum(slope, np.maximum(typical, 1) * 2)
    return slope, middles[..., 1] - slope * middles[..., 0]


def _distance(a: np.ndarray, b: np.ndarray, slope: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The residual over all bands, scaled to treat both scenes alike."""
    residual = slope[..., None] * a
    residual += shift[..., None]
    residual -= b
    residual *= residual
    return np.sqrt(np.einsum("...bc,...b->...c", residual, 1 / (len(a) * slope)))


def _tukey(distance: np.ndarray, usual: np.ndarray, tiny: np.ndarray | float) -> np.ndarray:
    return np.square(np.maximum(1 - np.square(distance / (CUT_OFF * usual + tiny)), 0))
