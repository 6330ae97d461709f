"""A seam through tie points, after Kang, "Image Information Processing System".

Afek and Brand's six steps are: the coarse seam (`network`), tie points (`scene_ties`),
the seam (`graph`, `path`, `agreeing`), the geometric and the radiometric correction (`mend`), and
the merge, which is the blend.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import spatial

from ... import options
from ...register.tiepoints.guided import Matching, trend
from ...register.tiepoints.layer import NumberedTies, TieLayer, ties_by_pair
from ...register.tiepoints.scene_ties import Ties, coarse_matches, ties_in, tiles_of
from ...runtime import shapely2 as shapely
from ...runtime.job import Job
from ...scenes.block import Block
from ...scenes.shapes import to_map
from ..ground import mismatch_price
from ..junctions import junction_option
from ..network import Routed, route_network
from ..partition import Problem, Seams
from ..stretch import Answer, Declined, Route, Stretch
from .agreeing import agreeing_points, followed
from .graph import Ground, barrier_tolls, stretch_graph, trespasses
from .mend import MeanSeam, Mending
from .path import Pass, Weighting, repeated_dijkstra

#: The ends of a seam continue the trend of this many tie points, if they lie within this many
#: pixels and all fit it this well.
TREND_POINTS, TREND_REACH, TREND_TOLERANCE = 6, 96, 0.5
#: Scenes are in register where the median shift of the NEAREST tie points is less, in pixels.
IN_REGISTER, NEAREST = 2.0, 5
#: The toll for a pixel of poor ground, in typical edges. Barriers must still outweigh the worst.
GROUND_TOLL, BARRIER_WEIGHT = 0.2, 100


class Repetition(NamedTuple):
    """One pass of the repeated Dijkstra on one stretch, as in the paper's Table 7."""

    geometry: shapely.LineString
    left: str
    right: str
    stretch: int
    repetition: int
    chosen: bool
    coef1: float
    coef2: float
    coef3: float
    coef4: float
    coef5: float
    sum1: float
    sum2: float
    sum3: float
    sum4: float
    sum5: float
    total: float
    path: str


@dataclass(frozen=True)
class FomSeam:
    layer: TieLayer | None = options.points(
        "Tie points",
        "A layer from Tie points, which you may edit. Points that you add or move are "
        "matched anew. Without a layer, tie points are found automatically.",
        keyword="tiepoints",
        parse=TieLayer.of,
    )
    weighting: Weighting = options.choice(
        "Weights",
        "Four factors add the distance from the coarse seam and the points' shifts to the "
        "seam's length. The fifth is the figure of merit.",
        options.members(Weighting, "Five factors", "Four factors", "Distance only"),
    )
    mending: Mending = Mending()
    reach: int = options.number(
        "Seam reach (pixels)",
        "How far a seam may leave the coarse one, which runs midway through the overlap.",
        96,
        (8, 1024),
        advanced=True,
    )
    link: float | None = options.number(
        "Longest edge (pixels)",
        "Longer edges only bridge gaps. If not set, it follows the tie points' density.",
        None,
        (1, 100_000),
        advanced=True,
    )
    as_published: bool = options.flag(
        "Search as published",
        "The seam runs straight from tie point to tie point, whatever lies between them.",
        advanced=True,
    )
    move_junctions: bool = junction_option()
    matching: Matching = Matching(spacing=16, max_offset=64)

    effort = 2.5

    def find(self, problem: Problem, job: Job) -> Seams:
        reading, routing = job.split(bool(self.layer), 10)
        given = None
        if self.layer:
            given = ties_by_pair(self.layer, problem.block, self.matching, reading)
        router = _Router(replace(self, layer=None), given, self.reach)
        partition, routes = route_network(router, problem, routing, self.move_junctions)
        tied = [route for route in routes if route.notes.shifts is not None]
        seams = [MeanSeam(r.left, r.right, r.notes.lines[-1], r.notes.shifts) for r in tied]
        on_seams = sum(route.notes.used for route in routes)
        job.info(f"The seams pass through {on_seams} tie points, on {len(routes)} stretches.")
        untied = {r[:2] for r in routes if r.notes.shifts is None}
        for pair in sorted(untied):
            names = " and ".join(problem.block.scenes[label].name for label in pair)
            job.info(f"{names} are not corrected where their seam has no tie points near it.")
        return Seams(partition, self.mending.along(seams), list(_table(routes, problem.block)))


class _Notes(NamedTuple):
    passes: list[Pass]
    #: Each pass's path, as points and in the paper's notation.
    lines: list[np.ndarray]
    spelled: list[str]
    #: From the left scene to the right one, at each point of the last path. None without ties.
    shifts: np.ndarray | None
    used: int


