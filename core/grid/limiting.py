"""Keeping computed values possible: classes stay codes, and measurements do not overshoot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

#: The lowest and highest value of some bands, by their index.
Ranges = Mapping[int, tuple[float, float]]


def ranges_of(pixels: np.ndarray, valid: np.ndarray, bands: Sequence[int]) -> Ranges:
    """`valid` must leave out the pixels that are NaN."""
    if not (bands and valid.any()):
        return {}
    values = {k: pixels[k] if valid.all() else pixels[k][valid] for k in bands}
    return {k: (float(plane.min()), float(plane.max())) for k, plane in values.items()}


def widened(first: Ranges, second: Ranges) -> Ranges:
    """The ranges that hold both."""
    shared = {k: (*first[k], *second[k]) for k in first if k in second}
    return {**first, **second, **{k: (min(ends), max(ends)) for k, ends in shared.items()}}


def keep_possible(
    resampled: np.ndarray,
    source: np.ndarray,
    valid: np.ndarray,
    nearest: np.ndarray,
    classes: Sequence[int],
    bounded: Sequence[int],
    reach: int,
) -> None:
    """Correct some bands of `resampled` in place.

    `nearest` is the flat index of the source pixel under each resampled one. Bands in `classes`
    take its value. Those in `bounded` are held to the range of the valid pixels within `reach`.
    """
    for k in classes:
        resampled[k] = source[k].take(nearest)
    for k in bounded:
        plane = np.where(valid, source[k], resampled.dtype.type(np.nan))
        low, high = (_around(plane, reach, extreme).take(nearest) for extreme in (np.fmin, np.fmax))
        np.copyto(resampled[k], low, where=resampled[k] < low)
        np.copyto(resampled[k], high, where=resampled[k] > high)


def _around(plane: np.ndarray, reach: int, extreme: np.ufunc) -> np.ndarray:
    """The extreme of each pixel's square. Unlike scipy's filters, this passes over NaN."""
    for turn in (np.asarray, np.transpose):
        before, plane = turn(plane), plane.copy()
        after = turn(plane)
        for shift in range(1, reach + 1):
            extreme(after[shift:], before[:-shift], out=after[shift:])
            extreme(after[:-shift], before[shift:], out=after[:-shift])
    return plane
