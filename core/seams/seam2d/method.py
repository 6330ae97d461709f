"""Yang, Li and Gao's seam-point searches on any overlap.

The paper has a left and a right image and a rectangle between them. Here each stretch of the
network is turned to run down the rows, and its ragged area becomes a lane for the search. Unless
the search is to run as published, sideways steps are charged for, and guide.py narrows the lane.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import ndimage

from ... import options
from ...grid.strips import strips
from ...runtime.job import Job, checkpoint
from ..detours import go_round_obstacles
from ..junctions import junction_option
from ..network import route_network
from ..partition import Problem, Seams
from ..stretch import Answer, Declined, Route, Stretch
from .guide import guided
from .searches import (
    Lane,
    charged_least_cost,
    difference,
    edge_measure,
    least_cost,
    minimum_sum,
    two_dimensional,
)

#: The lane narrows by at most this many columns a row, so a search that cannot look ahead is led
#: round corners and to its end instead of jumping there.
FUNNEL = 1
#: The values of a scene that are read at once, and the pixels between samples of its range.
STRIP, SAMPLING = 1 << 19, 31
#: The price of length alone, as a share of delta squared. It keeps seams short where scenes agree.
LENGTH = 0.01


class Search(IntEnum):
    TWO_DIMENSIONAL = 0
    MINIMUM_SUM = 1
    LEAST_COST = 2


@dataclass(frozen=True)
class Seam2D:
    search: Search = options.choice(
        "Search",
        "The two-dimensional search also watches the edges that a sideways step leaves. "
        "The other two look along the rows only.",
        options.members(Search, "Two-dimensional", "Minimum sum", "Least-cost path"),
    )
    window: int = options.number(
        "Window (pixels)",
        "The paper's u. Differences are summed over u/2 pixels on each side of a point, "
        "and the least-cost path steps at most u/2 pixels a row.",
        20,
        (2, 256),
    )
    divisor: float = options.number(
        "Threshold divisor",
        "The paper's delta is the range of grey levels divided by this; it advises 32 to "
        "64. A higher value allows fewer sideways steps.",
        64.0,
        (1.0, 4096.0),
        keyword="threshold_divisor",
    )
    widest: int = options.number(
        "Range of the minimum-sum search (pixels)",
        "Milgram's v: the longest step from row to row. It shrinks exponentially "
        "where the scenes differ.",
        64,
        (1, 4096),
        keyword="range",
        advanced=True,
    )
    reach: int = options.number(
        "Reach (pixels)",
        "How far a seam may lie from the middle of the overlap. More takes more time and memory.",
        256,
        (8, 2048),
        advanced=True,
    )
    as_published: bool = options.flag(
        "Search as published",
        "Sideways steps are free, and no guide looks ahead. The seams are longer and show more.",
        advanced=True,
    )
    move_junctions: bool = junction_option()

    effort = 2.0

    def find(self, problem: Problem, job: Job) -> Seams:
        routing, clearing = job.split(10, bool(problem.obstacles))
        partition = route_network(self, problem, routing, self.move_junctions).partition
        # One point a row cannot follow every outline.
        go_round_obstacles(partition, problem, clearing)
        return Seams(partition)

    def route(self, stretch: Stretch) -> Answer:
        d, known, grey_range = difference_image(stretch)
        if not known.any():
            return Declined("no pixel that they share has a value in every band")
        delta = grey_range / self.divisor
        if stretch.obstacles:
            known &= stretch.obstacles.price(stretch.window) == 0
            d *= known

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
        if self.search == Search.LEAST_COST and self.as_published:
            points = least_cost(d[top:bottom], lane, self.window)
        elif self.search == Search.LEAST_COST:
            points = charged_least_cost(_price(d, delta)[top:bottom], lane, self.window)
        else:
            if not self.as_published:
                lane = guided(_price(d, delta)[top:bottom], lane, self.window)
            vertical = edge_measure(d[top:bottom], area[top:bottom], self.window, 1)
            if self.search == Search.MINIMUM_SUM:
                points = minimum_sum(vertical, lane, self.widest, delta)
            else:
                horizontal = edge_measure(d, area, self.window, 0)[top:bottom]
                points = two_dimensional(vertical, horizontal, lane, delta, not self.as_published)
        return np.c_[points.repeat(2), np.arange(top, bottom + 1).repeat(2)[1:-1]]


def difference_image(stretch: Stretch) -> tuple[np.ndarray, np.ndarray, float]:
    """The paper's d in grey levels, where it is known, and the paper's L."""
    window = stretch.window
    d, known = np.zeros(window.shape, np.float32), stretch.area.copy()
    bands = len(stretch.equaliser.gains[stretch.left])
    weight, samples = 0.0, []
    for strip in strips(window, STRIP // bands):
        checkpoint()
        part = strip.around(strip.crop(known, window))
        if not part.area:
            continue
        first, second = (stretch.equalised(label, part) for label in stretch.scenes)
        inside = part.crop(known, window)
        with np.errstate(invalid="ignore", over="ignore"):
            differences, weights = difference(first, second)
        inside &= np.isfinite(differences)
        np.copyto(part.crop(d, window), differences, where=inside)
        weight += float(weights[inside].sum(dtype=float))
        rows, cols = np.divmod(np.flatnonzero(inside)[::SAMPLING], part.width)
        samples += [first[:, rows, cols], second[:, rows, cols]]
    if not weight:
        return d, known, 1.0
    # One divisor for the whole stretch, so that pixels rank as they do in equation 9c.
    d *= known.sum() / weight
    # A few extreme pixels would otherwise set the range of 16-bit data.
    darkest, brightest = np.percentile(np.hstack(samples), (0.1, 99.9))
    return d, known, float(brightest - darkest) or 1.0


def _price(d: np.ndarray, delta: float) -> np.ndarray:
    """What a seam pays at each pixel's top left corner: d squared, over the pixels around it.

    Squared, one cut roof costs more than a long way round over ground that differs a little.
    """
    return ndimage.uniform_filter(np.square(d / np.float32(delta)), 4).clip(0) + np.float32(LENGTH)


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
