"""Moving an image by a fraction of a pixel: one filter down the columns, and one along the rows.

The values are those of GDAL's warper, which works pixel by pixel and takes ten times as long.
"""

from __future__ import annotations

import numpy as np

from ..runtime.compiled import kernel_or

KERNELS = ("near", "bilinear", "cubic")
#: A result needs this many more pixels before it, and after it, along each axis.
BEFORE, AFTER = 1, 2


def shifted(
    pixels: np.ndarray, valid: np.ndarray, fractions: tuple[float, float], kernel: str
) -> tuple[np.ndarray, np.ndarray]:
    """Sample (bands, rows, columns) `fractions` of a pixel further down and to the right.

    The result lacks the margins BEFORE and AFTER. A pixel is valid if the nearest one is. Beside an
    empty pixel, or a NaN in the same band, the value is bilinear between the known neighbours.
    """
    height, width = (side - BEFORE - AFTER for side in valid.shape)
    top, left = (BEFORE + (fraction >= 0.5) for fraction in fractions)
    nearest = np.s_[..., top : top + height, left : left + width]
    kind = np.result_type(pixels, np.float32)
    if kernel == "near":
        return pixels[nearest].astype(kind), valid[nearest].copy()
    values = np.empty((len(pixels), height, width), kind)
    weights = np.array([_weights(fraction, kernel) for fraction in fractions], kind)
    # Each type costs a compiled version, so all but bytes are passed as floats.
    _filter(
        np.ascontiguousarray(pixels, np.uint8 if pixels.dtype == np.uint8 else kind),
        weights,
        values,
    )
    spoiled = np.isnan(values) if pixels.dtype.kind == "f" else np.False_
    if not valid.all():
        spoiled = spoiled | ~_all_in_reach(valid) & valid[nearest]
    if spoiled.any():
        bands = spoiled.reshape(-1, height, width)
        rows, cols = np.divmod(np.flatnonzero(bands.any(0)), width)
        mended = _between_known(pixels, valid, rows + BEFORE, cols + BEFORE, fractions)
        mended[np.isnan(pixels[:, rows + top, cols + left])] = np.nan
        values[:, rows, cols] = np.where(bands[:, rows, cols], mended, values[:, rows, cols])
    return values, valid[nearest].copy()


def _weights(t: float, kernel: str) -> tuple[float, ...]:
    """For four pixels in a line, at the share `t` of the way from the second to the third."""
    if kernel == "bilinear":
        return 0, 1 - t, t, 0
    # Keys, "Cubic Convolution Interpolation for Digital Image Processing".
    s = 1 - t
    return -t * s * s / 2, 1 + t * t * (1.5 * t - 2.5), 1 + s * s * (1.5 * s - 2.5), -s * t * t / 2


def _all_in_reach(valid: np.ndarray) -> np.ndarray:
    rows = valid[:-3] & valid[1:-2] & valid[2:-1] & valid[3:]
    return rows[:, :-3] & rows[:, 1:-2] & rows[:, 2:-1] & rows[:, 3:]


def _between_known(
    pixels: np.ndarray,
    valid: np.ndarray,
    rows: np.ndarray,
    cols: np.ndarray,
    fractions: tuple[float, float],
) -> np.ndarray:
    """(bands, n) from the squares of 2 x 2 pixels that start at n places."""
    rows, cols = rows + np.c_[[0, 0, 1, 1]], cols + np.c_[[0, 1, 0, 1]]
    corners = pixels[:, rows, cols].astype(float)
    known = valid[rows, cols] & ~np.isnan(corners)
    weights = np.outer(*((1 - t, t) for t in fractions)).reshape(4, 1) * known
    return (np.where(known, corners, 0) * weights).sum(1) / np.maximum(weights.sum(1), 1e-30)


def _filter_by_slices(pixels: np.ndarray, weights: np.ndarray, result: np.ndarray) -> None:
    height, width = result.shape[1:]
    for plane, target in zip(pixels, result):
        plane = plane.astype(result.dtype, copy=False)
        rows = sum(plane[k : k + height] * weights[0, k] for k in range(4))
        target[:] = sum(rows[:, k : k + width] * weights[1, k] for k in range(4))


@kernel_or(_filter_by_slices)
def _filter(pixels: np.ndarray, weights: np.ndarray, result: np.ndarray) -> None:
    row, exact = np.empty(pixels.shape[2], result.dtype), result.dtype.type
    for band in range(len(pixels)):
        for y in range(result.shape[1]):
            plane, line = pixels[band], result[band, y]
            first, second, third, fourth = plane[y], plane[y + 1], plane[y + 2], plane[y + 3]
            a, b, c, d = weights[0]
            for x in range(len(row)):
                upper = exact(first[x]) * a + exact(second[x]) * b
                row[x] = upper + exact(third[x]) * c + exact(fourth[x]) * d
            a, b, c, d = weights[1]
            for x in range(len(line)):
                line[x] = row[x] * a + row[x + 1] * b + row[x + 2] * c + row[x + 3] * d
