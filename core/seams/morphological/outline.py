"""A first flood on a reduced copy, which leaves only a band along the seams to flood in pixels.

The reduced surface has lost the ridges of noise and fine texture, so the seams keep to the edges
that matter and are shorter. It also spares most of the flood, which is slow without numba.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import numpy as np
from numpy.typing import DTypeLike
from scipy import ndimage

from ...grid.resample import repeat
from ...grid.strips import strips
from ...grid.window import Window
from ...runtime.job import checkpoint
from .flood import FREE, WALL, flood

#: The side of the reduced copy's cells, and the cells on each side of a seam that stay free.
FACTOR, BAND = 4, 1
#: The cells that are handled at once.
STRIP = 1 << 15

#: Gives working space over a window.
Blank = Callable[[Window, DTypeLike], np.ndarray]


def mark_far_from_seams(state: np.ndarray, surface: np.ndarray, blank: Blank) -> None:
    """Turn the free pixels of `state` into markers, except near seams and the overlap's rim."""
    box = Window(0, 0, *state.shape)
    cells = box.coarser(FACTOR).grown(1)
    owners, heights, whole = (blank(cells, kind) for kind in (np.int16, np.uint16, np.uint8))
    for strip in strips(cells, STRIP):
        checkpoint()
        around = strip.finer(FACTOR).grown(1)
        states = _read(state, around, WALL)
        free = states == FREE
        touching = free[:-2, 1:-1] | free[2:, 1:-1] | free[1:-1, :-2] | free[1:-1, 2:]
        states, free = states[1:-1, 1:-1], free[1:-1, 1:-1]
        markers = _reduced(np.where(touching & ~free, states, np.int16(WALL)), np.maximum)
        counts = _reduced(free.view(np.uint8), np.add)
        sums = _reduced(_read(surface, strip.finer(FACTOR), 0) * free, np.add)
        strip.crop(owners, cells)[:] = np.where((markers == WALL) & (counts > 0), FREE, markers)
        strip.crop(heights, cells)[:] = sums // np.maximum(counts, 1)
        strip.crop(whole, cells)[:] = counts == FACTOR**2
    flood(owners, heights, lambda kind: blank(cells, kind))
    for strip in strips(box.coarser(FACTOR), STRIP):
        checkpoint()
        around = strip.grown(BAND)
        labels = _read(owners, around.shifted(1, 1), WALL).astype(np.int32)
        walls, labels = labels == WALL, abs(labels)
        highest = ndimage.maximum_filter(labels * ~walls, 2 * BAND + 1)
        sure = ndimage.minimum_filter(labels, 2 * BAND + 1) == highest
        labels = strip.crop(labels * sure, around) * strip.crop(whole, cells)
        pixels = strip.finer(FACTOR) & box
        pixels.crop(state, box)[:] -= repeat(labels.astype(np.int16), strip, FACTOR, pixels)


def _read(values: np.ndarray, window: Window, beyond: int) -> np.ndarray:
    frame = Window(0, 0, *values.shape)
    read, part = np.full(window.shape, beyond, values.dtype), window & frame
    part.crop(read, window)[:] = part.crop(values, frame)
    return read


def _reduced(values: np.ndarray, merge: np.ufunc) -> np.ndarray:
    """Merge each cell's pixels. Sixteen heights still fit in their type when they are added."""
    rows = reduce(merge, (values[k::FACTOR] for k in range(FACTOR)))
    return reduce(merge, (rows[:, k::FACTOR] for k in range(FACTOR)))
