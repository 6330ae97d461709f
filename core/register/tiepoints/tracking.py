"""Tracking: finding small windows of one image in another by correlation, to make tie points."""

from __future__ import annotations

import numpy as np

from ...runtime.compiled import kernel_or, subroutine
from ...runtime.job import checkpoint
from ..correlation import BATCH_PIXELS, FLAT, PULL, around_peaks, summits, surfaces
from ..grey import Grey

WINDOWS_AT_ONCE = 2000
#: The kernel pads its loops to a multiple of this, as leftover values would go one at a time.
LANES = 32


def track(
    base: Grey, other: Grey, pixels: np.ndarray, expected: np.ndarray, radius: int, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """Find windows of `base` in `other`, within `reach` pixels of their `expected` shifts.

    `pixels` holds the (column, row) index of each window's centre. Returns the shifts and their
    correlations, which are -1 where the block holds no peak.
    """
    here = np.ascontiguousarray(pixels, np.int64)
    there = here + np.rint(expected).astype(np.int64)
    near = np.full((len(here), 2, 3, 3), -1, np.float32)
    for start in range(0, len(here), WINDOWS_AT_ONCE):
        checkpoint()
        part = np.s_[start : start + WINDOWS_AT_ONCE]
        _search(*base, *other, here[part], there[part], near[part], int(radius), int(reach))
    fractions, sound = summits(near.reshape(-1, 3, 3))
    # Even a window matched with itself peaks slightly off centre, so subtract that offset.
    shifts = there - here + fractions[::2] - fractions[1::2]
    return shifts, np.where(sound[::2] & sound[1::2], near[:, 0, 1, 1], -1.0)


def _float_chips(values: np.ndarray, valid: np.ndarray, centres: np.ndarray, radius: int) -> Grey:
    chips = Grey(values, valid).chips(centres, radius)
    return Grey(chips.values.astype(np.float32, copy=False), chips.valid)


def _search_in_batches(
    base: np.ndarray,
    base_valid: np.ndarray,
    other: np.ndarray,
    other_valid: np.ndarray,
    here: np.ndarray,
    there: np.ndarray,
    near: np.ndarray,
    radius: int,
    reach: int,
) -> None:
    around = _float_chips(base, base_valid, here, radius + 1)
    whole = np.flatnonzero(around.valid.all((1, 2)))
    step = max(1, BATCH_PIXELS // (2 * (radius + reach) + 3) ** 2)
    for start in range(0, len(whole), step):
        checkpoint()
        part = whole[start : start + step]
        windows = around.values[part, 1:-1, 1:-1]
        blocks = _float_chips(other, other_valid, there[part], radius + reach + 1)
        moves, near[part, 0] = around_peaks(surfaces(windows, blocks))
        near[part, 1] = surfaces(windows, Grey(around.values[part], around.valid[part]))
        there[part] += moves


@subroutine
def _chip(
    values: np.ndarray,
    valid: np.ndarray,
    centre: np.ndarray,
    side: int,
    chip: np.ndarray,
    gaps: np.ndarray,
) -> int:
    """Copy the square around a pixel as one long row, less its mean. Returns its count of gaps."""
    top, left, total, known = centre[1] - side // 2, centre[0] - side // 2, 0.0, 0
    first, last = max(-left, 0), min(side, values.shape[1] - left)
    for k in range(side * side):
        chip[k], gaps[k] = 0, 1
    for y in range(max(-top, 0), min(side, values.shape[0] - top)):
        line = np.float32(0)
        for x in range(first, last):
            # Unsigned, which spares a test for negative indices.
            row, col, at = np.uint64(top + y), np.uint64(left + x), np.uint64(y * side + x)
            if valid[row, col]:
                chip[at], gaps[at] = values[row, col], 0
                line, known = line + chip[at], known + 1
        total += line
    mean = np.float32(total / max(known, 1))
    for k in range(side * side):
        chip[k] -= mean * (np.float32(1) - gaps[k])
    return side * side - known


@subroutine
def _filter(
    flat: np.ndarray, starts: np.ndarray, weights: np.ndarray, count: int, total: np.ndarray
) -> None:
    """Weigh and add the runs of `count` values that begin at `starts`, four of them at a time."""
    count = -(-count // LANES) * LANES
    for k in range(count):
        total[k] = 0
    for tap in range(len(starts) // 4):
        a, b, c, d = starts[4 * tap], starts[4 * tap + 1], starts[4 * tap + 2], starts[4 * tap + 3]
        p, q, r, s = (
            weights[4 * tap],
            weights[4 * tap + 1],
            weights[4 * tap + 2],
            weights[4 * tap + 3],
        )
        for k in range(count):
            at = np.uint64(k)
            total[k] += (p * flat[a + at] + q * flat[b + at]) + (
                r * flat[c + at] + s * flat[d + at]
            )


@subroutine
def _starts(rows: int, cols: int, side: int) -> np.ndarray:
    """The flat indices of a rectangle in a square, and zeros to make a multiple of four."""
    starts = np.zeros((rows * cols + 3) // 4 * 4, np.uint64)
    for k in range(rows * cols):
        starts[k] = k // cols * side + k % cols
    return starts


@subroutine
def _correlate(
    window: np.ndarray,
    block: np.ndarray,
    starts: tuple[np.ndarray, np.ndarray, np.ndarray],
    ones: np.ndarray,
    lacking: int,
    work: np.ndarray,
    result: np.ndarray,
) -> None:
    """`surfaces` for one window of mean 0 and norm 1, and a block's values and gaps.

    The block is taken as one long row, so that the loops are long enough to vectorise. `starts`
    are those of a window's pixels, of its first column and of its first row.
    """
    (every, down, across), places = starts, len(result)
    side = np.int64(down[1])
    span, count = side - places + 1, (places - 1) * side + places
    values, squares, columns, products = block[0], block[2], work[3], work[4]
    sums, power, missing, usual = work[0], work[2], work[1], 0.0
    for k in range(side * side):
        squares[k] = values[k] * values[k]
    for plane in range(3):
        if lacking or plane != 1:
            _filter(block[plane], down, ones, places * side, columns)
            _filter(columns, across, ones, count, work[plane])
    _filter(values, every, window, count, products)
    for y in range(places):
        for x in range(places):
            usual += power[np.uint64(y * side + x)]
    least, area = np.float32(FLAT * usual / result.size + 1e-12), np.float32(span * span)
    for k in range(count):
        energy = power[k] - sums[k] * sums[k] / area
        found = min(max(products[k] / np.sqrt(energy), np.float32(-1)), np.float32(1))
        usable = (energy > least) & ((lacking == 0) | (missing[k] == 0))
        products[k] = found if usable else np.float32(-1)
    for y in range(places):
        for x in range(places):
            result[y, x] = products[np.uint64(y * side + x)]


@subroutine
def _peak(surface: np.ndarray) -> tuple[int, int]:
    side, best, row, col = len(surface), -2.0, 0, 0
    half = side // 2
    pull = PULL / half**2
    for y in range(side):
        for x in range(side):
            merit = surface[y, x] - pull * ((y - half) ** 2 + (x - half) ** 2)
            if merit > best:
                highest = surface[y, x]
                for j in range(max(y - 1, 0), min(y + 2, side)):
                    for i in range(max(x - 1, 0), min(x + 2, side)):
                        highest = max(highest, surface[j, i])
                if highest == surface[y, x]:
                    best, row, col = merit, y, x
    return row, col


@kernel_or(_search_in_batches, stands_in=False)
def _search(
    base: np.ndarray,
    base_valid: np.ndarray,
    other: np.ndarray,
    other_valid: np.ndarray,
    here: np.ndarray,
    there: np.ndarray,
    near: np.ndarray,
    radius: int,
    reach: int,
) -> None:
    """Move `there` to each window's best match in `other`.

    `near` gets the 3 x 3 correlations around that peak, and around the window's match with itself.
    """
    span, side, places = 2 * radius + 1, 2 * (radius + reach) + 3, 2 * reach + 3
    wide, room = span + 2, side * side + 2 * LANES
    # Each holds a chip's values, its gaps and its squares.
    around, block = np.zeros((3, room), np.float32), np.zeros((3, room), np.float32)
    window, ones = np.zeros(room, np.float32), np.zeros(room, np.float32)
    work, surface = np.zeros((5, room), np.float32), np.empty((places, places), np.float32)
    ones[:span] = 1
    in_block = _starts(span, span, side), _starts(span, 1, side), _starts(1, span, side)
    in_around = _starts(span, span, wide), _starts(span, 1, wide), in_block[2]
    for k in range(len(here)):
        if _chip(base, base_valid, here[k], wide, around[0], around[1]):
            continue
        _chip(base, base_valid, here[k], span, window, around[1])
        norm = 0.0
        for at in range(span * span):
            norm += window[at] * window[at]
        if not norm > 0:
            continue
        scale = np.float32(norm**-0.5)
        for at in range(span * span):
            window[at] *= scale
        lacking = _chip(other, other_valid, there[k], side, block[0], block[1])
        _correlate(window, block, in_block, ones, lacking, work, surface)
        row, col = _peak(surface)
        there[k, 0] += col - places // 2
        there[k, 1] += row - places // 2
        if min(row, col) > 0 and max(row, col) < places - 1:
            for y in range(3):
                for x in range(3):
                    near[k, 0, y, x] = surface[row - 1 + y, col - 1 + x]
            _correlate(window, around, in_around, ones, 0, work, near[k, 1])
