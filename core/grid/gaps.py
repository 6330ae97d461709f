"""Gaps in single bands of valid pixels: NaN in floats, and a value of each band in whole numbers.

`marks` gives that value for each band, or None for a band that has no gaps.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Optional

import numpy as np

Marks = Sequence[Optional[float]]


def incomplete(pixels: np.ndarray, valid: np.ndarray, marks: Marks) -> np.ndarray | None:
    """The valid pixels that lack some band, or None if there are none."""
    if pixels.dtype.kind == "f":
        found = np.isnan(pixels).any(0) if np.isnan(pixels.min(initial=0)) else None
    else:
        found = None
        for plane, mark in zip(pixels, marks):
            if mark is not None:
                here = plane == plane.dtype.type(mark)
                found = here if found is None else found | here
    return None if found is None or not (found := found & valid).any() else found


def with_nan(pixels: np.ndarray, valid: np.ndarray, marks: Marks) -> np.ndarray:
    """Whole numbers as floats, with NaN in the gaps."""
    values = pixels.astype(np.result_type(pixels, np.float32))
    for plane, mark in zip(values, marks):
        if mark is not None:
            plane[valid & (plane == mark)] = np.nan
    return values


def gaps_as_nan(pixels: np.ndarray, valid: np.ndarray, marks: Marks) -> np.ndarray:
    """Like `with_nan`, but floats, and whole numbers that have no gap, stay as they are."""
    if pixels.dtype.kind == "f" or incomplete(pixels, valid, marks) is None:
        return pixels
    return with_nan(pixels, valid, marks)


def one_mark(marks: Marks) -> float | None:
    """The mark for a file that can name only one. 0 is the likeliest to be a value in some band."""
    return max((m for m in marks if m is not None), key=lambda m: (m != 0, m), default=None)


def with_marks(
    whole: np.ndarray, values: np.ndarray, valid: np.ndarray, marks: Marks
) -> np.ndarray:
    """Mark the gaps of `values` in `whole`, their rounded copy, and move real values off a mark."""
    for plane, floats, mark in zip(whole, values, marks):
        if mark is not None:
            plane[valid & (plane == mark)] = mark + (-1 if mark == np.iinfo(plane.dtype).max else 1)
            plane[np.isnan(floats)] = mark
    return whole
