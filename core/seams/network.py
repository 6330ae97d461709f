"""From a pair to a network: runs a pairwise seam method on a block of any shape.

The Voronoi partition says which scenes meet, and junctions.py where three meet. Each stretch
between two regions is then routed anew inside those two regions, so the result is a true partition
after every step, whatever the method returns.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..controls.obstacles import Obstacles
from ..grid.tilemap import TileMap
from ..overlap.equaliser import Equaliser
from ..overlap.outlines import borders, trace_edges
from ..runtime import shapely2 as shapely
from ..runtime.job import Job, checkpoint
from .detours import go_round_obstacles
from .junctions import move_junctions
from .partition import Problem, Scenes
from .stretch import (
    CLEARANCE,
    Declined,
    Pair,
    Route,
    Router,
    Stretch,
    room_around,
    specks_of,
    steps_of,
    winding,
)
from .voronoi import clear_voronoi

#: Seams are cut into stretches whose sides are at most this long, which bounds memory.
LONGEST = 2048
#: Below this many pixels between its ends, a seam is only a corner of the network.
SHORTEST = 8
#: A seam is also cut where it strays from its chord by this share of the chord's length.
BEND = 0.3


class Routed(NamedTuple):
    """A stretch that the method has routed. The path includes the coarse seam's two ends."""

    left: int
    right: int
    path: np.ndarray
    notes: Any


class Network(NamedTuple):
    partition: TileMap
    #: The routes that have notes, sorted by pair of labels. One seam's stretches are consecutive.
    routes: list[Routed]


def route_network(router: Router, problem: Problem, job: Job, junctions: bool = False) -> Network:
    """Start from Voronoi seams, move their `junctions` if asked, and let `router` do the rest."""
    block = problem.block
    junctions = junctions and len(block.scenes) > 2
    starting, seeking, moving, clearing, tracing, routing = job.split(
        2, 0.5 * junctions, junctions, bool(problem.obstacles), 0.5, 8
    )
    partition = clear_voronoi(block, starting)
    if junctions:
        move_junctions(partition, _seams_of(partition, seeking), problem, router.reach, moving)
    go_round_obstacles(partition, problem, clearing)
    seams = _seams_of(partition, tracing)
    if unused := sorted(block.scenes.keys() - partition.counts().keys()):
        names = ", ".join(block.scenes[label].name for label in unused)
        job.info(f"No seam is searched for scenes that lie within others: {names}.")

    def task(pair: Pair) -> _Task:
        scenes = {label: block.scenes[label] for label in pair}
        box = (scenes[pair[0]].frame & scenes[pair[1]].frame).grown(2 * CLEARANCE)
        equaliser, obstacles = problem.equaliser.only(pair), problem.obstacles.near(box)
        return _Task(router, scenes, equaliser, obstacles, partition.near(box), seams[pair])

    routes, rounds = [], _rounds(seams)
    for pairs, stage in zip(rounds, routing.split(*map(len, rounds))):
        # A round's tasks are all made first, so that the thread count cannot change the result.
        tasks = [task(pair) for pair in pairs]
        for pair, (changes, found, reasons) in zip(
            pairs, stage.map(_route_pair, tasks, portable=True)
        ):
            for tile in changes.windows():
                changed = changes.read(tile)
                partition.write(tile, np.where(changed, changed, partition.read(tile)))
            routes += [route for route in found if route.notes is not None]
            if reasons:
                names = " and ".join(block.scenes[label].name for label in pair)
                part = f" on {len(reasons)} of {len(reasons) + len(found)} stretches" * bool(found)
                job.info(f"{names} keep their Voronoi seam{part}: {'; '.join(sorted({*reasons}))}.")
    job.advance()
    return Network(partition, sorted(routes, key=lambda route: route[:2]))


