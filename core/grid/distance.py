"""The exact distance from each pixel to a mask, up to a limit: seams and blends look no further."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..runtime.compiled import kernel_or


def distance_to(mask: np.ndarray, limit: float) -> np.ndarray:
    """The distance from each pixel's centre to that of the nearest true pixel, at most `limit`."""
    distance = np.full(mask.shape, limit, np.float32)
    if mask.any():
        _distance_to(np.ascontiguousarray(mask), float(limit), distance)
    return distance


def smooth_depth(outside: np.ndarray, factor: int) -> np.ndarray:
    """How many pixels each cell of `factor` lies from those `outside`, with no limit."""
    distance = distance_to(outside, sum(outside.shape)) * np.float32(factor)
    # The cells' stair steps would otherwise leave specks where two scenes are equally deep.
    return ndimage.gaussian_filter(distance, 2, mode="constant")


def nearer_than(mask: np.ndarray, distance: float) -> np.ndarray:
    """The pixels that are less than `distance` from a true pixel. Quick if those lie in runs."""
    steps = np.arange(int(np.ceil(distance)))
    near = np.zeros(mask.shape, bool)
    _widen(
        np.ascontiguousarray(mask), (steps**2 + steps[:, None] ** 2 < distance**2).sum(1) - 1, near
    )
    return near


def _widen_by_shifting(mask: np.ndarray, spans: np.ndarray, near: np.ndarray) -> None:
    wide, reached = mask.copy(), 0
    for rows in reversed(range(len(spans))):
        for step in range(reached + 1, spans[rows] + 1):
            wide[:, step:] |= mask[:, :-step]
            wide[:, :-step] |= mask[:, step:]
        reached, kept = spans[rows], max(len(mask) - rows, 0)
        near[rows:] |= wide[:kept]
        near[:kept] |= wide[rows:]


