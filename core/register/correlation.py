"""Normalised cross-correlation of many windows at once, with peaks to a fraction of a pixel."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..job import checkpoint
from .corners import largest_near
from .grey import Grey

#: How many pixels of search blocks are worked on at once.
BATCH_PIXELS = 200_000
#: A window with less than this share of its block's variance is flat.
FLAT = 1e-4
#: The correlation that a peak at the block's edge forfeits to one at the predicted place.
PULL = 0.05


def surfaces(windows: np.ndarray, blocks: Grey) -> np.ndarray:
    """The correlation of each window at every place where it fits wholly inside its block.

    Both are stacks; a single block serves every window. The result is -1 where either side is
    flat or the block lacks data.
    """
    size = windows.shape[1:]
    windows = (windows - windows.mean((1, 2), keepdims=True)).astype(np.float32)
    windows /= np.sqrt(np.square(windows).sum((1, 2), keepdims=True)).clip(1e-20)
    values = np.where(blocks.valid, blocks.values, 0).astype(np.float32)
    known = blocks.valid.sum((1, 2), np.float32, keepdims=True).clip(1)
    values = (values - values.sum((1, 2), keepdims=True) / known) * blocks.valid
    squares = np.square(values)
    area = size[0] * size[1]
    energy = _sums(squares, size) - np.square(_sums(values, size)) / area
    usable = energy > FLAT * area * squares.mean((1, 2), keepdims=True) + 1e-12
    if not blocks.valid.all():
        usable &= _sums((~blocks.valid).astype(np.float32), size) == 0
    shape = [fft.next_fast_len(side, True) for side in values.shape[1:]]
    spectrum = fft.rfft2(values, shape) * fft.rfft2(windows, shape).conj()
    products = fft.irfft2(spectrum, shape)[:, : energy.shape[1], : energy.shape[2]]
    usable = usable & windows.any((1, 2), keepdims=True)
    return np.where(usable, products / np.sqrt(energy.clip(1e-20)), np.float32(-1)).clip(-1, 1)


def track(
    base: Grey, other: Grey, pixels: np.ndarray, expected: np.ndarray, radius: int, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """Find windows of `base` in `other`, within `reach` pixels of their `expected` shifts.

    `pixels` holds the (column, row) index of each window's centre. Returns the shifts and their
    correlations, which are -1 where the block holds no peak.
    """
    shifts, scores = np.rint(expected).astype(float), np.full(len(pixels), -1.0)
    step = max(1, BATCH_PIXELS // (2 * (radius + reach) + 3) ** 2)
    for start in range(0, len(pixels), step):
        checkpoint()
        part = np.s_[start : start + step]
        around = base.chips(pixels[part], radius + 1)
        windows = around.values[:, 1:-1, 1:-1]
        blocks = other.chips(pixels[part] + shifts[part].astype(int), radius + reach + 1)
        found, score = peaks(surfaces(windows, blocks))
        # A window's own peak is lopsided, which would show as a shift between identical images.
        lean, own = peaks(surfaces(windows, around))
        shifts[part] += found - lean
        scores[part] = np.where(own > 0, score, -1)
    return shifts, scores


def peaks(surface: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (column, row) of each square surface's peak from its centre, and the peak's height.

    Of nearly equal peaks the most central wins. The height is -1 for a peak on the rim, beside
    missing data or along a ridge.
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
    ].astype(float)
    # The summit of the quadric through the peak's neighbours.
    x, y = (near[:, 1, 2] - near[:, 1, 0]) / 2, (near[:, 2, 1] - near[:, 0, 1]) / 2
    xx, yy = near[:, 1] @ (1, -2, 1), near[:, :, 1] @ (1, -2, 1)
    xy = (near[:, 0, 0] + near[:, 2, 2] - near[:, 0, 2] - near[:, 2, 0]) / 4
    curvature = xx * yy - xy * xy
    fraction = np.column_stack([xy * y - yy * x, xy * x - xx * y]) / curvature.clip(1e-12)[:, None]
    sound = inside & (curvature > 1e-12) & (abs(fraction).max(1) < 1) & (near.min((1, 2)) > -1)
    place = np.column_stack([col, row]) - side // 2 + fraction * sound[:, None]
    return place, np.where(sound, near[:, 1, 1], -1)


def _sums(stack: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """The sum under every window that fits. Running totals would lose precision in float32."""
    down, across = (
        np.tri(side - span + 1, side, span - 1, np.float32)
        - np.tri(side - span + 1, side, -1, np.float32)
        for side, span in zip(stack.shape[1:], size)
    )
    return down @ stack @ across.T
