"""The places in a finished mosaic that most need a look, for the report and the places layer.

The seams' mismatch gives a shortlist. Each spot on it is then painted, and ranked by how plainly
the seam shows there. Cloud that had to be kept is ranked among them by its size.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..blend.render import Composition
from ..controls.clouds.layer import Cloud
from ..grid.window import Window
from ..runtime import shapely2 as shapely
from ..runtime.job import Job
from .mismatch import Seam
from .visibility import REACH, visibility

#: Mismatch is averaged over STRETCH pixels of seam. Chosen spots are at least APART pixels apart.
STRETCH, APART = 65, 80
#: The shortlist has this many spots for each that is wanted, and at least SHORTEST_LIST.
SHORTLIST, SHORTEST_LIST = 3, 150
#: A seam between scenes that only touch has no mismatch, so it is looked at every so many pixels.
BLIND_STEP = 256
#: A cloud this many pixels across counts as much as a seam that is just seen.
CLOUD_SIDE = 8


@dataclass(frozen=True)
class Spot:
    """A point on a seam or in a cloud, as (column, row)."""

    position: np.ndarray
    #: The scenes on the left and the right of the seam, or the one scene of a cloud.
    labels: tuple[int, ...]
    mismatch: float = 0.0
    in_avoid: bool = False
    kind: str = "seam"
    visibility: float = 0.0


def local_mismatch(seam: Seam) -> np.ndarray:
    """The root mean square disagreement over the stretch around each step."""
    squares = np.nan_to_num(seam.disagreement).astype(float)
    return np.sqrt(np.maximum(ndimage.uniform_filter1d(squares, STRETCH, mode="constant"), 0))


def worst_spots(
    seams: Sequence[Seam],
    clouds: Sequence[Cloud],
    composition: Composition,
    texture: float,
    count: int,
    job: Job,
    share: float = 1.0,
) -> list[Spot]:
    """Crossings of AVOID polygons first, and then what is most visible.

    `share` shortens the shortlist, for seams that are only a part of the mosaic's.
    """
    most = round(max(SHORTLIST * count, SHORTEST_LIST) * share)
    peaks = sorted(
        (spot for seam in seams for spot in _peaks(seam)),
        key=lambda spot: (not spot.in_avoid, -spot.mismatch),
    )
    blind = [spot for seam in seams for spot in _blind_spots(seam)]
    shortlist = _apart(peaks, most, REACH) + blind[:: len(blind) // most + 1]
    corners = ((int(spot.position[1]), int(spot.position[0])) * 2 for spot in shortlist)
    tasks = (
        (composition.painting(Window(*corner).grown(REACH)), spot.labels, texture)
        for corner, spot in zip(corners, shortlist)
    )
    seen = list(job.map(visibility, tasks, len(shortlist)))
    spots = [replace(spot, visibility=value) for spot, value in zip(shortlist, seen)]
    spots = [spot for spot in spots if spot.mismatch or spot.in_avoid or spot.visibility >= 1]
    kept = sorted(_kept_clouds(clouds, composition), key=_worst_first)
    # Seams go round clouds, so a cloud must not lose its place to a seam beside it.
    spots = sorted(
        [*_apart(kept, count, APART), *sorted(spots, key=_worst_first)],
        key=lambda spot: not spot.in_avoid,
    )
    return sorted(_apart(spots, 2 * count, APART), key=_worst_first)[:count]


def _worst_first(spot: Spot) -> tuple[bool, float, float]:
    return not spot.in_avoid, -spot.visibility, -spot.mismatch


def _peaks(seam: Seam) -> Iterable[Spot]:
    labels, mismatch, steps = (seam.left, seam.right), local_mismatch(seam), seam.steps
    # A broken edge is a few pixels long, so the peaks are sought more finely than they are priced.
    sharp = ndimage.uniform_filter1d(np.nan_to_num(seam.disagreement).astype(float), REACH // 2)
    highest = (sharp == ndimage.maximum_filter1d(sharp, 2 * REACH)) & (sharp > 0) & (mismatch > 0)
    for k in np.flatnonzero(highest):
        yield Spot(steps[k].copy(), labels, float(mismatch[k]))
    for crossing in seam.crossings:
        middle = shapely.get_coordinates(crossing.interpolate(0.5, normalized=True))[0]
        nearest = np.abs(steps - middle).sum(1).argmin()
        yield Spot(middle, labels, float(mismatch[nearest]), True)


def _blind_spots(seam: Seam) -> list[Spot]:
    steps = seam.steps[np.isnan(seam.disagreement)]
    return [Spot(step, (seam.left, seam.right)) for step in steps[REACH::BLIND_STEP]]


def _kept_clouds(clouds: Sequence[Cloud], composition: Composition) -> Iterable[Spot]:
    grid = composition.block.grid
    labels = {scene.path: label for label, scene in composition.block.scenes.items()}
    for cloud in (cloud for cloud in clouds if cloud.kept):
        position = grid.to_pixels(shapely.get_coordinates(cloud.geometry.representative_point()))[0]
        side = float(np.sqrt(cloud.geometry.area / grid.pixel_area))
        yield Spot(position, (labels[cloud.source],), kind=cloud.kind, visibility=side / CLOUD_SIDE)


def _apart(spots: Iterable[Spot], count: int, distance: float) -> list[Spot]:
    """The first `count` that are not within `distance` of an earlier one."""
    chosen: list[Spot] = []
    taken = np.full((count, 2), np.inf)
    for spot in spots:
        if len(chosen) == count:
            break
        if np.hypot(*(taken - spot.position).T).min() >= distance:
            taken[len(chosen)] = spot.position
            chosen.append(spot)
    return chosen