@kernel_or(_widen_by_shifting)
def _widen(mask: np.ndarray, spans: np.ndarray, near: np.ndarray) -> None:
    """`spans` says how far a true pixel reaches to each side, in the rows 0, 1, 2... from it."""
    height, width = mask.shape
    flat = mask.reshape(-1)
    # Eight pixels at a time, to pass quickly over those that are all false.
    words, at = flat[: len(flat) // 8 * 8].view(np.uint64), 0
    while at < len(flat):
        if at & 7 == 0 and at >> 3 < len(words) and words[np.uint64(at >> 3)] == 0:
            at += 8
        elif not flat[np.uint64(at)]:
            at += 1
        else:
            y, start = divmod(at, width)
            while at < (y + 1) * width and flat[np.uint64(at)]:
                at += 1
            for row in range(max(y + 1 - len(spans), 0), min(y + len(spans), height)):
                span = spans[abs(row - y)]
                for x in range(max(start - span, 0), min(at - y * width + span, width)):
                    near[row, np.uint64(x)] = True


def distance_at(mask: np.ndarray, limit: int, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """`distance_to` at some pixels, each at least `limit` from the mask's edge."""
    if not mask.any():
        return np.full(len(rows), limit, np.float32)
    if len(rows) * limit**2 > mask.size:
        return distance_to(mask, limit)[rows, cols]
    return _distance_at(np.ascontiguousarray(mask), limit, rows, cols)


def _distance_by_taking(
    mask: np.ndarray, limit: int, rows: np.ndarray, cols: np.ndarray
) -> np.ndarray:
    down, across = np.mgrid[1 - limit : limit, 1 - limit : limit].reshape(2, -1, 1)
    hits = mask.take(rows * mask.shape[1] + cols + (down * mask.shape[1] + across))
    spare = (limit**2 - down**2 - across**2).clip(0).astype(np.int32)
    return np.sqrt((limit**2 - (hits * spare).max(0)).astype(np.float32))


@kernel_or(_distance_by_taking)
def _distance_at(mask: np.ndarray, limit: int, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    distance, flat, width = np.zeros(len(rows), np.float32), mask.reshape(-1), mask.shape[1]
    for k in range(len(rows)):
        middle, least = rows[k] * width + cols[k], limit * limit
        # Outwards, so that the first hit rules out all that is farther.
        for down in range(limit):
            across = 0
            while down * down + across * across < least:
                above, below = middle - down * width, middle + down * width
                if (
                    flat[np.uint64(above - across)]
                    | flat[np.uint64(above + across)]
                    | flat[np.uint64(below - across)]
                    | flat[np.uint64(below + across)]
                ):
                    least = down * down + across * across
                across += 1
        distance[k] = np.sqrt(np.float32(least))
    return distance


#: Up to this limit, trying every column in reach is faster than scipy's distance transform. Up to
#: half of it, that is also faster than the parabolas in `_distance_to`.
SHORT = 32


def _distance_by_shifting(mask: np.ndarray, limit: float, distance: np.ndarray) -> None:
    if limit > SHORT:
        np.minimum(ndimage.distance_transform_edt(~mask), limit, out=distance, casting="unsafe")
        return
    far, (height, width) = math.ceil(limit), mask.shape
    # Columns of padding keep the rows apart, so that all can be shifted as one line.
    upright = np.full((height, width + far), far, np.uint8)
    upright[:, :width] *= ~mask
    for power in range((far - 1).bit_length()):
        _offer(upright, upright + np.uint8(1 << power), 1 << power)
    kind = np.min_scalar_type(2 * far * far)
    squares = np.square(upright.ravel(), dtype=kind)
    least = squares.copy()
    for step in range(1, far):
        _offer(least, squares + kind.type(step * step), step)
    np.sqrt(least.reshape(upright.shape)[:, :width], out=distance, dtype=np.float32)
    np.minimum(distance, np.float32(limit), out=distance)


def _offer(least: np.ndarray, offered: np.ndarray, step: int) -> None:
    """Lower `least` to what is offered `step` places before or after, along the first axis."""
    np.minimum(least[step:], offered[:-step], out=least[step:])
    np.minimum(least[:-step], offered[step:], out=least[:-step])


@kernel_or(_distance_by_shifting)
def _distance_to(mask: np.ndarray, limit: float, distance: np.ndarray) -> None:
    """Felzenszwalb and Huttenlocher's transform, skipping the columns that are out of reach."""
    height, width = mask.shape
    far = np.int32(limit + 1)
    upright = np.empty((height, width), np.int32)
    for x in range(width):
        upright[0, x] = 0 if mask[0, x] else far
    for y in range(1, height):
        for x in range(width):
            upright[y, x] = 0 if mask[y, x] else min(upright[y - 1, x] + 1, far)
    for y in range(height - 2, -1, -1):
        for x in range(width):
            upright[y, x] = min(upright[y, x], upright[y + 1, x] + 1)

    if far <= SHORT // 2:
        squares, least = np.full(width + 2 * far, far * far, np.int16), np.empty(width, np.int16)
        for y in range(height):
            for x in range(width):
                squares[far + x] = least[x] = upright[y, x] * upright[y, x]
            for step in range(1, far):
                before, after, extra = squares[far - step :], squares[far + step :], step * step
                for x in range(width):
                    least[x] = min(least[x], np.int16(min(before[x], after[x]) + extra))
            for x in range(width):
                distance[y, x] = min(np.sqrt(np.float32(least[x])), np.float32(limit))
        return

    # Each column offers a parabola; `apex` lists those on the lower envelope, from `start` on.
    apex, start = np.empty(width, np.int64), np.empty(width + 1)
    for y in range(height):
        row = upright[y]
        last = -1
        for x in range(width):
            if row[x] == far or (
                row[x] == 0 and 0 < x < width - 1 and row[x - 1] == row[x + 1] == 0
            ):
                continue
            crossing = -np.inf
            while last >= 0:
                other = apex[last]
                rise = float(row[x]) ** 2 + x * x - float(row[other]) ** 2 - other * other
                crossing = rise / (2 * (x - other))
                if crossing > start[last]:
                    break
                last -= 1
            last += 1
            apex[last], start[last] = x, crossing
        start[last + 1] = np.inf
        for k in range(last + 1):
            first = max(start[k], apex[k] - far, 0)
            final = min(start[k + 1], apex[k] + far, width - 1)
            for x in range(int(np.ceil(first)), int(np.floor(final)) + 1):
                distance[y, x] = min(np.sqrt((x - apex[k]) ** 2 + float(row[apex[k]]) ** 2), limit)
        for x in range(width):
            if row[x] == 0:
                distance[y, x] = 0
