"""An early step of stitching: choosing which pairs of photos to match, without trying them all.

Each photo is tried with its GPS neighbours or, lacking a position, the photos most like it. Groups
that stay apart then try more pairs ("bridges"), finally with a more thorough feature search.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import spatial

from ...runtime import shapely2 as shapely
from ...runtime.job import Job, checkpoint
from ..features.detection import Features
from ..features.pairing import AMBIGUOUS, Link, Side, likeness, link_predicted, link_views
from ..features.view import THOROUGH, View
from .solver import groups_of

Pair = tuple[int, int]

#: The first partners of each photo, by likeness or by position.
PARTNERS = 4
#: Likeness, a quick guess at whether two photos overlap, uses this many of their largest features.
SUMMARY = 400
#: The rounds of bridging, and the pairs that a group tries in a usual and in a thorough round.
BRIDGING_ROUNDS, BRIDGES, THOROUGH_BRIDGES = 3, 10, 4
#: With positions, bridges are sought only among this many nearest photos.
NEAREST = 40
#: Placed photos are worth matching if they share this much of the smaller.
LEAST_OVERLAP = 0.08


@dataclass
class Network:
    """Views, and what matching has found between them so far."""

    views: Sequence[View]
    features: Sequence[Features]
    #: In metres; NaN where unknown.
    positions: np.ndarray
    links: dict[Pair, Link] = field(default_factory=dict)
    refused: dict[Pair, str] = field(default_factory=dict)
    _likeness: dict[Pair, int] = field(default_factory=dict)

    def groups(self) -> list[list[int]]:
        return groups_of(len(self.views), list(self.links.values()))

    def refusals(self, view: int) -> set[str]:
        """The reasons for which pairs with this view have no link."""
        return {why for pair, why in self.refused.items() if view in pair}

    def drop(self, link: Link, why: str) -> None:
        del self.links[link.first, link.second]
        self.refused[link.first, link.second] = why

    def connect(self, job: Job) -> None:
        """Join as many views as can be joined."""
        comparing, matching, bridging, insisting = job.split(1, 4, 1, 1)
        placed = np.isfinite(self.positions[:, 0])
        unplaced = np.flatnonzero(~placed).tolist()
        self._compare({_pair(a, b) for a in unplaced for b in self._near[a]}, comparing)
        pairs = _neighbours(self.positions)
        for view in unplaced:
            pairs.update(self._likeliest((_pair(view, b) for b in self._near[view]), PARTNERS))
        self.try_pairs(pairs, matching)
        for stage in bridging.split(*[1] * BRIDGING_ROUNDS):
            comparing, matching = stage.split(1, 3)
            self.try_pairs(self._bridges(BRIDGES, set(self.refused), comparing), matching)
        tried: set[Pair] = set()
        for stage in insisting.split(*[1] * BRIDGING_ROUNDS):
            comparing, detecting, matching = stage.split(1, 8, 4)
            before, pairs = len(self.links), self._bridges(THOROUGH_BRIDGES, tried, comparing)
            needed = sorted({view for pair in pairs for view in pair})
            found = list(detecting.map(_thorough, [self.views[view] for view in needed]))
            self._match(pairs, dict(zip(needed, found)), matching)
            tried |= pairs
            if len(self.links) == before:
                break

    def try_pairs(self, pairs: Iterable[Pair], job: Job) -> None:
        new = set(pairs) - set(self.links) - set(self.refused)
        self._match(new, dict(enumerate(self.features)), job)

    def try_predicted(self, matrices: dict[Pair, np.ndarray], job: Job) -> None:
        """Like `try_pairs`, given about what transform takes each first view to the second."""
        new = sorted(set(matrices) - set(self.links) - set(self.refused))
        sides = [Side(k, *own) for k, own in enumerate(zip(self.views, self.features))]
        tasks = [(sides[a], sides[b], matrices[a, b]) for a, b in new]
        self._record(new, list(job.map(link_predicted, tasks)))

    def _match(self, pairs: set[Pair], features: dict[int, Features], job: Job) -> None:
        ordered = sorted(pairs)
        sides = {view: Side(view, self.views[view], found) for view, found in features.items()}
        self._record(ordered, list(job.map(link_views, [(sides[a], sides[b]) for a, b in ordered])))

    def _record(self, pairs: list[Pair], results: list[Link | str]) -> None:
        for pair, result in zip(pairs, results):
            if isinstance(result, Link):
                self.links[pair] = result
                self.refused.pop(pair, None)
            elif self.refused.get(pair) != AMBIGUOUS:
                self.refused[pair] = result

    @cached_property
    def _near(self) -> list[list[int]]:
        """For each view, the others that it could overlap."""
        near = []
        for view, position in enumerate(self.positions):
            apart = np.nan_to_num(np.hypot(*(self.positions - position).T), nan=-1)
            order = np.argsort(apart, kind="stable")[: (apart < 0).sum() + NEAREST]
            near.append(order[order != view].tolist())
        return near

    def _bridges(self, count: int, tried: set[Pair], job: Job) -> set[Pair]:
        """The likeliest pairs that would join each smaller group to another."""
        options = []
        for group in map(set, self.groups()[1:]):
            across = {_pair(a, b) for a in group for b in self._near[a] if b not in group}
            options.append(across - tried)
        self._compare(set().union(*options), job)
        return {pair for pairs in options for pair in self._likeliest(pairs, count)}

    def _likeliest(self, pairs: Iterable[Pair], count: int) -> list[Pair]:
        return sorted(pairs, key=lambda pair: (-self._likeness[pair], pair))[:count]

    def _compare(self, pairs: set[Pair], job: Job) -> None:
        partners: dict[int, list[int]] = {}
        for a, b in sorted(pairs - set(self._likeness)):
            partners.setdefault(a, []).append(b)
        summaries = [
            found.take(np.argsort(-found.sizes, kind="stable")[:SUMMARY]) for found in self.features
        ]
        tasks = ((summaries[a], [summaries[b] for b in others]) for a, others in partners.items())
        rows = list(job.map(_likenesses, tasks, len(partners)))
        for (a, others), row in zip(partners.items(), rows):
            self._likeness.update(((a, b), count) for b, count in zip(others, row))


def overlapping(
    footprints: dict[int, shapely.Polygon], count: int, least: float = LEAST_OVERLAP
) -> set[Pair]:
    """Pair each view with the `count` others that overlap it most."""
    numbers, shapes = np.array(list(footprints)), np.array(list(footprints.values()))
    a, b = shapely.STRtree(shapes).query(shapes, "intersects")
    a, b = a[a != b], b[a != b]
    smaller = np.minimum(shapely.area(shapes[a]), shapely.area(shapes[b]))
    share = shapely.area(shapely.intersection(shapes[a], shapes[b])) / smaller
    order = np.lexsort((-share, a))
    rank = np.arange(len(order)) - np.searchsorted(a[order], a[order])
    kept = order[(rank < count) & (share[order] > least)]
    return set(map(_pair, numbers[a[kept]].tolist(), numbers[b[kept]].tolist()))


def _pair(a: int, b: int) -> Pair:
    return min(a, b), max(a, b)


def _neighbours(positions: np.ndarray) -> set[Pair]:
    """Pair each photo with its nearest, and the nearest on all four sides, to link the strips."""
    known = np.flatnonzero(np.isfinite(positions[:, 0]))
    if len(known) < 2:
        return set()
    places = positions[known]
    pairs = set()
    nearest = spatial.cKDTree(places).query(places, min(len(known), NEAREST))[1]
    for own, others in enumerate(nearest):
        others = others[others != own]
        steps = (places[others] - places[own]) @ (1, 1j)
        quarters = np.round(np.angle(steps * steps[0].conj()) / (np.pi / 2)) % 4
        firsts = np.unique(quarters, return_index=True)[1]
        chosen = {*range(min(PARTNERS - 1, len(others))), *firsts.tolist()}
        pairs |= {_pair(int(known[own]), int(known[others[k]])) for k in chosen}
    return pairs


def _thorough(view: View) -> Features:
    return view.features(THOROUGH)


def _likenesses(task: tuple[Features, list[Features]]) -> list[int]:
    ours, counts = task[0].unit_descriptors(), []
    for other in task[1]:
        checkpoint()
        counts.append(likeness(ours, other.unit_descriptors()))
    return counts
