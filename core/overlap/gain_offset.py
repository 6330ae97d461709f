"""Solving for the gain and offset, for each scene and band, that make all overlaps agree best.

Gains match the scenes' contrast in each overlap, and offsets then match their brightness. Plain
least squares on the pixel differences would instead flatten every scene, since flat scenes agree.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.sparse.linalg import spsolve

from ..runtime.versions import sparse
from .agreement import negligible, weighted_sum
from .batches import Batch, batches
from .samples import Samples

#: How far a scene's gain, as a logarithm, and its brightness, as a share, are expected to be off.
#: This weak pull towards no change stops a small bias from piling up along a strip.
EXPECTED_CHANGE = 0.5
#: How far the ratio of contrasts is expected to differ from the ratio of brightness.
EXPECTED_HAZE = 0.15
#: Neighbouring cells have like errors, so an overlap counts as at most this many independent ones.
INDEPENDENT_CELLS = 50
PRECISION = 1e-4


def solve_gain_offset(
    count: int, samples: Sequence[Samples], bands: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return gains and offsets, each (scenes, bands). Label k has row k - 1.

    In each connected group of scenes, the gains' geometric mean is 1 and the mean brightness of
    the overlaps is kept. A scene with no samples is left alone.
    """
    gains, offsets = np.ones((count, bands)), np.zeros((count, bands))
    if not samples:
        return gains, offsets
    pairs = np.array([(s.first - 1, s.second - 1) for s in samples])
    mean_a, mean_b, log_ratio, ratio_variance, level_variance = compare(batches(samples))
    seen = np.maximum(np.bincount(pairs.ravel(), minlength=count), 1)
    for band in range(bands):
        gain = np.exp(_level(count, pairs, log_ratio[:, band], ratio_variance[:, band]))
        means = np.c_[mean_a[:, band], mean_b[:, band]]
        # Apply each gain about the scene's own mean, so that it changes contrast, not brightness.
        pivot = np.bincount(pairs.ravel(), means.ravel(), count) / seen
        turned = pivot[pairs] + gain[pairs] * (means - pivot[pairs])
        lift = _level(count, pairs, turned[:, 1] - turned[:, 0], level_variance[:, band])
        gains[:, band], offsets[:, band] = gain, pivot * (1 - gain) + lift
    return gains, offsets


def compare(overlaps: Iterable[Batch]) -> np.ndarray:
    """Five figures for each overlap and band, as (5, overlaps, bands).

    They are the two scenes' means, the log ratio of their contrasts, the variance of that ratio,
    and the variance of the difference of the means, as a share of the brightness.
    """
    return np.concatenate([_compare(batch) for batch in overlaps], 1)


def _compare(batch: Batch) -> np.ndarray:
    values, weights = batch.values.astype(float), batch.weights.astype(float)[:, None]
    tiny, total = negligible(batch.values)[:, None], weights.sum(-1)
    shares = weights / total[..., None]
    means = weighted_sum(values, shares)
    centred = values - means[..., None]
    weighted = centred * shares
    spreads = np.sqrt(weighted_sum(weighted, centred))
    correlation = weighted_sum(weighted[0], centred[1]) / (spreads + tiny).prod(0)
    correlation = np.minimum(np.maximum(correlation, 1e-3), 1)
    share = 1 / INDEPENDENT_CELLS + 1 / total
    variance = (1 / correlation**2 - 1) * share + PRECISION**2
    log_ratio = np.log((spreads[1] + tiny) / (spreads[0] + tiny))

    # Where contrast says little, as over water, a difference in exposure is the best guess.
    lit = (means > spreads).all(0)
    exposure = np.log(np.where(lit, means[1], 1) / np.where(lit, means[0], 1))
    combined = 1 / (1 / variance + 1 / EXPECTED_HAZE**2)
    log_ratio = combined * (log_ratio / variance + exposure / EXPECTED_HAZE**2)

    size = np.square(means).mean(0) + np.square(spreads).mean(0) + tiny**2
    noise = 2 * (1 - correlation) * spreads.prod(0) / size
    return np.array([*means, log_ratio, combined, noise * share + PRECISION**2])


def _level(count: int, pairs: np.ndarray, steps: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The values x, one for each scene, that best give x[first] - x[second] = step."""
    rows = np.arange(len(pairs)).repeat(2)
    signs = np.tile([1.0, -1.0], len(pairs))
    design = sparse.csr_matrix((signs, (rows, pairs.ravel())), (len(pairs), count))
    weighted = design.T @ sparse.diags(1 / variance)
    normal = weighted @ design + sparse.identity(count) / EXPECTED_CHANGE**2
    return spsolve(normal.tocsc(), weighted @ steps)
