"""Bilinear and cubic (Catmull-Rom) interpolation at scattered places, for resampling.py."""

from __future__ import annotations

import numpy as np

from ..runtime.compiled import kernel_or

#: Places are worked on in runs that fit the processor's cache.
RUN = 32_768


def interpolate(
    planes: np.ndarray, width: int, x: np.ndarray, y: np.ndarray, cubic: bool
) -> np.ndarray:
    """`planes` are flattened images of this width. No place may be within 2 pixels of the edge."""
    found = np.empty((len(planes), len(x)), planes.dtype)
    for start in range(0, len(x), RUN):
        run = np.s_[start : start + RUN]
        (left, across), (top, down) = _taps(x[run], cubic), _taps(y[run], cubic)
        found[:, run] = _weighted_sums(planes, width, top * width + left, across, down)
    return found


def _taps(at: np.ndarray, cubic: bool) -> tuple[np.ndarray, np.ndarray]:
    """The first of the four pixels that each place draws on, and their weights."""
    whole = np.floor(at - 0.5)
    t = at - 0.5 - whole
    rest = 1 - t
    bulge = -0.5 * cubic * t * rest
    second = rest + bulge * (3 * t - 2)
    weights = np.stack([bulge * rest, second, 1 - second - bulge, bulge * t])
    return whole.astype(np.intp) - 1, weights


def _weighted_sums_in_numpy(
    planes: np.ndarray, width: int, first: np.ndarray, across: np.ndarray, down: np.ndarray
) -> np.ndarray:
    found = np.zeros((len(planes), len(first)), planes.dtype)
    for plane, total in zip(planes, found):
        for row in range(4):
            line = plane[row * width :].take(first) * across[0]
            for col in range(1, 4):
                line += plane[row * width + col :].take(first) * across[col]
            total += line * down[row]
    return found


@kernel_or(_weighted_sums_in_numpy)
def _weighted_sums(
    planes: np.ndarray, width: int, first: np.ndarray, across: np.ndarray, down: np.ndarray
) -> np.ndarray:
    found = np.zeros((len(planes), len(first)), planes.dtype)
    for band in range(len(planes)):
        plane = planes[band]
        for k in range(len(first)):
            total = found[band, k]
            for row in range(4):
                # Unsigned, which spares a test for negative indices.
                at = np.uint64(first[k] + row * width)
                line = plane[at] * across[0, k]
                for col in range(1, 4):
                    line += plane[at + np.uint64(col)] * across[col, k]
                total += line * down[row, k]
            found[band, k] = total
    return found
