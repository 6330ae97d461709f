"""Guided matching, after Shaker, Hasan and Elgendy, "Semi-Automated mosaic algorithm for close
range photogrammetry".

A patch gives the coarse offset. Corners are then tracked outward from the patch, each inside a
block that the matches so far predict, and that shrinks as they close in on it.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import spatial

from ... import options
from ...errors import SeamweaveError
from ..corners import edge_corners
from ..grey import Grey
from .clusters import automatic_clusters, published_clusters
from .patch import Patch, automatic_patches, hinted_patch
from .tracking import track

#: The corners tracked in the first round. Each later round doubles the number tried.
FIRST_ROUND = 24
#: The matches that predict a corner's shift.
GUIDES = 5
#: The block never reaches less far than this, and grows by DRIFT of the way to the nearest match.
SMALLEST_REACH, DRIFT = 2, 0.08
#: Other patches are tried, up to MOST_PATCHES, until this share of the corners is matched.
CONVINCING, MOST_PATCHES = 0.25, 3


class Clustering(IntEnum):
    AUTOMATIC = 0
    PUBLISHED = 1
    NONE = 2


def _odd(window: int) -> int:
    if window % 2 == 0:
        raise SeamweaveError(f"A WINDOW of {window} pixels has no centre. Give an odd number.")
    return window


@dataclass(frozen=True)
class Matching:
    min_correlation: float = options.number(
        "Least correlation",
        "A match needs this much. Lower it for scenes of different seasons.",
        0.8,
        (0.0, 1.0),
    )
    spacing: int = options.number(
        "Point spacing (pixels)",
        "The strongest corner in each square of this size is tracked.",
        12,
        (4, 512),
    )
    max_offset: int = options.number(
        "Largest offset (pixels)",
        "How far georeferenced scenes may be out of register.",
        100,
        (0, 1024),
    )
    window: int = options.number(
        "Window (pixels)",
        "The side of the square that is tracked around each corner; an odd number.",
        13,
        (5, 101),
        parse=_odd,
        advanced=True,
    )
    reach: int = options.number(
        "First search reach (pixels)",
        "How far from its predicted place a corner is sought before matches narrow it down.",
        16,
        (2, 128),
        keyword="search",
        advanced=True,
    )
    shrink: bool = options.flag(
        "Shrink the search block",
        "Lets the matches so far predict the next. Off, the block is fixed, as published.",
        True,
        advanced=True,
    )
    patch_correlation: float = options.number(
        "Least correlation of the patch",
        "For the patch that gives the coarse offset.",
        0.6,
        (0.0, 1.0),
        advanced=True,
    )
    clustering: Clustering = options.choice(
        "Outlier removal",
        "By the azimuth and length of each match. Three bins also drop many good points.",
        options.members(Clustering, "Automatic clusters", "Three bins, as published", "None"),
        advanced=True,
    )


class Matches(NamedTuple):
    """The same points in both images, as (column, row) with pixel centres at halves."""

    base: np.ndarray
    other: np.ndarray
    correlation: np.ndarray
    #: How many corners lay in the overlap and were sought.
    sought: int
    #: Whether the pattern repeats, and nothing shows that these lie on the right repeat.
    ambiguous: bool = False

    @classmethod
    def none(cls) -> Matches:
        return cls(np.zeros((0, 2)), np.zeros((0, 2)), np.zeros(0), 0)

    @property
    def share(self) -> float:
        """The share of the corners that were matched."""
        return len(self.base) / max(self.sought, 1)


def match(
    base: Grey,
    other: Grey,
    settings: Matching,
    *,
    max_offset: int | None = None,
    hint: tuple[int, int, int, int] | None = None,
) -> Matches:
    """Match two images of about one scale and direction, whose offset is unknown.

    `max_offset` bounds the offset in pixels. `hint` is the (top, left, bottom, right) of a patch
    of `base` to use instead of an automatic one.
    """
    if hint:
        patch = hinted_patch(base, other, hint, settings.patch_correlation)
        patches = [patch] if patch else []
    else:
        patches = automatic_patches(base, other, settings.patch_correlation, max_offset)
    best = Matches.none()
    if patches:
        base, other = base.standardised(), other.standardised()
        corners = edge_corners(base, settings.spacing, settings.window // 2 + 1)
    for patch in patches[:MOST_PATCHES]:
        found = follow(base, other, corners, settings, patch)
        best = max(best, found, key=lambda matches: len(matches.base))
        if best.share >= CONVINCING:
            break
    return best


def follow(
    base: Grey,
    other: Grey,
    corners: np.ndarray,
    settings: Matching,
    patch: Patch | None = None,
    *,
    offset: np.ndarray | None = None,
    earlier: Matches | None = None,
    first_round: int = FIRST_ROUND,
) -> Matches:
    """Track corners outward from a patch, or without one, from a sample spread over them all.

    Without a patch the images are taken to lie `offset` apart, or on each other. `earlier` matches,
    as from reduced copies, guide the search from the start.
    """
    if patch:
        order = np.argsort(np.hypot(*(corners - patch.centre).T), kind="stable")
        offset, widest = patch.offset, max(settings.reach, patch.factor)
    else:
        order = np.argsort(np.arange(len(corners)) * (5**0.5 - 1) / 2 % 1)
        offset, widest = np.zeros(2) if offset is None else offset, settings.reach
    earlier = earlier or Matches.none()
    corners = corners[order]
    shifts, scores = np.zeros(corners.shape), np.full(len(corners), -1.0)
    guides = np.zeros(0, int)
    done = sought = 0
    while done < len(corners):
        batch = np.arange(done, min(max(2 * done + 1, first_round, FIRST_ROUND), len(corners)))
        done += len(batch)
        expected, reach = np.tile(offset, (len(batch), 1)), np.full(len(batch), widest)
        own = guides if settings.shrink else guides[:0]
        known = np.r_[earlier.base, corners[own]]
        if len(known) >= GUIDES:
            moves = np.r_[earlier.other - earlier.base, shifts[own]]
            expected, doubt = predict(known, moves, corners[batch])
            if settings.shrink:
                # Few sizes of block, so that many corners are tracked together.
                sizes = 2 ** np.ceil(np.log2(SMALLEST_REACH + doubt))
                reach = np.minimum(sizes, widest).astype(int)
        inside = other.chips(corners[batch] + np.rint(expected).astype(int), 0).valid[:, 0, 0]
        sought += int(inside.sum())
        for size in np.unique(reach[inside]):
            alike = inside & (reach == size)
            shifts[batch[alike]], scores[batch[alike]] = track(
                base, other, corners[batch[alike]], expected[alike], settings.window // 2, size
            )
        good = np.flatnonzero(scores >= settings.min_correlation)
        lines = shifts[good] - offset + (sum(base.valid.shape), 0)
        guides = good[automatic_clusters(lines, corners[good])]
    if not sought:
        return Matches.none()
    kept = guides if settings.clustering == Clustering.AUTOMATIC else good
    if settings.clustering == Clustering.PUBLISHED:
        kept = good[published_clusters(lines)]
    points = corners[kept] + 0.5
    return Matches(points, points + shifts[kept], scores[kept], sought)


def predict(
    known: np.ndarray, shifts: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The shift at each point, and its doubt in pixels, from the shifts at `known` points.

    It is the overall affine trend plus what the nearest matches leave over.
    """
    centre = known.mean(0)
    slope = trend(known, shifts, 25.0 * len(known) ** 0.5)
    apart, nearest = spatial.cKDTree(known).query(points, list(range(1, GUIDES + 1)[: len(known)]))
    left_over = (shifts - (known - centre) @ slope)[nearest]
    local = np.median(left_over, 1)
    # All but the worst guide, which may be on a roof.
    scatter = np.sort(abs(left_over - local[:, None]).max(2))[:, -min(2, nearest.shape[1])]
    return (points - centre) @ slope + local, scatter + DRIFT * apart[:, 0]


def trend(points: np.ndarray, shifts: np.ndarray, ridge: float) -> np.ndarray:
    """The 2 x 2 slope of the shifts over the points.

    The ridge keeps it level across a row of points, which says nothing of that way.
    """
    offsets = points - points.mean(0)
    (xx, xy), (_, yy) = offsets.T @ offsets + ridge * np.eye(2)
    # By hand, as LAPACK would wake BLAS's own threads, which then spin for a tenth of a second.
    inverse = np.array([[yy, -xy], [-xy, xx]]) / (xx * yy - xy * xy)
    return inverse @ (offsets.T @ (shifts - shifts.mean(0)))
