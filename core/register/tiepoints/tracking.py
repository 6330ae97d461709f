"""Tracking: finding small windows of one image in another by correlation, to make tie points."""

from __future__ import annotations

import numpy as np

from ...runtime.compiled import kernel_or, subroutine
from ...runtime.job import checkpoint
from ..correlation import BATCH_PIXELS, FLAT, PULL, around_peaks, summits, surfaces
from ..grey import Grey

WINDOWS_AT_ONCE = 2000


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
    values: np.ndarray, valid: np.ndarray, centre: np.ndarray, chip: np.ndarray, gaps: np.ndarray
) -> int:
    """Copy the square around a pixel, less its mean. Returns how many of its pixels lack data."""
    side, total, known = len(chip), 0.0, 0
    top, left = centre[1] - side // 2, centre[0] - side // 2
    gaps[:] = 1
    for y in range(max(-top, 0), min(side, values.shape[0] - top)):
        for x in range(max(-left, 0), min(side, values.shape[1] - left)):
            if valid[top + y, left + x]:
                chip[y, x], gaps[y, x] = values[top + y, left + x], 0
                total, known = total + chip[y, x], known + 1
    mean = np.float32(total / max(known, 1))
    for y in range(side):
        for x in range(side):
            chip[y, x] = 0 if gaps[y, x] else chip[y, x] - mean
    return side * side - known


@subroutine
def _add_shifted(total: np.ndarray, flat: np.ndarray, start: int, weight: np.float32) -> None:
    part = flat[start:]
    for k in range(len(total)):
        total[k] += weight * part[k]


@subroutine
def _window_sums(flat: np.ndarray, side: int, span: int) -> np.ndarray:
    rows = np.zeros(len(flat) - (span - 1) * side, np.float32)
    sums = np.zeros(len(rows) - span + 1, np.float32)
    for k in range(span):
        _add_shifted(rows, flat, k * side, np.float32(1))
    for k in range(span):
        _add_shifted(sums, rows, k, np.float32(1))
    return sums


@subroutine
def _correlate(window: np.ndarray, block: np.ndarray, gaps: np.ndarray, result: np.ndarray) -> None:
    """`surfaces` for one window of mean 0 and norm 1. `gaps` is empty if the block is whole.

    The block is taken as one long row, so that the loops are long enough to vectorise.
    """
    span, side, flat = len(window), len(block), block.ravel()
    sums, power = _window_sums(flat, side, span), _window_sums(flat * flat, side, span)
    missing = _window_sums(gaps.ravel(), side, span) if len(gaps) else np.zeros_like(sums)
    products, usual = np.zeros_like(sums), 0.0
    for y in range(span):
        for x in range(span):
            _add_shifted(products, flat, y * side + x, window[y, x])
    for y in range(len(result)):
        for x in range(len(result)):
            usual += power[y * side + x] / result.size
    for y in range(len(result)):
        for x in range(len(result)):
            at = y * side + x
            energy = power[at] - sums[at] * sums[at] / np.float32(span * span)
            usable = energy > FLAT * usual + 1e-12 and not missing[at]
            result[y, x] = min(max(products[at] / np.sqrt(energy), -1), 1) if usable else -1


@subroutine
def _peak(surface: np.ndarray) -> tuple[int, int]:
    side, best, row, col = len(surface), -2.0, 0, 0
    half = side // 2
    for y in range(side):
        for x in range(side):
            merit = surface[y, x] - PULL * ((y - half) ** 2 + (x - half) ** 2) / half**2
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
    around, block = np.empty((span + 2, span + 2), np.float32), np.empty((side, side), np.float32)
    window, surface = np.empty((span, span), np.float32), np.empty((places, places), np.float32)
    own_gaps, gaps = np.empty_like(around), np.empty_like(block)
    for k in range(len(here)):
        if _chip(base, base_valid, here[k], around, own_gaps):
            continue
        _chip(base, base_valid, here[k], window, own_gaps)
        norm = 0.0
        for value in window.flat:
            norm += value * value
        if not norm > 0:
            continue
        window *= np.float32(norm**-0.5)
        lacking = _chip(other, other_valid, there[k], block, gaps)
        _correlate(window, block, gaps[: side * (lacking > 0)], surface)
        row, col = _peak(surface)
        there[k, 0] += col - places // 2
        there[k, 1] += row - places // 2
        if min(row, col) > 0 and max(row, col) < places - 1:
            for y in range(3):
                for x in range(3):
                    near[k, 0, y, x] = surface[row - 1 + y, col - 1 + x]
            _correlate(window, around, gaps[:0], near[k, 1])
