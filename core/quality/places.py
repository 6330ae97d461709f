"""Choosing the worst spots along the measured seams, for the report and the places layer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import ndimage

from .mismatch import Seam

#: Mismatch is averaged over STRETCH pixels of seam. Chosen spots are at least APART pixels apart.
STRETCH, APART = 65, 80


@dataclass(frozen=True)
class Spot:
    """A point on a seam, as (column, row)."""

    seam: Seam
    position: np.ndarray
    mismatch: float
    in_avoid: bool


def local_mismatch(seam: Seam) -> np.ndarray:
    """The root mean square disagreement over the stretch around each step."""
    squares = np.nan_to_num(seam.disagreement).astype(float)
    return np.sqrt(np.maximum(ndimage.uniform_filter1d(squares, STRETCH, mode="constant"), 0))


def worst_spots(seams: Sequence[Seam], count: int) -> list[Spot]:
    """Crossings of AVOID polygons first, and then the highest mismatch."""
    candidates = []
    for seam in seams:
        mismatch = local_mismatch(seam)
        highest = ndimage.maximum_filter1d(mismatch, STRETCH)
        peaks = np.flatnonzero((mismatch == highest) & (mismatch > 0))
        candidates += [Spot(seam, seam.steps[k], float(mismatch[k]), False) for k in peaks]
        for crossing in seam.crossings:
            middle = shapely.get_coordinates(crossing.interpolate(0.5, normalized=True))[0]
            nearest = np.abs(seam.steps - middle).sum(1).argmin()
            candidates.append(Spot(seam, middle, float(mismatch[nearest]), True))
    spots: list[Spot] = []
    taken = np.full((count, 2), np.inf)
    for spot in sorted(candidates, key=lambda spot: (not spot.in_avoid, -spot.mismatch)):
        if len(spots) == count:
            break
        if np.hypot(*(taken - spot.position).T).min() >= APART:
            taken[len(spots)] = spot.position
            spots.append(spot)
    return spots
