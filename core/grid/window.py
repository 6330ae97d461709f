"""The window: a rectangle of pixels or cells, by which every stage asks for part of an image."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..runtime import shapely2 as shapely


class Window(NamedTuple):
    """Rows `top` to `bottom` and columns `left` to `right`. As in a slice, ends are excluded."""

    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def tile(cls, row: int, col: int, size: int) -> Window:
        return cls(row * size, col * size, (row + 1) * size, (col + 1) * size)

    @property
    def height(self) -> int:
        return max(self.bottom - self.top, 0)

    @property
    def width(self) -> int:
        return max(self.right - self.left, 0)

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def area(self) -> int:
        top, left, bottom, right = self
        return (bottom - top) * (right - left) if bottom > top and right > left else 0

    @property
    def box(self) -> shapely.Polygon:
        """The window as a shape in (column, row) coordinates."""
        return shapely.box(self.left, self.top, self.right, self.bottom)

    def __and__(self, other: Window) -> Window:
        """The shared part, whose area is 0 if there is none."""
        (top, left, bottom, right), (a, b, c, d) = self, other
        # Spelt out, as this is the most called function of all.
        return Window(
            top if top > a else a,
            left if left > b else b,
            bottom if bottom < c else c,
            right if right < d else d,
        )

    def __or__(self, other: Window) -> Window:
        """The smallest window that holds both."""
        return Window(*map(min, self[:2], other[:2]), *map(max, self[2:], other[2:]))

    def grown(self, by: int) -> Window:
        return Window(self.top - by, self.left - by, self.bottom + by, self.right + by)

    def shifted(self, rows: int, cols: int) -> Window:
        return Window(self.top + rows, self.left + cols, self.bottom + rows, self.right + cols)

    def coarser(self, factor: int) -> Window:
        """The cells of `factor` x `factor` pixels that this window touches."""
        top, left, bottom, right = self
        return Window(top // factor, left // factor, -(-bottom // factor), -(-right // factor))

    def finer(self, factor: int) -> Window:
        """The pixels under a window of cells."""
        top, left, bottom, right = self
        return Window(top * factor, left * factor, bottom * factor, right * factor)

    def within(self, outer: Window) -> tuple[slice, slice]:
        """The index of this window in a 2-D array that covers `outer`."""
        top, left = self.top - outer.top, self.left - outer.left
        return slice(top, top + self.height), slice(left, left + self.width)

    def crop(self, array: np.ndarray, outer: Window) -> np.ndarray:
        """A view of this window in an array whose last two axes cover `outer`."""
        rows, cols = self.within(outer)
        return array[..., rows, cols]

    def tiles(self, size: int) -> list[tuple[int, int]]:
        """The row and column of each tile that this window touches."""
        if not self.area:
            return []
        top, left, bottom, right = self.coarser(size)
        return [(row, col) for row in range(top, bottom) for col in range(left, right)]

    def around(self, mask: np.ndarray) -> Window:
        """The smallest window that holds the true pixels of a mask over this one."""
        rows, cols = np.flatnonzero(mask.any(1)), np.flatnonzero(mask.any(0))
        if not len(rows):
            return Window(self.top, self.left, self.top, self.left)
        box = Window(int(rows[0]), int(cols[0]), int(rows[-1]) + 1, int(cols[-1]) + 1)
        return box.shifted(self.top, self.left)