@dataclass(frozen=True)
class _Router:
    method: FomSeam
    given: Mapping[tuple[int, int], NumberedTies] | None
    reach: int

    def route(self, stretch: Stretch) -> Answer:
        ties, numbers = self._ties(stretch)
        inside = _in_area(ties.middle, stretch)
        ties, numbers = ties.only(inside), numbers[inside]
        if self.method.as_published and not inside.any():
            return Declined("there are no tie points near it")
        ground = self._ground(stretch, ties)
        graph, (points, tie) = stretch_graph(stretch, ties, self.method.link, ground)
        passes = repeated_dijkstra(graph, self.method.weighting)
        lines = [points[one.path] for one in passes]
        visited = tie[passes[-1].path]
        agreeing = np.array(passes[-1].path) >= len(points) - 1 - len(ground.agreeing)
        agreeing[-1] = False
        shifts = _shifts_along(lines[-1], visited, agreeing, ties) if inside.any() else None
        if not self.method.as_published:
            lines[-1], places = followed(stretch, ground.tolls, lines[-1], visited >= 0)
            if shifts is not None:
                shifts = np.column_stack([np.interp(places, range(len(s)), s) for s in shifts.T])
        if trespasses(stretch, lines[-1]):
            return Declined("the tie points offer no way round the areas to avoid")
        spelled = [
            " ".join(["s", *(str(numbers[k]) if k >= 0 else "-" for k in tie[one.path][1:-1]), "t"])
            for one in passes
        ]
        return Route(lines[-1], _Notes(passes, lines, spelled, shifts, int((visited >= 0).sum())))

    def _ground(self, stretch: Stretch, ties: Ties) -> Ground:
        tolls = barrier_tolls(stretch)
        if self.method.as_published:
            return Ground(tolls)
        price = mismatch_price(
            stretch.scenes, stretch.equaliser, stretch.window, apart=self._offset(ties)
        )
        tolls = BARRIER_WEIGHT * tolls + GROUND_TOLL * price
        if self.given is not None and len(ties.merit):
            return Ground(tolls)
        points = agreeing_points(stretch, tolls, 3 * self.method.matching.spacing // 2)
        if len(ties.merit):
            # A seam that is to be corrected needs its tie points, where the shift is known.
            points = points[np.hypot(*_usual_shifts(points, ties).T) < IN_REGISTER]
        return Ground(tolls, points)

    def _offset(self, ties: Ties) -> list[int]:
        """The (rows, columns) between scenes that are out of register, and will be corrected.

        As they lie, such scenes differ everywhere, and most at the tie points that the seam needs.
        """
        if self.method.mending.geometric and len(ties.merit):
            shift = np.median(ties.second - ties.first, 0)
            if np.hypot(*shift) >= IN_REGISTER:
                return [round(step) for step in shift[::-1].tolist()]
        return [0, 0]

    def _ties(self, stretch: Stretch) -> NumberedTies:
        if self.given is not None:
            none = Ties.joined([]), np.zeros(0, int)
            return self.given.get((stretch.left, stretch.right), none)
        first, second = stretch.scenes[stretch.left], stretch.scenes[stretch.right]
        window, settings = stretch.window, self.method.matching
        coarse = coarse_matches(first, second, window, settings, settings.max_offset)
        ties = Ties.joined(
            [
                ties_in(first, second, tile, coarse, settings, tile.crop(stretch.area, window))[0]
                for tile in tiles_of(window)
            ]
        )
        return ties, np.arange(1, len(ties.merit) + 1)


def _in_area(points: np.ndarray, stretch: Stretch) -> np.ndarray:
    window = stretch.window
    cols, rows = (np.floor(points).astype(int) - (window.left, window.top)).T
    # The window's rim is outside the area, so it answers for all that lies beyond.
    return stretch.area[rows.clip(0, window.height - 1), cols.clip(0, window.width - 1)]


def _usual_shifts(points: np.ndarray, ties: Ties) -> np.ndarray:
    """The median shift of the tie points nearest to each point, which ignores one on a roof."""
    ranks = list(range(1, min(NEAREST, len(ties.merit)) + 1))
    nearest = spatial.cKDTree(ties.middle).query(points, ranks)[1]
    return np.median((ties.second - ties.first)[nearest], 1)


def _shifts_along(
    line: np.ndarray, tie: np.ndarray, agreeing: np.ndarray, ties: Ties
) -> np.ndarray:
    """The shift at each point of a line. Those that are not tie points take it from others."""
    middle, shifts, real = ties.middle, ties.second - ties.first, tie >= 0
    apart = np.linalg.norm(line[:, None] - middle, axis=2)
    result = shifts[apart.argmin(1)]
    result[real], result[agreeing] = shifts[tie[real]], _usual_shifts(line[agreeing], ties)
    if (known := real | agreeing).any():
        along = np.r_[0, np.hypot(*np.diff(line, axis=0).T).cumsum()]
        result = np.column_stack([np.interp(along, along[known], s) for s in result[known].T])
    for index in np.flatnonzero(~known & (np.sum(apart < TREND_REACH, 1) >= TREND_POINTS)):
        near = np.argsort(apart[index], kind="stable")[:TREND_POINTS]
        offsets, mean = middle[near] - middle[near].mean(0), shifts[near].mean(0)
        slope = trend(middle[near], shifts[near], 50)
        if abs(mean + offsets @ slope - shifts[near]).max() < TREND_TOLERANCE:
            result[index] = mean + (line[index] - middle[near].mean(0)) @ slope
    return result


def _table(routes: Sequence[Routed], block: Block) -> Iterator[Repetition]:
    stretches = Counter[tuple[int, int]]()
    for left, right, _, notes in routes:
        stretches[left, right] += 1
        for count, (one, line, spelled) in enumerate(zip(*notes[:3]), 1):
            yield Repetition._make(
                (
                    to_map(shapely.LineString(line), block.grid),
                    block.scenes[left].name,
                    block.scenes[right].name,
                    stretches[left, right],
                    count,
                    count == len(notes.passes),
                    *one.coefficients.tolist(),
                    *one.sums.tolist(),
                    float(one.sums.sum()),
                    spelled,
                )
            )
