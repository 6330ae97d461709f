"""Means over a square around each cell, for a whole stack of small planes in one call."""

from __future__ import annotations

import numpy as np
from scipy import ndimage


def box_mean(planes: np.ndarray, size: int, mode: str = "reflect") -> np.ndarray:
    """Over the last two axes. `mode` says what lies beyond the edges, as in scipy.ndimage."""
    means = ndimage.uniform_filter1d(planes, size, -2, np.empty_like(planes), mode)
    return ndimage.uniform_filter1d(means, size, -1, means, mode)
