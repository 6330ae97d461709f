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

    The places are float32, and no wanted one may be within 2 pixels of the edge. The planes are
    floats, or bytes, which give float32.
    """
    found = np.zeros((len(planes), x.size), np.result_type(planes.dtype, np.float32))
    flat, tension = np.ascontiguousarray(planes).reshape(len(planes), -1), -HALF * np.float32(cubic)
    sums = _weighted_bytes if planes.dtype == np.uint8 else _weighted_sums
    sums(flat, planes.shape[2], x.ravel(), y.ravel(), wanted.ravel(), tension, found)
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


@subroutine
def _weigh_axis(at: np.ndarray, tension: np.float32, weights: np.ndarray) -> None:
    for k in range(len(at)):
        weights[0, k], weights[1, k], weights[2, k], weights[3, k] = _taps(at[k], tension)[1]


@subroutine
def _weigh(
    x: np.ndarray,
    y: np.ndarray,
    chosen: np.ndarray,
    width: int,
    tension: np.float32,
    first: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Fill in the flat index of each chosen place's first pixel, and its weights across and down.

    These are short loops of their own, as only those work on many places at once.
    """
    for k in range(len(x)):
        left, top = np.int32(np.floor(x[k] - HALF)), np.int32(np.floor(y[k] - HALF))
        first[k] = (top - 1) * width + left - 1 if chosen[k] else 0
    _weigh_axis(x, tension, weights)
    _weigh_axis(y, tension, weights[4:])


@subroutine
def _trimmed(wanted: np.ndarray, start: int) -> tuple[int, int]:
    """The run from `start`, without the unwanted places at its ends."""
    stop = min(start + SHORT_RUN, len(wanted))
    while start < stop and not wanted[np.uint64(start)]:
        start += 1
    while start < stop and not wanted[np.uint64(stop - 1)]:
        stop -= 1
    return start, stop


def _weighted_sums_in_numpy(
    planes: np.ndarray,
    width: int,
    x: np.ndarray,
    y: np.ndarray,
    wanted: np.ndarray,
    tension: np.float32,
    found: np.ndarray,
) -> None:
    planes = planes.astype(found.dtype, copy=False)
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
    weights, first = np.empty((8, SHORT_RUN), np.float32), np.empty(SHORT_RUN, np.int64)
    for run in range(0, len(x), SHORT_RUN):
        start, stop = _trimmed(wanted, run)
        chosen = wanted[start:stop]
        _weigh(x[start:stop], y[start:stop], chosen, width, tension, first, weights)
        for band in range(len(planes)):
            plane, result = planes[band], found[band, start:stop]
            for k in range(len(chosen)):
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


@subroutine
def _word(plane: np.ndarray, at: np.uint64) -> Any:
    """Four bytes as one number, which the compiler turns into a single load."""
    low = plane[at] | plane[at + np.uint64(1)] << 8
    return low | plane[at + np.uint64(2)] << 16 | plane[at + np.uint64(3)] << 24


@subroutine
def _line(words: np.ndarray, weights: np.ndarray, row: int, k: int) -> Any:
    """What one of its four rows adds to place `k`."""
    word = words[row, k]
    line = np.float32(np.int32(word & 255)) * weights[0, k]
    line += np.float32(np.int32(word >> 8 & 255)) * weights[1, k]
    line += np.float32(np.int32(word >> 16 & 255)) * weights[2, k]
    line += np.float32(np.int32(word >> 24)) * weights[3, k]
    return line * weights[4 + row, k]


@kernel_or(_weighted_sums_in_numpy)
def _weighted_bytes(
    planes: np.ndarray,
    width: int,
    x: np.ndarray,
    y: np.ndarray,
    wanted: np.ndarray,
    tension: np.float32,
    found: np.ndarray,
) -> None:
    """The four pixels of a row are fetched as one word, and then many places summed at once."""
    weights, first = np.empty((8, SHORT_RUN), np.float32), np.empty(SHORT_RUN, np.int64)
    words = np.empty((4, SHORT_RUN), np.uint32)
    for run in range(0, len(x), SHORT_RUN):
        start, stop = _trimmed(wanted, run)
        chosen = wanted[start:stop]
        _weigh(x[start:stop], y[start:stop], chosen, width, tension, first, weights)
        for band in range(len(planes)):
            plane, result = planes[band], found[band, start:stop]
            for k in range(len(chosen)):
                for row in range(4):
                    words[row, k] = _word(plane, np.uint64(first[k] + row * width))
            for k in range(len(chosen)):
                total = _line(words, weights, 0, k) + _line(words, weights, 1, k)
                total = total + _line(words, weights, 2, k) + _line(words, weights, 3, k)
                result[k] = total if chosen[k] else np.float32(0)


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