def _seams_of(partition: TileMap, job: Job) -> dict[Pair, list[np.ndarray]]:
    """The corners of each unbroken seam, by the labels to its left and right."""
    seams: dict[Pair, list[np.ndarray]] = defaultdict(list)
    for left, right, line in borders(trace_edges(partition, job)):
        seams[left, right].append(shapely.get_coordinates(line).astype(np.int64))
    return seams


def _rounds(pairs: Iterable[Pair]) -> list[list[Pair]]:
    """Group the pairs into rounds that can run in parallel, because no two share a scene."""
    rounds: dict[int, list[Pair]] = defaultdict(list)
    busy: dict[int, set[int]] = defaultdict(set)
    for left, right in sorted(pairs):
        turn = min(set(range(len(rounds) + 1)) - busy[left] - busy[right])
        rounds[turn].append((left, right))
        busy[left].add(turn)
        busy[right].add(turn)
    return list(rounds.values())


@dataclass(frozen=True)
class _Task:
    router: Router
    #: The left scene, then the right one.
    scenes: Scenes
    equaliser: Equaliser
    obstacles: Obstacles
    partition: TileMap
    #: The corners of each unbroken seam between the two.
    seams: Sequence[np.ndarray]

    @property
    def memory(self) -> int:
        """Estimated bytes: a few planes over the largest window, and strips of the scenes."""
        first, second = self.scenes.values()
        spans = np.minimum([np.ptp(seam, axis=0)[::-1] for seam in self.seams], LONGEST)
        sides = np.minimum(spans + 2 * self.router.reach, (first.frame & second.frame).shape)
        return 32 * int(sides.prod(1).max()) + (16 << 20)


def _route_pair(task: _Task) -> tuple[TileMap, list[Routed], list[str]]:
    """The new labels of the pixels that change hands, the routes, and the reasons for declining."""
    left, right = task.scenes
    partition, changes, routes, reasons = task.partition.copy(), TileMap(), [], []
    lines = [line for seam in task.seams for line in _cut(steps_of(seam))]
    for number, coarse in enumerate(lines):
        checkpoint(number / len(lines))
        window, area = room_around(coarse, task.scenes, partition, task.router.reach)
        labels = partition.read(window)
        stretch = Stretch(
            left, right, task.scenes, task.equaliser, coarse, window, area, labels, task.obstacles
        )
        answer = task.router.route(stretch) if area.any() else Declined("they only touch")
        if not isinstance(answer, Route):
            reasons.append(answer.reason)
            continue
        path = np.concatenate([coarse[:1], answer.path, coarse[-1:]])
        path = path[np.r_[True, np.diff(path, axis=0).any(1)]]
        routes.append(Routed(left, right, path, answer.notes))
        turns = winding(np.concatenate([path, coarse[::-1]]), window) * area
        before = labels.copy()
        labels[turns > 0], labels[turns < 0] = left, right
        # A route that doubles back, as to reach a tie point, can cut off a pixel or two.
        for own, other in ((left, right), (right, left)):
            # With all that lies outside the area, so that no tip of a larger piece counts.
            labels[specks_of((labels == own) | ~area) & area] = other
        changes.write(window, np.where(labels != before, labels, changes.read(window)))
        if number + 1 < len(lines):
            partition.write(window, labels)
    return changes, routes, reasons


def _cut(line: np.ndarray) -> Iterator[np.ndarray]:
    """Cut a seam into stretches that are not loops, have a bounded size and run roughly one way."""
    extent = np.ptp(line, axis=0).max()
    if extent < SHORTEST:
        return
    offsets, chord = line - line[0], line[-1] - line[0]
    along = (offsets @ chord / max(chord @ chord, 1)).clip(0, 1)
    astray = np.hypot(*(offsets - along[:, None] * chord).T)
    if astray.max() > BEND * np.hypot(*chord):
        joint = int(astray.argmax())
    elif extent > LONGEST:
        joint = len(line) // 2
    else:
        yield line
        return
    yield from _cut(line[: joint + 1])
    yield from _cut(line[joint:])
