"""`Grey`, the one-band image with a validity mask that all matching works on.

Points are (n, 2) arrays of (column, row), with (0, 0) at the top left corner of the first pixel.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage


class Grey(NamedTuple):
    """One band of any type and scale, and where it holds data."""

    values: np.ndarray
    valid: np.ndarray

    def standardised(self) -> Grey:
        """As float32 with mean 0 and deviation 1, and 0 where there is no data."""
        valid = self.valid & np.isfinite(self.values)
        values = np.zeros(valid.shape, np.result_type(self.values, np.float32))
        if count := np.count_nonzero(valid):
            np.copyto(values, self.values, where=valid)
            values -= values.sum() / count
            values *= valid
            values /= np.sqrt(np.square(values).sum() / count) or 1
        return Grey(values.astype(np.float32, copy=False), valid)

    def reduced(self, factor: int) -> Grey:
        """The means of whole cells of `factor` x `factor` pixels."""
        if factor == 1:
            return self
        rows, cols = (side // factor for side in self.valid.shape)
        cut, cells = np.s_[: rows * factor, : cols * factor], (rows, factor, cols, factor)
        values = self.values[cut].reshape(cells).mean(1, np.float32).mean(2)
        return Grey(values, self.valid[cut].reshape(cells).all(1).all(2))

    def warped(self, matrix: np.ndarray, shape: tuple[int, ...]) -> Grey:
        """Resample into a frame of this shape, whose points `matrix` takes to this image's."""
        centres = np.indices(shape, np.float32)[::-1].reshape(2, -1).T + 0.5
        places = (project(matrix, centres) - 0.5).T[::-1].reshape(2, *shape)
        holed = np.where(self.valid, self.values, np.nan).astype(np.float32)
        values = ndimage.map_coordinates(holed, places, order=1, cval=np.nan)
        return Grey(np.nan_to_num(values), np.isfinite(values))

    def chips(self, pixels: np.ndarray, radius: int) -> Grey:
        """A stack of the squares around whole (column, row) indices, which may lie outside."""
        side, (height, width) = 2 * radius + 1, self.valid.shape
        corners = pixels - radius
        fitted = corners.clip(0, (max(width - side, 0), max(height - side, 0)))
        if min(height, width) < side:
            return self._gathered(corners, side)
        cols, rows = fitted.T
        chips = Grey(*(sliding_window_view(plane, (side, side))[rows, cols] for plane in self))
        outside = (fitted != corners).any(1)
        if outside.any():
            chips.values[outside], chips.valid[outside] = self._gathered(corners[outside], side)
        return chips

    def _gathered(self, corners: np.ndarray, side: int) -> Grey:
        """Chips pixel by pixel, which is slower but can leave the image."""
        (height, width), steps = self.valid.shape, np.arange(side)
        rows, cols = corners[:, 1, None, None] + steps[:, None], corners[:, 0, None, None] + steps
        index = rows.clip(0, height - 1) * width + cols.clip(0, width - 1)
        inside = ((rows >= 0) & (rows < height)) & ((cols >= 0) & (cols < width))
        return Grey(self.values.take(index), self.valid.take(index) & inside)


def project(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Apply a 3 x 3 projective transform to points."""
    mapped = points @ matrix[:, :2].T + matrix[:, 2]
    return mapped[:, :2] / mapped[:, 2:]
