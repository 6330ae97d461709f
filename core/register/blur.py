"""Blurring a float32 plane, several times faster than scipy does. Edge pixels are repeated."""

from __future__ import annotations

import numpy as np

from ..runtime.compiled import kernel_or, subroutine

#: Without numba, rows are worked on in strips of about this many pixels, which fit the cache.
STRIP = 1 << 16


def gaussian(sigma: float, reach: float) -> np.ndarray:
    """The weights of a Gaussian for `blurred`, as far as `reach` deviations."""
    weights = np.exp(-0.5 * np.square(np.arange(int(reach * sigma + 0.5) + 1) / sigma))
    return weights / (2 * weights.sum() - weights[0])


def blurred(plane: np.ndarray, weights: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Filter along both axes. `weights` are those of a pixel, and of those 1, 2, ... away."""
    out = np.empty(plane.shape, np.float32) if out is None else out
    _blur(np.ascontiguousarray(plane, np.float32), weights.astype(np.float32), out)
    return out


def _blur_by_slices(plane: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    radius = len(weights) - 1
    padded, step = np.pad(plane, radius, "edge"), max(STRIP // plane.shape[1], 1)
    for top in range(0, len(plane), step):
        values = padded[top : top + step + 2 * radius]
        for _ in range(2):
            count = len(values) - 2 * radius
            total = values[radius:][:count] * weights[0]
            for k in range(1, radius + 1):
                total += (values[radius - k :][:count] + values[radius + k :][:count]) * weights[k]
            values = total.T
        out[top : top + step] = values


@subroutine
def _add_pair(total: np.ndarray, first: np.ndarray, second: np.ndarray, weight: np.float32) -> None:
    for k in range(len(total)):
        total[k] += (first[k] + second[k]) * weight


@kernel_or(_blur_by_slices)
def _blur(plane: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    (height, width), radius = plane.shape, len(weights) - 1
    line = np.empty(width + 2 * radius, np.float32)
    inner = line[radius : radius + width]
    for row in range(height):
        own, result = plane[row], out[row]
        for col in range(width):
            inner[col] = own[col] * weights[0]
        for k in range(1, radius + 1):
            _add_pair(inner, plane[max(row - k, 0)], plane[min(row + k, height - 1)], weights[k])
        for k in range(radius):
            line[k], line[radius + width + k] = inner[0], inner[width - 1]
        for col in range(width):
            result[col] = inner[col] * weights[0]
        for k in range(1, radius + 1):
            _add_pair(result, line[radius - k :], line[radius + k :], weights[k])
