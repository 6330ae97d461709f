"""Choosing candidates for tie points: Harris corners that lie on Canny edges (Shaker et al.)."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .blur import blurred
from .grey import Grey

HARRIS_K = 0.04
#: A blur of one pixel: the filter (1, 4, 6, 4, 1) / 16.
BINOMIAL = np.array([6, 4, 1]) / 16
#: Canny's thresholds as in MATLAB, which the paper used: the upper one is this quantile of the
#: gradient, and the lower one this share of the upper.
STRONG_QUANTILE, WEAK_SHARE = 0.7, 0.4
#: Responses below this share of the strongest are rounding noise.
FAINTEST = 1e-7
#: The filters give false responses within this many pixels of the edge of the data.
FILTER_REACH = 5


def edge_corners(image: Grey, spacing: int = 8, border: int = 6) -> np.ndarray:
    """The (column, row) index of the strongest corner on an edge in each cell of `spacing` pixels.

    No corner is within `border` pixels of missing data. Each is also a corner at the scale of a
    window: the pixel steps of a slanted line are not, and their matches would slide along it.
    """
    values, valid = image.standardised()
    side = 2 * max(border, FILTER_REACH) + 1
    inner = ndimage.minimum_filter(valid, side, mode="constant")
    if not inner.any():
        return np.zeros((0, 2), int)
    across, down = gradients(values)
    response = harris(across, down) * inner
    rows, cols = np.nonzero(
        (response == largest_near(response))
        & (response > FAINTEST * response.max())
        # Canny's edges round off a corner, and so pass beside its pixel.
        & largest_near(canny(across, down, inner))
    )
    order = np.argsort(-response[rows, cols], kind="stable")
    cells = (rows // spacing * values.shape[1] + cols // spacing)[order]
    corners = np.column_stack([cols, rows])[order[np.unique(cells, return_index=True)[1]]]
    x, y = (Grey(slope, inner).chips(corners, FILTER_REACH).values for slope in (across, down))
    xx, yy, xy = (product.sum((1, 2)) for product in (x * x, y * y, x * y))
    return corners[xx * yy - xy * xy > HARRIS_K * (xx + yy) ** 2]


def gradients(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slope along columns and along rows, after a Gaussian blur of one pixel."""
    smooth = np.pad(blurred(values, BINOMIAL), 1, "edge")
    return smooth[1:-1, 2:] - smooth[1:-1, :-2], smooth[2:, 1:-1] - smooth[:-2, 1:-1]


def harris(across: np.ndarray, down: np.ndarray) -> np.ndarray:
    xx, yy, xy = (blurred(p, BINOMIAL) for p in (across * across, down * down, across * down))
    return xx * yy - xy * xy - HARRIS_K * (xx + yy) ** 2


def canny(across: np.ndarray, down: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The crests of the gradient that are strong, or weak and joined to a strong one."""
    slope = np.sqrt(across * across + down * down)
    sample = slope[valid]
    strong = np.quantile(sample[:: 1 + len(sample) // 20_000], STRONG_QUANTILE)
    padded = np.pad(slope, 1)
    height, width = slope.shape

    def crest(row: int, col: int) -> np.ndarray:
        ahead = padded[1 + row : 1 + row + height, 1 + col : 1 + col + width]
        behind = padded[1 - row : 1 - row + height, 1 - col : 1 - col + width]
        return (slope > ahead) & (slope >= behind)

    eighth = np.float32(np.tan(np.pi / 8))
    level, upright = abs(down) <= eighth * abs(across), abs(across) <= eighth * abs(down)
    slanted, falling = ~(level | upright), across * down > 0
    crests = (level & crest(0, 1)) | (upright & crest(1, 0))
    crests |= slanted & ((falling & crest(1, 1)) | (~falling & crest(1, -1)))
    chains, count = ndimage.label(crests & valid & (slope > WEAK_SHARE * strong), np.ones((3, 3)))
    kept = np.zeros(count + 1, bool)
    kept[chains[slope > strong]] = True
    kept[0] = False
    return kept[chains]


def largest_near(values: np.ndarray) -> np.ndarray:
    """The 3 x 3 maximum over the last two axes; several times faster than scipy's filter."""
    rows = values.copy()
    np.maximum(rows[..., 1:, :], values[..., :-1, :], out=rows[..., 1:, :])
    np.maximum(rows[..., :-1, :], values[..., 1:, :], out=rows[..., :-1, :])
    both = rows.copy()
    np.maximum(both[..., 1:], rows[..., :-1], out=both[..., 1:])
    np.maximum(both[..., :-1], rows[..., 1:], out=both[..., :-1])
    return both
