"""Reduced copies of scenes: what balancing and the coarse seam search work on.

A reduced copy is one float32 array. Its planes are each band's mean, then the variance inside the
cell (averaged over bands), then the share of the cell's pixels that these were taken from.
"""

from __future__ import annotations

from functools import reduce as reduce_with

import numpy as np

from ..compiled import kernel_or
from .resample import quarters

MEANS, VARIANCE, SHARE = slice(0, -2), -2, -1


def reduce(pixels: np.ndarray, valid: np.ndarray, factor: int) -> np.ndarray:
    """Summarise (bands, rows, columns) in cells. Both sides must be multiples of `factor`."""
    bands, height, width = pixels.shape
    cells = np.empty((bands + 2, height // factor, width // factor), np.float32)
    if pixels.dtype.kind == "f":
        valid = valid & np.isfinite(pixels).all(0)
        pixels = np.where(valid, pixels, 0)
    # Few types, so that few versions are compiled.
    kind = pixels.dtype if pixels.dtype == np.uint8 else np.float32
    _reduce(np.ascontiguousarray(pixels, kind), np.ascontiguousarray(valid), factor, cells)
    return cells


def halve(cells: np.ndarray) -> np.ndarray:
    """Merge cells 2 x 2, as if they had been reduced by twice the factor."""
    parts = quarters(cells)
    share = sum(part[SHARE] for part in parts)
    weights = [part[SHARE] / np.maximum(share, np.float32(1e-12)) for part in parts]
    merged = np.empty(parts[0].shape, np.float32)
    merged[MEANS] = sum(weight * part[MEANS] for weight, part in zip(weights, parts))
    merged[VARIANCE] = sum(
        weight * (part[VARIANCE] + np.square(part[MEANS] - merged[MEANS]).mean(0))
        for weight, part in zip(weights, parts)
    )
    merged[SHARE] = share / 4
    return merged


def _reduce_by_slices(
    pixels: np.ndarray, valid: np.ndarray, factor: int, cells: np.ndarray
) -> None:
    def sums(plane: np.ndarray) -> np.ndarray:
        rows = plane.reshape(-1, factor, plane.shape[1]).sum(1, dtype=np.float64)
        return reduce_with(np.add, (rows[:, k::factor] for k in range(factor)))

    counted = sums(valid)
    scale = 1 / np.maximum(counted, 1)
    cells[VARIANCE], cells[SHARE] = 0, counted / factor**2
    for band, plane in enumerate(pixels):
        plane = plane * valid
        squares = np.square(plane, dtype=np.uint16 if plane.dtype == np.uint8 else np.float64)
        cells[band] = mean = sums(plane) * scale
        cells[VARIANCE] += np.maximum(sums(squares) * scale - mean * mean, 0) / len(pixels)


@kernel_or(_reduce_by_slices)
def _reduce(pixels: np.ndarray, valid: np.ndarray, factor: int, cells: np.ndarray) -> None:
    bands, _, width = pixels.shape
    count, total, squares = np.empty(width), np.empty(width), np.empty(width)
    counted = np.empty(cells.shape[2])
    for row in range(cells.shape[1]):
        # Sum down the columns first: those loops vectorise.
        count[:] = 0
        for y in range(row * factor, (row + 1) * factor):
            for x in range(width):
                count[x] += valid[y, x]
        for col in range(cells.shape[2]):
            counted[col] = 0
            for x in range(col * factor, (col + 1) * factor):
                counted[col] += count[x]
            cells[bands, row, col] = 0
            cells[bands + 1, row, col] = counted[col] / factor**2
        for band in range(bands):
            total[:] = 0
            squares[:] = 0
            for y in range(row * factor, (row + 1) * factor):
                for x in range(width):
                    value = np.float64(pixels[band, y, x]) * valid[y, x]
                    total[x] += value
                    squares[x] += value * value
            for col in range(cells.shape[2]):
                mean = power = 0.0
                for x in range(col * factor, (col + 1) * factor):
                    mean += total[x]
                    power += squares[x]
                scale = 1 / max(counted[col], 1)
                mean *= scale
                cells[band, row, col] = mean
                cells[bands, row, col] += max(power * scale - mean * mean, 0) / bands
