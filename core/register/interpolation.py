"""Bilinear and cubic (Catmull-Rom) interpolation at scattered places.

Places are (x, y) from the top left corner of the first pixel. Each kernel and its twin do the same
sums in the same order, so their results are equal to the last bit.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..runtime.compiled import kernel_or, subroutine

#: Places are worked on in runs that fit the processor's cache: by numpy, and by the kernel.
RUN, SHORT_RUN = 32_768, 256
HALF, ONE, TWO, THREE = np.array([0.5, 1, 2, 3], np.float32)


def interpolate(
    planes: np.ndarray, x: np.ndarray, y: np.ndarray, wanted: np.ndarray, cubic: bool
) -> np.ndarray:
    """(bands, rows, columns) at the `wanted` places, and 0 at the others.

    The places are float32, and no wanted one may be within 2 pixels of the edge.
    """
    found = np.zeros((len(planes), x.size), planes.dtype)
    flat, tension = np.ascontiguousarray(planes).reshape(len(planes), -1), -HALF * np.float32(cubic)
    _weighted_sums(flat, planes.shape[2], x.ravel(), y.ravel(), wanted.ravel(), tension, found)
    return found.reshape(len(planes), *x.shape)


@subroutine
def _taps(at: Any, tension: np.float32) -> tuple[Any, tuple[Any, Any, Any, Any]]:
    """The second of the four pixels that a place, or each of many, draws on, and their weights."""
    whole = np.floor(at - HALF)
    t = at - HALF - whole
    rest = ONE - t
    bulge = tension * t * rest
    second = rest + bulge * (THREE * t - TWO)
    return whole, (bulge * rest, second, ONE - second - bulge, bulge * t)


def _weighted_sums_in_numpy(
    planes: np.ndarray,
    width: int,
    x: np.ndarray,
    y: np.ndarray,
    wanted: np.ndarray,
    tension: np.float32,
    found: np.ndarray,
) -> None:
    for start in range(0, len(x), RUN):
        run = start + np.flatnonzero(wanted[start : start + RUN])
        (left, across), (top, down) = _taps(x[run], tension), _taps(y[run], tension)
        first = (top.astype(np.intp) - 1) * width + left.astype(np.intp) - 1
        for plane, result in zip(planes, found):
            total = np.zeros(len(run), planes.dtype)
            for row in range(4):
                line = plane[row * width :].take(first) * across[0]
                for col in range(1, 4):
                    line += plane[row * width + col :].take(first) * across[col]
                total += line * down[row]
            result[run] = total


@kernel_or(_weighted_sums_in_numpy)
def _weighted_sums(
    planes: np.ndarray,
    width: int,
    x: np.ndarray,
    y: np.ndarray,
    wanted: np.ndarray,
    tension: np.float32,
    found: np.ndarray,
) -> None:
    # The weights are worked out apart from the sums, as then many are worked out at once.
    weights, first = np.empty((8, SHORT_RUN), np.float32), np.empty(SHORT_RUN, np.int64)
    for start in range(0, len(x), SHORT_RUN):
        stop = start + SHORT_RUN
        xs, ys, chosen = x[start:stop], y[start:stop], wanted[start:stop]
        for k in range(len(xs)):
            (left, across), (top, down) = _taps(xs[k], tension), _taps(ys[k], tension)
            first[k] = (np.int32(top) - 1) * width + np.int32(left) - 1
            weights[0, k], weights[1, k], weights[2, k], weights[3, k] = across
            weights[4, k], weights[5, k], weights[6, k], weights[7, k] = down
        for band in range(len(planes)):
            plane, result = planes[band], found[band, start:stop]
            for k in range(len(xs)):
                if chosen[k]:
                    total = result[k]
                    for row in range(4):
                        # Unsigned, which spares a test for negative indices.
                        at = np.uint64(first[k] + row * width)
                        line = plane[at] * weights[0, k]
                        for col in range(1, 4):
                            line += plane[at + np.uint64(col)] * weights[col, k]
                        total += line * weights[4 + row, k]
                    result[k] = total


def bilinear(plane: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A float32 plane at some places. It is NaN beyond the centres of the outer pixels."""
    found = np.full(x.size, np.nan, np.float32)
    if min(plane.shape) >= 2:
        cols, rows = (np.ravel(at - 0.5).astype(float, copy=False) for at in (x, y))
        _bilinear(plane, cols, rows, found)
    return found.reshape(x.shape)


def _bilinear_in_numpy(plane: np.ndarray, x: np.ndarray, y: np.ndarray, found: np.ndarray) -> None:
    (height, width), flat = plane.shape, plane.ravel()
    inside = (x >= 0) & (x <= width - 1) & (y >= 0) & (y <= height - 1)
    x, y = np.where(inside, x, 0), np.where(inside, y, 0)
    left, top = np.floor(x).clip(max=width - 2), np.floor(y).clip(max=height - 2)
    at = top.astype(np.intp) * width + left.astype(np.intp)
    x, y = (x - left).astype(np.float32), (y - top).astype(np.float32)
    upper, lower = flat.take(at), flat[width:].take(at)
    upper += (flat[1:].take(at) - upper) * x
    lower += (flat[width + 1 :].take(at) - lower) * x
    np.copyto(found, upper + (lower - upper) * y, where=inside)


@kernel_or(_bilinear_in_numpy)
def _bilinear(plane: np.ndarray, x: np.ndarray, y: np.ndarray, found: np.ndarray) -> None:
    (height, width), flat = plane.shape, plane.ravel()
    for k in range(len(x)):
        if (x[k] >= 0) & (x[k] <= width - 1) & (y[k] >= 0) & (y[k] <= height - 1):
            col, row = min(np.int32(x[k]), width - 2), min(np.int32(y[k]), height - 2)
            across, down = np.float32(x[k] - col), np.float32(y[k] - row)
            above, below = np.uint64(row * width + col), np.uint64((row + 1) * width + col)
            upper, lower = flat[above], flat[below]
            upper += (flat[above + np.uint64(1)] - upper) * across
            lower += (flat[below + np.uint64(1)] - lower) * across
            found[k] = upper + (lower - upper) * down
