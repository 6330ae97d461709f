"""Weighing an overlap's samples, so that clouds and moved objects do not mislead balancing."""

from __future__ import annotations

import numpy as np

TRIAL_LINES = 48
#: A sample this many median residuals from the line gets no weight (Tukey's biweight).
CUT_OFF = 5.0
REFITS = 3


def agreement(values: np.ndarray) -> np.ndarray:
    """Weigh the (2, bands, cells) samples from 0 to 1, by their distance from a robust line.

    Least median of squares finds the line that most cells follow, even if nearly half are cloud;
    reweighting then refines it.
    """
    a, b = values.astype(float)
    tiny = 1e-6 * max(np.abs(values).max(), 1e-30)
    slope, shift = _trial_lines(a, b, tiny)
    few = np.s_[:, :: max(a.shape[1] // 128, 1)]
    best = np.median(_distance(a[few], b[few], slope, shift), -1).argmin()
    distance = _distance(a, b, slope[best], shift[best])
    for _ in range(REFITS):
        weights = _tukey(distance, tiny)
        (mean_a, spread_a), (mean_b, spread_b) = moments(a, weights), moments(b, weights)
        slope = ((spread_b + tiny) / (spread_a + tiny))[:, None]
        distance = _distance(a, b, slope, mean_b[:, None] - slope * mean_a[:, None])
    return _tukey(distance, tiny)


def closeness(values: np.ndarray) -> np.ndarray:
    """Like `agreement`, for samples already balanced. With no line to fit, outliers stand out."""
    distance = np.sqrt(np.square(values[0] - values[1]).mean(0))
    return _tukey(distance, 1e-6 * max(np.abs(values).max(), 1e-30))


def moments(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean and standard deviation along the last axis."""
    share = weights / weights.sum()
    mean = (values * share).sum(-1)
    return mean, np.sqrt((np.square(values - mean[..., None]) * share).sum(-1))


def _trial_lines(a: np.ndarray, b: np.ndarray, tiny: float) -> tuple[np.ndarray, np.ndarray]:
    """Slopes and shifts, each (lines, bands, 1), through pairs of cells."""
    p, q = np.random.default_rng(0).integers(a.shape[1], size=(2, TRIAL_LINES))
    slope = ((np.abs(b[:, p] - b[:, q]) + tiny) / (np.abs(a[:, p] - a[:, q]) + tiny)).T
    # Extreme slopes would fit a flat cloud in one scene to anything in the other.
    typical = (np.median(np.abs(b), 1) + tiny) / (np.median(np.abs(a), 1) + tiny)
    slope = slope.clip(np.minimum(typical, 1) / 2, np.maximum(typical, 1) * 2)
    shift = (b[:, p] + b[:, q]).T / 2 - slope * (a[:, p] + a[:, q]).T / 2
    return slope[..., None], shift[..., None]


def _distance(a: np.ndarray, b: np.ndarray, slope: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The residual over all bands, scaled to treat both scenes alike."""
    return np.sqrt((np.square(b - slope * a - shift) / slope).mean(-2))


def _tukey(distance: np.ndarray, tiny: float) -> np.ndarray:
    return np.square(
        np.maximum(1 - np.square(distance / (CUT_OFF * np.median(distance) + tiny)), 0)
    )
