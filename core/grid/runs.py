"""Run-length coding, which is how a `TileMap` stores each of its tiles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..runtime.compiled import kernel_or
from .window import Window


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

    def paste(self, width: int, part: Window, target: np.ndarray, top: int, left: int) -> None:
        """Decode `part` of an array `width` wide into a zeroed `target`, at (top, left)."""
        _paste(self.values, self.ends, width, tuple(map(int, part)), target, top, left)


def _paste_by_repeating(
    values: np.ndarray,
    ends: np.ndarray,
    width: int,
    part: tuple[int, ...],
    target: np.ndarray,
    top: int,
    left: int,
) -> None:
    first, start, last, stop = part
    if len(values) > 1:
        lengths = np.diff(ends.clip(first * width, last * width), prepend=first * width)
        values = values.repeat(lengths).reshape(-1, width)[:, start:stop]
    target[top : top + last - first, left : left + stop - start] = values


@kernel_or(_paste_by_repeating)
def _paste(
    values: np.ndarray,
    ends: np.ndarray,
    width: int,
    part: tuple[int, ...],
    target: np.ndarray,
    top: int,
    left: int,
) -> None:
    first, start, last, stop = part
    run = 0
    for row in range(first, last):
        position, row_end = row * width + start, row * width + stop
        line, shift = target[top + row - first], left - position
        while position < row_end:
            while ends[run] <= position:
                run += 1
            end = min(ends[run], row_end)
            value, span = values[run], line[position + shift : end + shift]
            for k in range(len(span) if value else 0):
                span[k] = value
            position = end
