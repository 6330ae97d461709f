"""Sets of pixels, such as what each scene has won, kept on disk for the morphological method.

A set is a table of runs, (n, 4): row, first column, end column, value. No two runs share a pixel.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...files.planefile import PlaneFile
from ...grid.window import Window

ROW, START, STOP, VALUE = range(4)


@dataclass(frozen=True)
class RunFile:
    """The first `count` runs of a file that only grows, so what it reads never changes."""

    path: Path
    count: int = 0

    def plus(self, runs: np.ndarray) -> RunFile:
        grown = replace(self, count=self.count + len(runs))
        if not self.count:
            grown._file.clear()
        grown._file.append(runs[None])
        return grown

    def read(self, first: int = 0) -> np.ndarray:
        return self._file.read(Window(first, 0, self.count, 4))[0]

    @property
    def _file(self) -> PlaneFile:
        return PlaneFile(self.path, Window(0, 0, self.count, 4), 1, np.dtype(np.int32))


def runs_of(planes: np.ndarray, keep: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """The runs of `keep` along which no plane changes, and the planes' (n, planes) values there."""
    begins = np.ones(window.shape, bool)
    np.not_equal(keep[:, 1:], keep[:, :-1], out=begins[:, 1:])
    for plane in planes:
        begins[:, 1:] |= plane[:, 1:] != plane[:, :-1]
    at = np.flatnonzero(begins)
    rows, cols = np.divmod(at, window.width)
    runs = np.c_[rows, cols, cols + np.diff(at, append=begins.size), np.zeros_like(at)]
    kept = keep[rows, cols]
    runs = runs[kept] + (window.top, window.left, window.left, 0)
    return runs.astype(np.int32), planes[:, rows[kept], cols[kept]].T


def box_of(runs: np.ndarray) -> Window:
    top, left = runs[:, :STOP].min(0).tolist()
    return Window(top, left, int(runs[:, ROW].max()) + 1, int(runs[:, STOP].max()))


def painted(tables: Iterable[np.ndarray], window: Window) -> np.ndarray:
    """The runs' values over a window, and 0 elsewhere."""
    top, left, bottom, right = window
    runs = np.concatenate([t[(t[:, ROW] >= top) & (t[:, ROW] < bottom)] for t in tables])
    runs = runs[(runs[:, START] < right) & (runs[:, STOP] > left)]
    ends = runs[:, START:VALUE].clip(left, right) - left + (runs[:, [ROW]] - top) * window.width
    order = ends[:, 0].argsort()
    values = np.zeros(2 * len(runs) + 1, np.int32)
    values[1::2] = runs[order, VALUE]
    lengths = np.diff(ends[order].ravel(), prepend=0, append=window.area)
    return values.repeat(lengths).reshape(window.shape)