@subroutine
def _sample(plane: np.ndarray, x: np.ndarray, y: np.ndarray, found: np.ndarray) -> None:
    (height, width), flat = plane.shape, plane.ravel()
    second, third, fourth = flat[1:], flat[width:], flat[width + 1 :]
    cols, rows = np.empty(SHORT_RUN, np.uint32), np.empty(SHORT_RUN, np.uint32)
    across, down = np.empty(SHORT_RUN, np.float32), np.empty(SHORT_RUN, np.float32)
    for start in range(0, len(x), SHORT_RUN):
        _divide(x[start : start + SHORT_RUN], width, cols, across)
        _divide(y[start : start + SHORT_RUN], height, rows, down)
        result = found[start : start + SHORT_RUN]
        for k in range(len(result)):
            at = rows[k] * np.uint64(width) + cols[k]
            upper, lower = flat[at], third[at]
            upper += (second[at] - upper) * across[k]
            lower += (fourth[at] - lower) * across[k]
            result[k] = upper + (lower - upper) * down[k]


@subroutine
def _divide(at: np.ndarray, side: int, pixels: np.ndarray, shares: np.ndarray) -> None:
    """The pixel before each place, and the share of the way to the next, which is NaN outside."""
    for k in range(len(at)):
        inside = (at[k] >= 0) & (at[k] <= side - 1)
        whole = np.floor(min(at[k], side - 2.0)) if inside else 0.0
        pixels[k], shares[k] = np.int32(whole), at[k] - whole if inside else np.nan


@kernel_or(_bilinear_in_numpy)
def _bilinear(plane: np.ndarray, x: np.ndarray, y: np.ndarray, found: np.ndarray) -> None:
    _sample(plane, x, y, found)


def projected(plane: np.ndarray, matrices: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """`bilinear` at the pixels of a frame as each matrix places it, one frame below another."""
    found = np.full((len(matrices) * shape[0], shape[1]), np.nan, np.float32)
    if min(plane.shape) >= 2:
        rows, cols = (np.arange(side) + 0.5 for side in shape)
        _project(plane, np.ascontiguousarray(matrices, float), cols, rows, found)
    return found


def _project_in_numpy(
    plane: np.ndarray, matrices: np.ndarray, cols: np.ndarray, rows: np.ndarray, found: np.ndarray
) -> None:
    terms = matrices.transpose(1, 2, 0)[..., None, None]
    x, y, depth = (a * cols + (b * rows[:, None] + c) for a, b, c in terms)
    with np.errstate(divide="ignore", invalid="ignore"):
        x, y = (np.ravel(at * (1 / depth) - 0.5) for at in (x, y))
    _bilinear_in_numpy(plane, x, y, found.ravel())


@kernel_or(_project_in_numpy)
def _project(
    plane: np.ndarray, matrices: np.ndarray, cols: np.ndarray, rows: np.ndarray, found: np.ndarray
) -> None:
    step = max(RUN // 8 // len(cols), 1)
    x, y = np.empty((step, len(cols))), np.empty((step, len(cols)))
    for start in range(0, len(found), step):
        result = found[start : start + step]
        for line in range(len(result)):
            number, row = divmod(start + line, len(rows))
            a, b, c, d, e, f, g, h, i = matrices[number].ravel()
            across, down, depth = b * rows[row] + c, e * rows[row] + f, h * rows[row] + i
            for k in range(len(cols)):
                scale = 1 / (g * cols[k] + depth)
                x[line, k] = (a * cols[k] + across) * scale - 0.5
                y[line, k] = (d * cols[k] + down) * scale - 0.5
        _sample(plane, x.ravel()[: result.size], y.ravel()[: result.size], result.ravel())
