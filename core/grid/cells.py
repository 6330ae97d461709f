"""Reduced copies: scenes averaged in cells, for balancing and the coarse seam search to work on.

A reduced copy is one float32 array. Its planes are each band's mean, then the variance inside the
cell (averaged over bands), then the share of the cell's pixels that these were taken from.
"""

from __future__ import annotations

from functools import reduce as reduce_with

import numpy as np

from ..runtime.compiled import kernel_or, subroutine
from .resample import quarters

MEANS, VARIANCE, SHARE = slice(0, -2), -2, -1
LEAST_SHARE = np.float32(1e-12)


def reduce(pixels: np.ndarray, valid: np.ndarray, factor: int) -> np.ndarray:
    """Summarise (bands, rows, columns) in cells. Both sides must be multiples of `factor`."""
    bands, height, width = pixels.shape
    cells = np.empty((bands + 2, height // factor, width // factor), np.float32)
    if pixels.dtype.kind == "f":
        valid = valid & np.isfinite(pixels).all(0)
        pixels = np.where(valid, pixels, 0)
    # numba compiles a version for each type, so all but bytes are passed as float32.
    kind = pixels.dtype if pixels.dtype == np.uint8 else np.float32
    # The squares of up to 16 x 16 bytes sum exactly in float32, which is faster than float64.
    columns = np.empty((2, width), np.float32 if kind == np.uint8 and factor <= 16 else np.float64)
    _reduce(np.ascontiguousarray(pixels, kind), np.ascontiguousarray(valid), factor, cells, columns)
    return cells


def halve(cells: np.ndarray) -> np.ndarray:
    """Merge cells 2 x 2, as if they had been reduced by twice the factor."""
    merged = np.empty((len(cells), cells.shape[1] // 2, cells.shape[2] // 2), np.float32)
    _halve(np.ascontiguousarray(cells, np.float32), merged)
    return merged


def _halve_by_quarters(cells: np.ndarray, merged: np.ndarray) -> None:
    parts = [np.ascontiguousarray(part) for part in quarters(cells)]
    share = sum(part[SHARE] for part in parts)
    weights = [part[SHARE] / np.maximum(share, LEAST_SHARE) for part in parts]
    merged[MEANS] = sum(weight * part[MEANS] for weight, part in zip(weights, parts))
    merged[VARIANCE] = sum(
        weight * (part[VARIANCE] + np.square(part[MEANS] - merged[MEANS]).mean(0))
        for weight, part in zip(weights, parts)
    )
    merged[SHARE] = share / 4


@kernel_or(_halve_by_quarters)
def _halve(cells: np.ndarray, merged: np.ndarray) -> None:
    bands, width = len(cells) - 2, merged.shape[2]
    parts = np.empty((4, len(cells), width), np.float32)
    weights, spread = np.empty((4, width), np.float32), np.empty(width, np.float32)
    merged[:] = 0
    for row in range(merged.shape[1]):
        share, variance = merged[SHARE, row], merged[VARIANCE, row]
        for down in range(2):
            for plane in range(len(cells)):
                line = cells[plane, 2 * row + down]
                even, odd = parts[2 * down, plane], parts[2 * down + 1, plane]
                for x in range(width):
                    even[x], odd[x] = line[2 * x], line[2 * x + 1]
        for part in range(4):
            for x in range(width):
                share[x] += parts[part, bands + 1, x]
        for part in range(4):
            for x in range(width):
                weights[part, x] = parts[part, bands + 1, x] / max(share[x], LEAST_SHARE)
            for band in range(bands):
                for x in range(width):
                    merged[band, row, x] += weights[part, x] * parts[part, band, x]
        for part in range(4):
            spread[:] = 0
            for band in range(bands):
                for x in range(width):
                    apart = parts[part, band, x] - merged[band, row, x]
                    spread[x] += apart * apart
            for x in range(width):
                inside = parts[part, bands, x] + spread[x] / np.float32(bands)
                variance[x] += weights[part, x] * inside
        for x in range(width):
            share[x] /= np.float32(4)


def _reduce_by_slices(
    pixels: np.ndarray, valid: np.ndarray, factor: int, cells: np.ndarray, _: np.ndarray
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
def _reduce(
    pixels: np.ndarray, valid: np.ndarray, factor: int, cells: np.ndarray, columns: np.ndarray
) -> None:
    """`columns` is room for two rows of sums, in a type that holds them exactly."""
    bands, _, width = pixels.shape
    total, squares, exact = columns[0], columns[1], columns.dtype.type
    sums, powers, scale = np.empty((3, cells.shape[2]))
    for row in range(cells.shape[1]):
        # Sum down the columns first: those loops vectorise.
        total[:] = 0
        for y in range(row * factor, (row + 1) * factor):
            for x in range(width):
                total[x] += exact(valid[y, x])
        _sum_across(total, factor, sums)
        for col in range(len(sums)):
            cells[bands, row, col], cells[bands + 1, row, col] = 0, sums[col] / factor**2
            scale[col] = 1 / max(sums[col], 1)
        for band in range(bands):
            columns[:] = 0
            for y in range(row * factor, (row + 1) * factor):
                line, known = pixels[band, y], valid[y]
                for x in range(width):
                    value = exact(line[x]) * exact(known[x])
                    total[x] += value
                    squares[x] += value * value
            _sum_across(total, factor, sums)
            _sum_across(squares, factor, powers)
            means, variance = cells[band, row], cells[bands, row]
            for col in range(len(sums)):
                means[col] = mean = sums[col] * scale[col]
                variance[col] += max(powers[col] * scale[col] - mean * mean, 0) / bands


@subroutine
def _sum_across(columns: np.ndarray, factor: int, sums: np.ndarray) -> None:
    if factor == 4:
        # The usual case, spelled out so that it vectorises.
        for k in range(len(sums)):
            sums[k] = columns[4 * k] + columns[4 * k + 1] + columns[4 * k + 2] + columns[4 * k + 3]
    else:
        for k in range(len(sums)):
            sums[k] = columns[k * factor : (k + 1) * factor].sum()
