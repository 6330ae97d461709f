"""Enlarging an array of coarse cells to pixels, by repeating or by interpolating its values."""

from __future__ import annotations

import numpy as np

from ..runtime.compiled import kernel_or, subroutine
from .window import Window

SET, MULTIPLY, ADD = range(3)


def quarters(array: np.ndarray) -> tuple[np.ndarray, ...]:
    """The four pixels of each 2 x 2 cell, as four views. The last two axes must be even."""
    return tuple(array[..., row::2, col::2] for row in (0, 1) for col in (0, 1))


def repeat(cells: np.ndarray, frame: Window, factor: int, window: Window) -> np.ndarray:
    """Give each pixel of `window` the value of its cell. `cells` covers `frame`."""
    needed = window.coarser(factor)
    rows = np.arange(window.top, window.bottom) // factor - needed.top
    cols = np.arange(window.left, window.right) // factor - needed.left
    # Unlike np.repeat, `take` releases the GIL, so other threads can run meanwhile.
    return needed.crop(cells, frame).take(cols, -1).take(rows, -2)


def interpolate(cells: np.ndarray, frame: Window, factor: float, window: Window) -> np.ndarray:
    """Interpolate bilinearly between cell centres, at each pixel of `window`.

    `cells` covers `frame`, and its rim is repeated beyond. Each result depends on the pixel's
    position alone, so neighbouring windows join exactly.
    """
    result = np.empty((*cells.shape[:-2], *window.shape), np.result_type(cells, np.float32))
    interpolate_into(result, SET, cells, frame, factor, window)
    return result


def interpolate_into(
    result: np.ndarray, how: int, cells: np.ndarray, frame: Window, factor: float, window: Window
) -> None:
    """SET a contiguous array to what `interpolate` gives, MULTIPLY it by that, or ADD that."""
    planes = np.ascontiguousarray(cells, np.result_type(cells, np.float32))
    corners = tuple(map(int, (*frame[:2], *window[:2])))
    if result.size:
        flat = planes.reshape(-1, *planes.shape[-2:]), result.reshape(-1, *window.shape)
        _interpolate(*flat, float(factor), corners, how)


def interpolate_at(
    cells: np.ndarray, frame: Window, factor: float, places: np.ndarray
) -> np.ndarray:
    """Like `interpolate`, but at n places (column, row), giving (..., n)."""
    above, below, down = stencil(places[:, 1] - 0.5, factor, frame.top, frame.height)
    before, after, across = stencil(places[:, 0] - 0.5, factor, frame.left, frame.width)
    flat, width = cells.reshape(*cells.shape[:-2], -1), cells.shape[-1]
    starts, ends = (
        flat.take(np.array([above, below]) * width + col, -1) for col in (before, after)
    )
    upper, lower = np.moveaxis(starts + (ends - starts) * across, -2, 0)
    return upper + (lower - upper) * down


def stencil(
    pixels: np.ndarray, factor: float, origin: int, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For pixels along one axis: the cells on either side, and the second cell's weight."""
    position = (pixels + 0.5) / factor - 0.5
    position = np.minimum(np.maximum(position, origin), origin + count - 1)
    whole = np.floor(position)
    before = whole.astype(np.intp) - origin
    return before, np.minimum(before + 1, count - 1), (position - whole).astype(np.float32)


def _interpolate_by_taking(
    planes: np.ndarray, result: np.ndarray, factor: float, corners: tuple[int, ...], how: int
) -> None:
    (above, below, down), (before, after, across) = (
        stencil(corners[2 + k] + np.arange(result.shape[1 + k]), factor, corners[k], count)
        for k, count in enumerate(planes.shape[1:])
    )
    rows = planes[:, above[0] : below[-1] + 1]
    start = rows.take(before, -1)
    rows = start + (rows.take(after, -1) - start) * across
    upper = rows.take(above - above[0], 1)
    steps = (rows.take(below - above[0], 1) - upper) * down[:, None]
    if how == SET:
        np.add(upper, steps, out=result)
    else:
        (np.add if how == ADD else np.multiply)(result, upper + steps, out=result)


@subroutine
def _stencil_at(pixel: int, factor: float, origin: int, count: int) -> tuple[int, int, np.float32]:
    position = min(max((pixel + 0.5) / factor - 0.5, origin), origin + count - 1)
    whole = int(np.floor(position))
    return whole - origin, min(whole - origin + 1, count - 1), np.float32(position - whole)


@subroutine
def _between(start: float, end: float, share: np.float32) -> np.floating:
    return start + (end - start) * share


@kernel_or(_interpolate_by_taking)
def _interpolate(
    planes: np.ndarray, result: np.ndarray, factor: float, corners: tuple[int, ...], how: int
) -> None:
    """`corners` is the top and left of the planes' cells, and then of the result's pixels."""
    cells_top, cells_left, top, left = corners
    width = result.shape[2]
    sides, across = np.empty((2, width), np.uint32), np.empty(width, np.float32)
    for x in range(width):
        sides[0, x], sides[1, x], across[x] = _stencil_at(
            left + x, factor, cells_left, planes.shape[2]
        )
    # The two rows of cells in use, already interpolated across. Row r is kept in lines[r % 2].
    lines, held = np.empty((2, width), planes.dtype), np.empty(2, np.int64)
    for plane in range(len(planes)):
        held[:] = -1
        for y in range(result.shape[1]):
            above, below, down = _stencil_at(top + y, factor, cells_top, planes.shape[1])
            for row in range(above, below + 1):
                if held[row & 1] != row:
                    held[row & 1] = row
                    for x in range(width):
                        ends = planes[plane, row, sides[0, x]], planes[plane, row, sides[1, x]]
                        lines[row & 1, x] = _between(ends[0], ends[1], across[x])
            upper, lower = above & 1, below & 1
            # One loop for each, as a choice within a loop would keep it from vectorising.
            for x in range(width if how == SET else 0):
                result[plane, y, x] = _between(lines[upper, x], lines[lower, x], down)
            for x in range(width if how == MULTIPLY else 0):
                result[plane, y, x] *= _between(lines[upper, x], lines[lower, x], down)
            for x in range(width if how == ADD else 0):
                result[plane, y, x] += _between(lines[upper, x], lines[lower, x], down)
