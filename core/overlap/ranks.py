"""Medians and percentiles along the last axis. numpy's own are slow to prepare for a few values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..runtime.compiled import kernel_or, subroutine


def median(values: np.ndarray) -> Any:
    count = values.shape[-1]
    middle = ranked(values, [(count - 1) // 2, count // 2])
    return (middle[..., 0] + middle[..., 1]) / middle.dtype.type(2)


def median_where(values: np.ndarray, where: np.ndarray | bool) -> np.ndarray:
    """The median of the values that a mask picks, which may be a different number in each row."""
    counts = np.broadcast_to(where, values.shape).sum(-1, keepdims=True)
    middle = np.concatenate([(counts - 1) // 2, counts // 2], -1)
    return np.take_along_axis(np.sort(np.where(where, values, np.inf)), middle, -1).mean(-1)


def percentiles(values: np.ndarray, *percents: float) -> np.ndarray:
    """As (..., percents), in double precision."""
    last = values.shape[-1] - 1
    wholes, parts = zip(*(divmod(percent * last / 100, 1) for percent in percents))
    around = ranked(values, [min(int(k) + step, last) for k in wholes for step in (0, 1)])
    low = around[..., ::2].astype(float)
    return low + (around[..., 1::2] - low) * parts


def ranked(values: np.ndarray, ranks: Sequence[int]) -> np.ndarray:
    """The floats that sorting would put at these places, or NaN if there are none."""
    if not values.shape[-1]:
        return np.full((*values.shape[:-1], len(ranks)), np.nan, values.dtype)
    rows = values.copy().reshape(-1, values.shape[-1])
    places = np.array(ranks, np.int64)
    _settle(rows, places)
    return rows.take(places, 1).reshape(*values.shape[:-1], len(places))


def _sort(rows: np.ndarray, _: np.ndarray) -> None:
    rows.sort()


@kernel_or(_sort)
def _settle(rows: np.ndarray, places: np.ndarray) -> None:
    """Reorder each row until these places hold what sorting would put there (quickselect)."""
    chance, cuts = 1, np.empty(rows.shape[1] + 1, np.bool_)
    for index in range(len(rows)):
        row = rows[index]
        # NaN goes last.
        high = _to_front(row, 0, len(row), np.inf, True)
        # A cut is a place before which all is smaller than what follows, or equal to it.
        cuts[:] = False
        cuts[0] = cuts[high:] = True
        for place in places:
            low, high = place, place + 1
            while not cuts[low]:
                low -= 1
            while not cuts[high]:
                high += 1
            while high - low > 1:
                # Random pivots, so that no pattern in the ground can make this slow.
                chance = (chance * 1103515245 + 12345) & 0x7FFFFFFF
                pivot = row[low + (chance * (high - low) >> 31)]
                end = _to_front(row, low, high, pivot, False)
                if end == low:
                    end = _to_front(row, low, high, pivot, True)
                    cuts[low:end] = True
                    if place < end:
                        break
                cuts[end] = True
                low, high = (end, high) if place >= end else (low, end)


@subroutine
def _to_front(row: np.ndarray, low: int, high: int, pivot: float, or_equal: bool) -> int:
    """Move the values below the pivot to the front of a stretch, and return where they end."""
    stretch, end = row[low:high], 0
    for k in range(len(stretch)):
        # Swapping always is quicker than a branch that cannot be predicted.
        value = stretch[k]
        stretch[k] = stretch[end]
        stretch[end] = value
        end += (value <= pivot) if or_equal else (value < pivot)
    return low + end
