"""Moving arrays between pixels and coarser cells. A cell of factor f covers f x f pixels."""

from __future__ import annotations

import numpy as np

from .window import Window


def quarters(array: np.ndarray) -> tuple[np.ndarray, ...]:
    """The four pixels of each 2 x 2 cell, as four views. The last two axes must be even."""
    return tuple(array[..., row::2, col::2] for row in (0, 1) for col in (0, 1))


def repeat(cells: np.ndarray, frame: Window, factor: int, window: Window) -> np.ndarray:
    """Give each pixel of `window` the value of its cell. `cells` covers `frame`."""
    needed = window.coarser(factor)
    pixels = needed.crop(cells, frame).repeat(factor, -1).repeat(factor, -2)
    return window.crop(pixels, needed.finer(factor))


def interpolate(cells: np.ndarray, frame: Window, factor: float, window: Window) -> np.ndarray:
    """Interpolate bilinearly between cell centres, at each pixel of `window`.

    `cells` covers `frame`, and its rim is repeated beyond. Each result depends on the pixel's
    position alone, so neighbouring windows join exactly.
    """
    above, below, down = stencil(window.top, window.bottom, factor, frame.top, frame.height)
    before, after, across = stencil(window.left, window.right, factor, frame.left, frame.width)
    first, last = above[0], below[-1]
    rows = cells[..., first : last + 1, :]
    start = rows.take(before, -1)
    rows = start + (rows.take(after, -1) - start) * across
    result = np.diff(rows, axis=-2, append=rows[..., -1:, :]).take(above - first, -2)
    result *= down[:, None]
    result += rows.take(above - first, -2)
    return result


def stencil(
    start: int, stop: int, factor: float, origin: int, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For pixels along one axis: the cells on either side, and the second cell's weight."""
    position = (np.arange(start, stop) + 0.5) / factor - 0.5
    position = position.clip(origin, origin + count - 1)
    whole = np.floor(position)
    before = whole.astype(np.intp) - origin
    return before, np.minimum(before + 1, count - 1), (position - whole).astype(np.float32)
