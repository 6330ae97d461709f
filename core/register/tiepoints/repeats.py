"""Making sure that guided matching is not off by one repeat of a pattern, such as a window.

The test is the one that `stitch` uses. Where a match fails it, the rarest patches of the image
propose other offsets, and the first that passes replaces it.
"""

from __future__ import annotations

import numpy as np

from ..ambiguity import MOST_TRIED, RADIUS, Carry, rare_spots, repeats, witnesses
from ..corners import edge_corners
from ..grey import Grey
from .guided import GUIDES, MOST_PATCHES, Matches, Matching, follow, predict
from .patch import patches_at


def proved(
    found: Matches, base: Grey, other: Grey, settings: Matching, max_offset: int | None = None
) -> Matches:
    """The matches, or others that something unique proves. Failing that they are `ambiguous`."""
    if len(found.base) < GUIDES:
        return found
    base, other = base.standardised(), other.standardised()
    if not repeats(base, other, _carry(found), found.base):
        return found
    spots = rare_spots(base)
    if _is_witnessed(found, base, other, spots):
        return found
    corners = edge_corners(base, settings.spacing, settings.window // 2 + 1)
    rarest = spots[: 2 * MOST_TRIED].astype(int)
    patches = patches_at(base, other, rarest, settings.patch_correlation, max_offset)
    for patch in patches[:MOST_PATCHES]:
        moved = follow(base, other, corners, settings, patch)
        if len(moved.base) >= GUIDES and _is_witnessed(moved, base, other, spots):
            return moved
    return found._replace(ambiguous=True)


def _carry(found: Matches) -> Carry:
    return lambda points: points + predict(found.base, found.other - found.base, points)[0]


def _is_witnessed(found: Matches, base: Grey, other: Grey, spots: np.ndarray) -> bool:
    if not len(spots):
        return False
    carry = _carry(found)
    shown = other.chips(carry(spots).astype(int), RADIUS + 1).valid.all((1, 2))
    return bool(len(witnesses(base, other, carry, spots[shown])))
