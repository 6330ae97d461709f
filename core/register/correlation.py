"""Normalised cross-correlation of many windows at once, to find tie points to under a pixel."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..runtime.primed import fft
from .corners import largest_near
from .grey import Grey

#: How many pixels of search blocks are worked on at once.
BATCH_PIXELS = 200_000
#: A window with less than this share of its block's usual variance is flat.
FLAT = 1e-4
#: A peak at the search block's edge loses this much correlation, to favour the predicted place.
PULL = 0.05
#: The width of the ring that confirms a match, in pixels.
RING = 6


def surfaces(windows: np.ndarray, blocks: Grey) -> np.ndarray:
    """The correlation of each window at every place where it fits wholly inside its block.

    Both are stacks; a single block serves every window. The result is -1 where either side is
    flat or the block lacks data.
    """
    size = windows.shape[1:]
    windows = (windows - windows.mean((1, 2), keepdims=True)).astype(np.float32)
    windows /= np.sqrt(np.square(windows).sum((1, 2), keepdims=True)).clip(1e-20)
    whole = blocks.valid.all()
    if whole:
        values = (blocks.values - blocks.values.mean((1, 2), keepdims=True)).astype("f", copy=False)
    else:
        values = np.where(blocks.valid, blocks.values, 0).astype(np.float32, copy=False)
        known = blocks.valid.sum((1, 2), np.float32, keepdims=True).clip(1)
        values -= values.sum((1, 2), keepdims=True) / known
        values *= blocks.valid
    area = size[0] * size[1]
    power = _sums(np.square(values), size)
    energy = power - np.square(_sums(values, size)) / area
    unusable = energy <= FLAT * power.mean((1, 2), keepdims=True) + 1e-12
    if not whole:
        unusable |= _sums((~blocks.valid).astype(np.float32), size) > 0
    energy[unusable] = 1
    result = _products(values, windows)
    result /= np.sqrt(energy)
    np.copyto(result, -1, where=unusable | ~windows.any((1, 2), keepdims=True))
    return result.clip(-1, 1, out=result)


def _products(blocks: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """The sum of products at every place where a window fits, by FFT.

    One axis is taken at a time, to skip the rows that are only padding.
    """
    height, width = np.subtract(blocks.shape[1:], windows.shape[1:]) + 1
    rows, cols = (fft.next_fast_len(side, True) for side in blocks.shape[1:])
    spectrum, other = (fft.fft(fft.rfft(stack, cols), rows, 1) for stack in (windows, blocks))
    np.conjugate(spectrum, out=spectrum)
    spectrum *= other
    return fft.irfft(fft.ifft(spectrum, axis=1, overwrite_x=True)[:, :height], cols)[..., :width]


def agreement_around(
    base: Grey, other: Grey, here: np.ndarray, there: np.ndarray, radius: int
) -> np.ndarray:
    """The correlation of slopes in a ring around each matched window.

    The search never saw the ring, so around a chance match it is about 0.
    """
    outer = radius + RING
    ours, theirs = base.chips(here.astype(int), outer), other.chips(there.astype(int), outer)
    usable = ours.valid & theirs.valid
    usable[:, RING:-RING, RING:-RING] = False
    sums = np.zeros((3, len(usable)))
    for ahead, behind in ((np.s_[:, 2:], np.s_[:, :-2]), (np.s_[:, :, 2:], np.s_[:, :, :-2])):
        both = usable[ahead] & usable[behind]
        a, b = (np.where(both, c.values[ahead] - c.values[behind], 0) for c in (ours, theirs))
        sums += [product.sum((1, 2)) for product in (a * b, a * a, b * b)]
    return sums[0] / np.sqrt(sums[1] * sums[2]).clip(1e-30)


def around_peaks(surface: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (column, row) of each square surface's peak from its centre, and the 3 x 3 around it.

    Of nearly equal peaks the most central wins. The 3 x 3 is -1 for a peak on the rim.
    """
    count, side, _ = surface.shape
    away = np.square(np.linspace(-1, 1, side, dtype=np.float32))
    merit = np.where(surface == largest_near(surface), surface - PULL * (away[:, None] + away), -2)
    row, col = np.divmod(merit.reshape(count, -1).argmax(1), side)
    inside = (np.minimum(row, col) > 0) & (np.maximum(row, col) < side - 1)
    steps = np.arange(-1, 2)
    near = surface[
        np.arange(count)[:, None, None],
        row.clip(1, side - 2)[:, None, None] + steps[:, None],
        col.clip(1, side - 2)[:, None, None] + steps,
    ]
    near[~inside] = -1
    return np.column_stack([col, row]) - side // 2, near


def summits(near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The peak of a quadric fitted to each 3 x 3, as an offset from its centre, and if it has one.

    There is none beside missing data or along a ridge.
    """
    near = near.astype(float)
    x, y = (near[:, 1, 2] - near[:, 1, 0]) / 2, (near[:, 2, 1] - near[:, 0, 1]) / 2
    xx, yy = near[:, 1] @ (1, -2, 1), near[:, :, 1] @ (1, -2, 1)
    xy = (near[:, 0, 0] + near[:, 2, 2] - near[:, 0, 2] - near[:, 2, 0]) / 4
    curvature = xx * yy - xy * xy
    fraction = np.column_stack([xy * y - yy * x, xy * x - xx * y]) / curvature.clip(1e-12)[:, None]
    sound = (curvature > 1e-12) & (abs(fraction).max(1) < 1) & (near.min((1, 2)) > -1)
    return fraction * sound[:, None], sound


def _sums(stack: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """The sum under every window that fits. Running totals would lose precision in float32."""
    _, height, width = stack.shape
    # Many small products: one large one would wake BLAS's own threads, which then spin.
    return _band(height, size[0]) @ stack @ _band(width, size[1]).T


@lru_cache(maxsize=32)
def _band(side: int, span: int) -> np.ndarray:
    """The matrix that sums each run of `span` values out of `side`."""
    places = side - span + 1
    return np.tri(places, side, span - 1, np.float32) - np.tri(places, side, -1, np.float32)
