"""Checking a match between images of a repeating pattern, such as the windows of a facade.

A match that is off by one repeat looks as good as the right one, so `stitch` and `tiepoints` ask
for witnesses: patches that agree under the match, and occur just once in each image. A twin is a
look-alike elsewhere in the same image. Points are (column, row) in the images that are passed.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ..runtime.job import checkpoint
from .correlation import surfaces
from .grey import Grey

#: Takes points of the first image to the second, as the match under test has it.
Carry = Callable[[np.ndarray], np.ndarray]

RADIUS = 10
#: A patch this few pixels from another is the same patch, and not its twin.
OWN_PEAK = 5
MOST_TRIED, NEEDED, ENOUGH = 24, 3, 5
#: A witness differs from its best twin by over MARGIN times as much as from its match, plus SLACK.
MARGIN, SLACK = 2.0, 0.06
#: A pattern repeats if TWINNED of SAMPLED matches have a twin that correlates to within CLOSE of
#: the match, and at least ALIKE. The corners of unrelated roofs come close to that.
SAMPLED, TWINNED, CLOSE, ALIKE = 9, 6, 0.02, 0.85
#: The search for rare patches compares about this many with about this many others.
RARE_PATCHES, RIVALS = 5_000, 25_000

REASON = "the pattern repeats, and nothing unique is in the overlap"


def repeats(first: Grey, second: Grey, carry: Carry, points: np.ndarray) -> bool:
    """Whether many of these matched points would fit about as well somewhere else."""
    points = points[first.chips(points.astype(int), RADIUS).valid.all((1, 2))]
    sample = points[:: max(len(points) // SAMPLED, 1)][:SAMPLED]
    twinned, needed = 0, max(len(sample) * TWINNED / SAMPLED, 2)
    for left, point in zip(range(len(sample), 0, -1), sample):
        if twinned >= needed or twinned + left < needed:
            break
        checkpoint()
        least = max(_agreement(first, second, carry, point) - CLOSE, ALIKE)
        twinned += _twin(first, point) >= least
    return twinned >= needed


def witnesses(first: Grey, second: Grey, carry: Carry, points: np.ndarray) -> np.ndarray:
    """Those of the points, likeliest first, that prove the match; none if there are too few."""
    # Patches that overlap would testify to the same thing.
    apart = np.unique((points // RADIUS) @ (1, 1 << 24), return_index=True)[1]
    found = []
    for point in points[np.sort(apart)[:MOST_TRIED]]:
        checkpoint()
        limit = 1 - MARGIN * (1 - _agreement(first, second, carry, point)) - SLACK
        spots = point, carry(point[None])[0]
        if limit > 0 and all(_twin(*at) < limit for at in zip((first, second), spots)):
            found.append(point)
        if len(found) == ENOUGH:
            break
    return np.array(found) if len(found) >= NEEDED else np.zeros((0, 2))


def rare_spots(image: Grey) -> np.ndarray:
    """The centres of patches all over an image, those that are least like any other first.

    It is a quick guess from thumbnails, to find the one sign on a wall. A patch ranks by the
    contrast that its best twin leaves unexplained, so the noise of a blank wall is not rare.
    """
    side = 2 * RADIUS + 1
    if min(image.valid.shape) < side:
        return np.zeros((0, 2))
    whole = ndimage.minimum_filter(image.valid, side, mode="constant")
    smooth = ndimage.gaussian_filter(image.values, 1.5)
    thumbnails = sliding_window_view(smooth, (side, side))[:, :, 1::3, 1::3]

    def described(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        step = max(round((whole.sum() / count) ** 0.5), 1)
        places = np.argwhere(whole[::step, ::step]) * step
        values = thumbnails[tuple((places - RADIUS).T)].reshape(len(places), thumbnails[0, 0].size)
        values -= values.mean(1, keepdims=True)
        contrast = np.linalg.norm(values, axis=1)
        return places, values / contrast.clip(1e-9)[:, None], contrast

    (places, ours, contrast), (others, theirs, _) = described(RARE_PATCHES), described(RIVALS)
    twins = np.zeros(len(places))
    for start in range(0, len(places), 128):
        checkpoint()
        part = places[start : start + 128]
        alike = ours[start : start + 128] @ theirs.T
        rows = np.searchsorted(others[:, 0], (part[0, 0] - OWN_PEAK, part[-1, 0] + OWN_PEAK + 1))
        near = np.s_[rows[0] : rows[1]]
        alike[:, near][abs(part[:, None] - others[near]).max(2) <= OWN_PEAK] = -1
        twins[start : start + 128] = alike.max(1)
    return places[np.argsort((twins - 1) * contrast, kind="stable"), ::-1] + 0.5


def _agreement(first: Grey, second: Grey, carry: Carry, point: np.ndarray) -> float:
    """The correlation of the patch at a point with its match; -1 if either is flat or cut."""
    ours = first.chips(point[None].astype(int), RADIUS)
    offsets = np.indices(ours.valid.shape[1:])[::-1].reshape(2, -1).T - RADIUS
    at = (carry(point // 1 + 0.5 + offsets) - 0.5).T[::-1]
    theirs, known = (
        ndimage.map_coordinates(plane, at, np.float32, order=1)
        for plane in (second.values, second.valid.view(np.uint8))
    )
    if not (ours.valid.all() and known.min() > 0.999 and ours.values.std() and theirs.std()):
        return -1.0
    return float(np.corrcoef(ours.values.ravel(), theirs)[0, 1])


def _twin(image: Grey, spot: np.ndarray) -> float:
    """The best correlation of the patch at a spot with any other place in its own image."""
    col, row = spot.astype(int)
    patch = image.chips(np.array([[col, row]]), RADIUS)
    if not patch.valid.all():
        return 1.0
    surface = surfaces(patch.values, Grey(image.values[None], image.valid[None]))[0]
    # Leave out the patch's own peak, but no more: a long ridge, as on an edge, counts as a twin.
    top, left = row - RADIUS - OWN_PEAK, col - RADIUS - OWN_PEAK
    surface[max(top, 0) : top + 2 * OWN_PEAK + 1, max(left, 0) : left + 2 * OWN_PEAK + 1] = -1
    return float(surface.max())
