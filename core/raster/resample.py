"""Moving arrays between pixels and coarser cells. A cell of factor f covers f x f pixels."""

from __future__ import annotations

import numpy as np

from ..compiled import kernel_or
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
    above, below, down = stencil(
        np.arange(window.top, window.bottom), factor, frame.top, frame.height
    )
    before, after, across = stencil(
        np.arange(window.left, window.right), factor, frame.left, frame.width
    )
    rows = cells[..., above[0] : below[-1] + 1, :]
    start = rows.take(before, -1)
    rows = start + (rows.take(after, -1) - start) * across
    planes = rows.reshape(-1, *rows.shape[-2:])
    result = _between_rows(planes, above - above[0], below - above[0], down)
    return result.reshape(*cells.shape[:-2], *window.shape)


def interpolate_at(
    cells: np.ndarray, frame: Window, factor: float, places: np.ndarray
) -> np.ndarray:
    """The same at n places (column, row), giving (..., n)."""
    above, below, down = stencil(places[:, 1] - 0.5, factor, frame.top, frame.height)
    before, after, across = stencil(places[:, 0] - 0.5, factor, frame.left, frame.width)
    upper, lower = (
        cells[..., row, before] + (cells[..., row, after] - cells[..., row, before]) * across
        for row in (above, below)
    )
    return upper + (lower - upper) * down


def stencil(
    pixels: np.ndarray, factor: float, origin: int, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For pixels along one axis: the cells on either side, and the second cell's weight."""
    position = (pixels + 0.5) / factor - 0.5
    position = position.clip(origin, origin + count - 1)
    whole = np.floor(position)
    before = whole.astype(np.intp) - origin
    return before, np.minimum(before + 1, count - 1), (position - whole).astype(np.float32)


def _between_rows_by_taking(
    planes: np.ndarray, above: np.ndarray, below: np.ndarray, down: np.ndarray
) -> np.ndarray:
    upper = planes.take(above, 1)
    return upper + (planes.take(below, 1) - upper) * down[:, None]


@kernel_or(_between_rows_by_taking)
def _between_rows(
    planes: np.ndarray, above: np.ndarray, below: np.ndarray, down: np.ndarray
) -> np.ndarray:
    result = np.empty((len(planes), len(down), planes.shape[2]), planes.dtype)
    for plane in range(len(planes)):
        for y in range(len(down)):
            upper, lower, line, weight = (
                planes[plane, above[y]],
                planes[plane, below[y]],
                result[plane, y],
                down[y],
            )
            for x in range(len(line)):
                line[x] = upper[x] + (lower[x] - upper[x]) * weight
    return result
