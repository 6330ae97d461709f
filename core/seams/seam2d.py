"""Yang, Li and Gao's seam-point searches on any overlap.

The paper has a left and a right image and a rectangle between them. Here each stretch of the
network is turned to run down the rows, and its ragged area becomes a lane for the search.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..job import Job, checkpoint
from .detours import go_round_obstacles
from .network import route_network
from .partition import Problem, Seams
from .seam_points import Lane, difference, edge_measure, least_cost, minimum_sum, two_dimensional
from .stretch import Answer, Declined, Route, Stretch

#: The lane narrows by at most this many columns a row, so a search that cannot look ahead is led
#: round corners and to its end instead of jumping there.
FUNNEL = 2


class Search(IntEnum):
    TWO_DIMENSIONAL = 0
    MINIMUM_SUM = 1
    LEAST_COST = 2


@dataclass(frozen=True)
class Seam2D:
    search: Search = Search.TWO_DIMENSIONAL
    #: The paper's u: edge measures span u + 1 pixels.
    window: int = 20
    #: Delta is the range of grey levels divided by this.
    divisor: float = 48.0
    #: Milgram's v where the scenes agree exactly.
    widest: int = 64
    reach: int = 256

    effort = 2.0

    def find(self, problem: Problem, job: Job) -> Seams:
        routing, clearing = job.split(10, bool(problem.obstacles))
        partition = route_network(self, problem, routing).partition
        # One point a row cannot follow every outline.
        go_round_obstacles(partition, problem, clearing)
        return Seams(partition)

    def route(self, stretch: Stretch) -> Answer:
        first, second = (stretch.equalised(label, stretch.window) for label in stretch.scenes)
        known = stretch.area & np.isfinite(first).all(0) & np.isfinite(second).all(0)
        if not known.any():
            return Declined("no pixel that they share has a value in every band")
        if (known != stretch.area).any() or not np.isfinite(first.sum() + second.sum()):
            first, second = np.where(known, first, 0), np.where(known, second, 0)
        delta = _grey_range(first, second, known) / self.divisor
        d = difference(first, second, known)
        del first, second
        if stretch.obstacles:
            known &= stretch.obstacles.price(stretch.window) == 0
            d *= known
        checkpoint()

        origin = stretch.window.left, stretch.window.top
        coarse = stretch.coarse - origin
        paired = (stretch.labels == stretch.left) | (stretch.labels == stretch.right)
        across, down = np.abs(coarse[-1] - coarse[0])
        axes = slice(None, None, -1 if across > down else 1)
        if across > down:
            d, known, paired = (np.ascontiguousarray(a.T) for a in (d, known, paired))
        coarse = coarse[:, axes]
        order = slice(None, None, 1 if coarse[0, 1] < coarse[-1, 1] else -1)
        path = self._downwards(d, known, paired, coarse[order], delta)
        return Route(path[order, axes] + origin)

    def _downwards(
        self, d: np.ndarray, area: np.ndarray, paired: np.ndarray, coarse: np.ndarray, delta: float
    ) -> np.ndarray:
        top, bottom = coarse[0, 1], coarse[-1, 1]
        lane = _lane(area, paired, coarse, self.window // 2)
        if self.search == Search.LEAST_COST:
            points = least_cost(d[top:bottom], lane, self.window)
        else:
            vertical = edge_measure(d[top:bottom], area[top:bottom], self.window, 1)
            if self.search == Search.MINIMUM_SUM:
                points = minimum_sum(vertical, lane, self.widest, delta)
            else:
                horizontal = edge_measure(d, area, self.window, 0)[top:bottom]
                points = two_dimensional(vertical, horizontal, lane, delta)
        return np.c_[points.repeat(2), np.arange(top, bottom + 1).repeat(2)[1:-1]]


def _grey_range(first: np.ndarray, second: np.ndarray, area: np.ndarray) -> float:
    """The paper's L, without the few extreme pixels that would set it for 16-bit data."""
    at = np.flatnonzero(area)
    rows, cols = np.divmod(at[:: len(at) // 10_000 + 1], area.shape[1])
    darkest, brightest = np.percentile([first[:, rows, cols], second[:, rows, cols]], (0.1, 99.9))
    return float(brightest - darkest) or 1.0


def _lane(area: np.ndarray, paired: np.ndarray, coarse: np.ndarray, margin: int) -> Lane:
    """In each row, the run of `area` that the coarse seam crosses, less `margin` at each side."""
    (start, top), (end, bottom) = coarse[0].tolist(), coarse[-1].tolist()
    rows, width = np.arange(top, bottom), area.shape[1]
    crossing = coarse[np.maximum.accumulate(coarse[:, 1]).searchsorted(rows + 1), 0]
    # The window's rim is never in the area, so every run ends within its row.
    gaps, offsets = np.flatnonzero(~area), rows * width
    after = gaps.searchsorted(offsets + crossing)
    low = np.minimum(gaps[after - 1] - offsets + 1 + margin, crossing)
    high = np.maximum(gaps[after] - offsets - 1 - margin, crossing)

    # An end may slide where that adds no seam, as along the rim of the mosaic.
    def slides(row: int, k: int, column: int) -> bool:
        return not paired[row, min(low[k], column) : max(high[k], column)].any()

    if not slides(bottom, -1, end):
        low[-1] = high[-1] = crossing[-1]
    slack = FUNNEL * rows
    low = np.minimum(np.maximum.accumulate((low - slack)[::-1])[::-1] + slack, crossing)
    high = np.maximum(np.minimum.accumulate((high + slack)[::-1])[::-1] - slack, crossing)
    return Lane(low, high, None if slides(top - 1, 0, start) else start)
