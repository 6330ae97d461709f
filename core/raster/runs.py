"""Run-length coding of small arrays of whole numbers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..compiled import kernel


class Runs(NamedTuple):
    """An array in reading order, as values and the flat position where each run ends."""

    values: np.ndarray
    ends: np.ndarray

    @classmethod
    def encode(cls, array: np.ndarray) -> Runs:
        flat = array.ravel()
        last = np.append(np.flatnonzero(flat[1:] != flat[:-1]), flat.size - 1)
        return cls(flat[last], (last + 1).astype(np.int32))

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.ends, prepend=0)

    def paste(
        self, width: int, rows: slice, cols: slice, target: np.ndarray, top: int, left: int
    ) -> None:
        """Decode `[rows, cols]` of an array `width` wide into a zeroed `target` at (top, left)."""
        _paste(
            self.values,
            self.ends,
            width,
            rows.start,
            rows.stop,
            cols.start,
            cols.stop,
            target,
            top,
            left,
        )


@kernel
def _paste(
    values: np.ndarray,
    ends: np.ndarray,
    width: int,
    first_row: int,
    end_row: int,
    first_col: int,
    end_col: int,
    target: np.ndarray,
    top: int,
    left: int,
) -> None:
    run = 0
    for row in range(first_row, end_row):
        position, stop = row * width + first_col, row * width + end_col
        line, shift = target[top + row - first_row], left - position
        while position < stop:
            while ends[run] <= position:
                run += 1
            end = min(ends[run], stop)
            if values[run]:
                line[position + shift : end + shift] = values[run]
            position = end
