"""Run-length coding, which is how a `TileMap` stores each of its tiles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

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

    @classmethod
    def filled(cls, value: int, size: int, dtype: DTypeLike) -> Runs:
        return cls(np.array([value], dtype), np.array([size], np.int32))

    def replaced(self, start: int, other: Runs) -> Runs:
        """These runs with others laid over them, from the flat position `start` on."""
        first = self.ends.searchsorted(start) + bool(start)
        last = self.ends.searchsorted(start + other.ends[-1], "right")
        values = np.concatenate([self.values[:first], other.values, self.values[last:]])
        cut = np.minimum(self.ends[:first], start)
        ends = np.concatenate([cut, other.ends + start, self.ends[last:]]).astype(np.int32)
        apart = np.append(values[:-1] != values[1:], True)
        return Runs(values[apart], ends[apart])

    @property
    def lengths(self) -> np.ndarray:
        lengths = self.ends.copy()
        lengths[1:] -= self.ends[:-1]
        return lengths

    def paste(self, width: int, part: Window, target: np.ndarray, top: int, left: int) -> None:
        """Decode `part` of an array `width` wide into a zeroed `target`, at (top, left)."""
        if len(self.values) == 1:
            target[top : top + part.height, left : left + part.width] = self.values[0]
        else:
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
    height, wide = last - first, stop - start
    low, high = ends.searchsorted((first * width + start, (last - 1) * width + stop - 1), "right")
    values = values[low : high + 1]
    if low < high:
        rows, cols = np.divmod(ends[low:high], width)
        # Where the runs end if the part is read as an array of its own.
        own_ends = (rows - first) * wide + np.minimum(np.maximum(cols - start, 0), wide)
        marks = np.concatenate(([0], own_ends, [height * wide]))
        # Python repeats bytes several times faster than `np.repeat` does numbers.
        items, lengths = values.view(f"V{values.itemsize}"), marks[1:] - marks[:-1]
        raw = b"".join(map(bytes.__mul__, items.tolist(), lengths.tolist()))
        values = np.frombuffer(raw, values.dtype).reshape(height, wide)
    target[top : top + height, left : left + wide] = values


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
    run, flat = 0, target.reshape(-1)
    for row in range(first, last):
        position, row_end = row * width + start, row * width + stop
        shift = (top + row - first) * target.shape[1] + left - position
        while position < row_end:
            while ends[run] <= position:
                run += 1
            value, end = values[run], min(ends[run], row_end)
            if value:
                for at in range(np.uint64(position + shift), np.uint64(end + shift)):
                    flat[at] = value
            position = end
