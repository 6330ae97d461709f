"""Choosing candidates for tie points: Harris corners that lie on Canny edges (Shaker et al.)."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..runtime.compiled import kernel_or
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
#: The slope of a gradient that is halfway between level and diagonal.
EIGHTH = np.float32(np.tan(np.pi / 8))


def edge_corners(image: Grey, spacing: int = 8, border: int = 6) -> np.ndarray:
    """The (column, row) index of the strongest corner on an edge in each cell of `spacing` pixels.

    No corner is within `border` pixels of missing data. Each is also a corner at the scale of a
    window: the pixel steps of a slanted line are not, and their matches would slide along it.
    """
    values, valid = image.standardised()
    inner = _eroded(valid, max(border, FILTER_REACH))
    if not inner.any():
        return np.zeros((0, 2), int)
    across, down = gradients(values)
    response = harris(across, down) * inner
    peaks = np.zeros(response.shape, bool)
    _mark_peaks(response, FAINTEST * float(response.max()), canny(across, down, inner), peaks)
    rows, cols = np.divmod(np.flatnonzero(peaks), peaks.shape[1])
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
    edges = np.zeros(slope.shape, bool)
    limits = np.float32(WEAK_SHARE * strong), np.float32(strong)
    _mark_edges(across, down, np.pad(slope, 1), valid, *limits, edges)
    return edges


def _mark_edges_in_numpy(
    across: np.ndarray,
    down: np.ndarray,
    padded: np.ndarray,
    valid: np.ndarray,
    weak: np.float32,
    strong: np.float32,
    edges: np.ndarray,
) -> None:
    slope, (height, width) = padded[1:-1, 1:-1], valid.shape

    def crest(row: int, col: int) -> np.ndarray:
        ahead = padded[1 + row : 1 + row + height, 1 + col : 1 + col + width]
        behind = padded[1 - row : 1 - row + height, 1 - col : 1 - col + width]
        return (slope > ahead) & (slope >= behind)

    level, upright = abs(down) <= EIGHTH * abs(across), abs(across) <= EIGHTH * abs(down)
    slanted, falling = ~(level | upright), across * down > 0
    crests = (level & crest(0, 1)) | (upright & crest(1, 0))
    crests |= slanted & ((falling & crest(1, 1)) | (~falling & crest(1, -1)))
    chains, count = ndimage.label(crests & valid & (slope > weak), np.ones((3, 3)))
    kept = np.zeros(count + 1, bool)
    kept[chains[slope > strong]] = True
    kept[0] = False
    edges[:] = kept[chains]


@kernel_or(_mark_edges_in_numpy)
def _mark_edges(
    across: np.ndarray,
    down: np.ndarray,
    padded: np.ndarray,
    valid: np.ndarray,
    weak: np.float32,
    strong: np.float32,
    edges: np.ndarray,
) -> None:
    """`padded` is the gradient's length, with a rim of zeros."""
    (height, width), step = valid.shape, padded.shape[1]
    # 1 on a weak crest, and 2 on one that is known to be an edge.
    states = np.zeros(padded.size, np.uint8)
    for row in range(height):
        above, own, below = padded[row], padded[row + 1], padded[row + 2]
        xs, ys, known, found = across[row], down[row], valid[row], states[(row + 1) * step + 1 :]
        # With no branches, so that many pixels are tested at once.
        for k in range(width):
            x, y, slope = xs[k], ys[k], own[k + 1]
            level, upright = abs(y) <= EIGHTH * abs(x), abs(x) <= EIGHTH * abs(y)
            slanted, falling = ~(level | upright), x * y > 0
            crest = level & (slope > own[k + 2]) & (slope >= own[k])
            crest |= upright & (slope > below[k + 1]) & (slope >= above[k + 1])
            crest |= slanted & falling & (slope > below[k + 2]) & (slope >= above[k])
            crest |= slanted & ~falling & (slope > below[k]) & (slope >= above[k + 2])
            found[k] = (crest & known[k] & (slope > weak)) * (1 + (slope > strong))
    # Weak crests are the fewer, so the search starts from those that touch a strong one.
    around = (-step - 1, -step, 1 - step, -1, 1, step - 1, step, step + 1)
    stack, count = np.empty(padded.size, np.int64), 0
    for at in range(len(states)):
        if states[at] == 1:
            seen = 0
            for offset in around:
                seen |= states[np.uint64(at + offset)]
            if seen & 2:
                states[at], stack[0], count = 2, at, 1
            while count:
                count -= 1
                middle = stack[count]
                for offset in around:
                    if states[np.uint64(middle + offset)] == 1:
                        states[middle + offset], stack[count], count = 2, middle + offset, count + 1
    for row in range(height):
        found, result = states[(row + 1) * step + 1 :], edges[row]
        for k in range(width):
            result[k] = found[k] == 2


def _mark_peaks_in_numpy(
    response: np.ndarray, least: float, edges: np.ndarray, peaks: np.ndarray
) -> None:
    found = (response == largest_near(response)) & (response > np.float32(least))
    peaks[1:-1, 1:-1] = (found & largest_near(edges))[1:-1, 1:-1]


@kernel_or(_mark_peaks_in_numpy)
def _mark_peaks(response: np.ndarray, least: float, edges: np.ndarray, peaks: np.ndarray) -> None:
    """Mark the peaks that are on an edge or beside one, as Canny's edges round off a corner."""
    for row in range(len(response) - 2):
        above, own, below = response[row], response[row + 1], response[row + 2]
        upper, middle, lower, found = edges[row], edges[row + 1], edges[row + 2], peaks[row + 1]
        for k in range(len(own) - 2):
            value, touched = own[k + 1], False
            highest = value > np.float32(least)
            for col in range(3):
                at = np.uint64(k + col)
                highest &= (value >= above[at]) & (value >= own[at]) & (value >= below[at])
                touched |= upper[at] | middle[at] | lower[at]
            found[k + 1] = highest & touched


def _eroded(valid: np.ndarray, reach: int) -> np.ndarray:
    """The pixels with data for `reach` pixels all around; far faster than scipy's filter."""
    inner, side, span = np.pad(valid, reach), 2 * reach + 1, 1
    while step := min(span, side - span):
        inner = inner[step:] & inner[:-step]
        inner, span = inner[:, step:] & inner[:, :-step], span + step
    return inner


def largest_near(values: np.ndarray) -> np.ndarray:
    """The 3 x 3 maximum over the last two axes; several times faster than scipy's filter."""
    rows = values.copy()
    np.maximum(rows[..., 1:, :], values[..., :-1, :], out=rows[..., 1:, :])
    np.maximum(rows[..., :-1, :], values[..., 1:, :], out=rows[..., :-1, :])
    both = rows.copy()
    np.maximum(both[..., 1:], rows[..., :-1], out=both[..., 1:])
    np.maximum(both[..., :-1], rows[..., 1:], out=both[..., :-1])
    return both
