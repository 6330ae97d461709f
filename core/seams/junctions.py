"""Moving junctions, where three or more regions meet, to good ground.

A pairwise method routes a seam between two fixed ends, so a junction on a roof would make three
seams cut that roof. Before any routing, each junction goes where its seams are cheapest to reach on
reduced copies. The regions are dragged along inside a disc, like a rubber sheet, so the same scenes
still meet. No two discs overlap.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, spatial
from scipy.sparse.csgraph import connected_components

from .. import options
from ..controls.obstacles import Obstacles
from ..grid.footprint import FULL
from ..grid.tilemap import TileMap, grouped, labels_in
from ..grid.window import Window
from ..overlap.equaliser import Equaliser
from ..runtime.job import Job
from ..runtime.versions import sparse
from .ground import costs_from, mismatch_price
from .partition import Problem, Scenes
from .stretch import CLEARANCE, Pair, specks_of, steps_of

#: The side of the cells on which places are compared, and a disc's greatest radius, in pixels.
FACTOR, WIDEST = 4, 160
#: Junctions this many pixels apart or less move as one.
TOGETHER = 32
#: A junction crosses at most this share of its disc. At 1 the sheet would fold.
DRAG = 0.65
#: The price of a cell that is too near a scene's edge, where 1 is that of a poor match.
CRAMPED = 20.0
#: The methods cannot turn back round a roof, so this share of the direct approach's price counts.
DIRECT = 0.25
#: A move must save this share of the cost, so that junctions stay where the ground is all alike.
WORTH = 0.02


def junction_option() -> Any:
    return options.flag(
        "Move junctions",
        "Moves each point where three scenes meet to ground on which they agree. Off, it stays "
        "where Voronoi seams meet.",
        True,
        advanced=True,
    )


class _Arm(NamedTuple):
    """A seam from a junction to the rim of its disc, as (row, column) of pixel corners."""

    pair: Pair
    points: np.ndarray


@dataclass(frozen=True)
class _Disc:
    """A unit of work: one junction, or several that lie within `core` of the centre."""

    centre: np.ndarray
    core: float
    radius: float
    reach: int
    arms: Sequence[_Arm]
    window: Window
    partition: TileMap
    scenes: Scenes
    equaliser: Equaliser
    obstacles: Obstacles


def move_junctions(
    partition: TileMap,
    seams: Mapping[Pair, Sequence[np.ndarray]],
    problem: Problem,
    reach: int,
    job: Job,
) -> None:
    """Change the partition in place. `seams` are its corners, and no move exceeds `reach`."""
    for window, moved in job.map(
        _moved, list(_discs(partition, seams, problem, reach)), portable=True
    ):
        if moved:
            labels = moved.read(window)
            partition.write(window, np.where(labels, labels, partition.read(window)))


def _discs(
    partition: TileMap, seams: Mapping[Pair, Sequence[np.ndarray]], problem: Problem, reach: int
) -> Iterator[_Disc]:
    ends: dict[tuple[int, ...], list[_Arm]] = defaultdict(list)
    for pair in sorted(seams):
        for corners in seams[pair]:
            for line in (corners[:, ::-1], corners[::-1, ::-1]):
                ends[tuple(line[0].tolist())].append(_Arm(pair, line))
    places = sorted(place for place, arms in ends.items() if len({a.pair for a in arms}) > 2)
    if not places:
        return
    points = np.array(places)
    close = spatial.cKDTree(points).query_pairs(TOGETHER, output_type="ndarray")
    links = sparse.coo_matrix((np.ones(len(close)), tuple(close.T)), (len(points),) * 2)
    groups = [members for _, members in grouped(connected_components(links, False)[1])]
    centres = np.array([points[members].mean(0) for members in groups])
    apart = spatial.cKDTree(centres).query(centres, 2)[0][:, 1]
    for members, centre, radius in zip(groups, centres, np.minimum(apart / 2, WIDEST).tolist()):
        core = float(np.hypot(*(points[members] - centre).T).max())
        if (radius - core) * DRAG < FACTOR:
            continue
        arms = [_within(arm, centre, radius) for k in members for arm in ends[places[k]]]
        row, col = centre.astype(int).tolist()
        window = Window(row, col, row + 1, col + 1).grown(int(radius) + 1)
        scenes = {k: problem.block.scenes[k] for arm in arms for k in arm.pair}
        near = problem.equaliser.only(scenes), problem.obstacles.near(window.grown(4 * CLEARANCE))
        yield _Disc(
            centre, core, radius, reach, arms, window, partition.near(window), scenes, *near
        )


def _within(arm: _Arm, centre: np.ndarray, radius: float) -> _Arm:
    points = steps_of(arm.points)
    outside = np.hypot(*(points - centre).T) > radius
    return _Arm(arm.pair, points[: outside.argmax()].copy() if outside.any() else points)


def _moved(disc: _Disc) -> tuple[Window, TileMap]:
    """The new labels of the pixels that change hands."""
    window, shift = disc.window, _best_shift(disc)
    if not shift.any():
        return window, TileMap()
    rows, cols = np.ogrid[window.top : window.bottom, window.left : window.right]
    down, across = rows + 0.5 - disc.centre[0], cols + 0.5 - disc.centre[1]
    # A point that takes this share of the shift comes to lie on a circle whose centre has taken
    # the same share, and whose radius has shrunk that far towards the core's: a quadratic.
    slack = disc.radius - disc.core
    a, b = slack**2 - shift @ shift, disc.radius * slack - down * shift[0] - across * shift[1]
    c = disc.radius**2 - down**2 - across**2
    share = ((b - np.sqrt((b * b - a * c).clip(0))) / a).clip(0, 1)
    before = disc.partition.read(window)
    source = np.indices(window.shape) - np.rint(share * shift[:, None, None]).astype(int)
    after, moved = _without_specks(before[tuple(source)]), np.zeros_like(before)
    for label, scene in disc.scenes.items():
        moved[(after == label) & scene.footprint.mask(window)] = label
    # Regions that only pass through the disc keep their pixels.
    moved *= (after != before) & (share > 0) & np.isin(before, list(disc.scenes))
    return window, TileMap.from_parts([(window, moved)])


def _without_specks(labels: np.ndarray) -> np.ndarray:
    """Dragging can break off the tip of a narrow region. Its pixels join a neighbour."""
    solid = labels.copy()
    for label in labels_in(labels):
        solid[specks_of(labels == label)] = 0
    if (solid == labels).all():
        return labels
    beside = ndimage.maximum_filter(solid, footprint=ndimage.generate_binary_structure(2, 1))
    return np.where((solid != labels) & (beside > 0), beside, labels)


def _best_shift(disc: _Disc) -> np.ndarray:
    """The (rows, columns) by which the junction moves. The shortest comes first and wins ties."""
    cells = disc.window.coarser(FACTOR).grown(CLEARANCE // FACTOR + 1)
    slack = disc.radius - disc.core
    longest = min(DRAG * slack, disc.reach)
    span = int(longest / FACTOR)
    shifts = (np.argwhere(np.ones((2 * span + 1,) * 2)) - span) * FACTOR
    lengths = np.hypot(*shifts.T)
    shifts = shifts[np.argsort(lengths, kind="stable")][: np.sum(lengths <= longest)]

    def place(points: np.ndarray) -> np.ndarray:
        return np.moveaxis(np.rint(points / FACTOR).astype(int) - cells[:2], -1, 0)

    grounds = {pair: _ground(disc, pair, cells) for pair in {arm.pair for arm in disc.arms}}
    costs, possible = np.zeros(len(shifts)), np.ones(len(shifts), bool)
    for pair, points in disc.arms:
        price, shared = grounds[pair]
        some = points[::FACTOR]
        share = ((disc.radius - np.hypot(*(some - disc.centre).T)) / slack).clip(0, 1)
        dragged = tuple(place(some + share[:, None] * shifts[:, None]))
        # No part of a seam may be dragged out of its scenes' overlap.
        possible &= (shared[dragged] >= shared[dragged][0]).all(1)
        if share[-1] == 1:
            # A seam between two of the disc's junctions moves whole. Both its ends count it.
            costs += price[dragged].sum(1) / 2
        else:
            costs += costs_from(price, place(points[-1]))[tuple(place(points[0] + shifts))]
            costs += DIRECT * (price[dragged] * share**2).sum(1)
    best = np.where(possible, costs, np.inf).argmin()
    return shifts[best if costs[best] < (1 - WORTH) * costs[0] else 0]


def _ground(disc: _Disc, pair: Pair, cells: Window) -> tuple[np.ndarray, np.ndarray]:
    """The price of a pair's seam, and the cells that both scenes fill."""
    scenes = {label: disc.scenes[label] for label in pair}
    shared = np.all([s.footprint.cover(cells, FACTOR) == FULL for s in scenes.values()], 0)
    roomy = ndimage.minimum_filter(shared, 2 * CLEARANCE // FACTOR + 2)
    price = mismatch_price(scenes, disc.equaliser, cells, FACTOR) + CRAMPED * ~roomy
    return price + ndimage.maximum_filter(disc.obstacles.price(cells, FACTOR), 2), shared
