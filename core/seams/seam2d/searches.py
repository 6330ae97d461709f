"""The three searches in Yang, Li and Gao, "Two-Dimensional Seam-Point Searching in Digital Image
Mosaicking". Each chooses one seam point in every row of a difference image.

Edge measures are means over their windows, where the paper has sums, so that they compare with
delta directly and a window may be cut short by the edge of the overlap.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage


class Lane(NamedTuple):
    """The first and last column that the seam point of each row may take."""

    low: np.ndarray
    high: np.ndarray
    #: The seam point of the row before the first, if the seam has to join one.
    start: int | None = None


def difference(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equation 1 for one band and equation 9 for more, and the sum of each pixel's weights."""
    if len(first) == 1:
        return np.abs(first[0] - second[0]), np.ones_like(first[0])
    weights = (np.abs(first) + np.abs(second)) / 2
    return (weights * np.abs(first - second)).sum(0), weights.sum(0)


def edge_measure(d: np.ndarray, area: np.ndarray, u: int, axis: int) -> np.ndarray:
    """V of equation 5a along axis 1, and H of equation 5b along axis 0."""
    size = u // 2 * 2 + 1
    total = ndimage.uniform_filter1d(d, size, axis, mode="constant")
    share = ndimage.uniform_filter1d(area.view(np.uint8), size, axis, np.float32, "constant")
    return total / np.maximum(share, np.float32(0.5 / size))


def minimum_sum(vertical: np.ndarray, lane: Lane, widest: int, delta: float) -> np.ndarray:
    """Equation 2, within Milgram's range: `widest` times exp(-V / delta), for the last row's V."""
    points, k, v = [], lane.start, widest
    for row, low, high in zip(vertical, lane.low.tolist(), lane.high.tolist()):
        if k is not None:
            low, high = (min(max(end, low), high) for end in (k - v + 1, k + v))
        k = _least(row, low, high, k)
        v = max(round(widest * float(np.exp(-row[k] / delta))), 1)
        points.append(k)
    return np.array(points)


def least_cost(d: np.ndarray, lane: Lane, u: int) -> np.ndarray:
    """Equations 3 and 4. A step is longer than u/2 only where the lane leaves no choice."""
    step, columns = u // 2, np.arange(d.shape[1])
    overstep = float(d.max()) * len(d) + 1
    spans = list(zip(lane.low.tolist(), lane.high.tolist()))
    before = (0, d.shape[1] - 1) if lane.start is None else (lane.start, lane.start)
    costs = [np.zeros(before[1] - before[0] + 1)]
    for row, (first, last), (low, high) in zip(d, [before, *spans], spans):
        best = ndimage.minimum_filter1d(np.pad(costs[-1], step, "edge"), 2 * step + 1)
        here = columns[low : high + 1]
        reached = here.clip(first - step, last + step)
        costs.append(best[reached - first + step] + row[here] + overstep * np.abs(here - reached))
    points: list[int] = []
    for cost, (low, high) in zip(costs[:0:-1], spans[::-1]):
        k = points[-1] - low if points else None
        reach = (0, high - low) if k is None else np.clip((k - step, k + step), 0, high - low)
        points.append(low + _least(cost, reach[0], reach[1], k))
    return np.array(points[::-1])


def charged_least_cost(d: np.ndarray, lane: Lane, u: int) -> np.ndarray:
    """Equation 4, where a sideways step also pays d for each pixel that it passes."""
    step, columns = u // 2, np.arange(d.shape[1])
    overstep = float(d.max()) * d.size + 1
    spans = list(zip(lane.low.tolist(), lane.high.tolist()))
    first, last = spans[0] if lane.start is None else (lane.start, lane.start)
    cost, arrivals = np.zeros(last - first + 1), []
    for row, (low, high) in zip(d, spans):
        # The cost so far, over this row's lane and the last. Beyond the last, it is ruinous.
        left, right = min(first, low), max(last, high) + 1
        nearest = columns[left:right].clip(first, last)
        cost = cost[nearest - first] + overstep * np.abs(columns[left:right] - nearest)
        arrivals.append((left, cost))
        # A step between two columns costs the difference of these sums, so the best step from
        # either side is a running minimum.
        passed = _passed(row[left:right])
        size, lean = step + 1, step // 2
        rightwards = ndimage.minimum_filter1d(cost - passed, size, mode="nearest", origin=lean)
        leftwards = ndimage.minimum_filter1d(
            cost + passed, size, mode="nearest", origin=lean - step
        )
        cost = np.minimum(rightwards + passed, leftwards - passed) + row[left:right]
        cost, first, last = cost[low - left : high + 1 - left], low, high
    points = [first + _least(cost, 0, last - first, None)]
    for row, (left, cost), (low, high) in zip(d[::-1], arrivals[::-1], spans[-2::-1]):
        k, passed = points[-1] - left, _passed(row[left : left + len(cost)])
        low, high = (min(max(end, low - left), high - left) for end in (k - step, k + step))
        points.append(left + _least(cost + np.abs(passed - passed[k]), low, high, k))
    return np.array(points[::-1])


def _passed(row: np.ndarray) -> np.ndarray:
    """The sum of a row before each column. A seam point lies on its pixel's left edge."""
    return row.cumsum(dtype=float) - row


def two_dimensional(
    vertical: np.ndarray, horizontal: np.ndarray, lane: Lane, delta: float, charged: bool = False
) -> np.ndarray:
    """Equations 6 to 8. Both searches may run to the side of the lane.

    If `charged`, equation 8 compares each point's V plus the H of the step to it.
    """
    points, s = [], lane.start
    for v, h, low, high in zip(vertical, horizontal, lane.low.tolist(), lane.high.tolist()):
        if s is not None:
            s = min(max(s, low), high)
            high = s + max(_searched(v[s : high + 1], h[s : high + 1], delta) - 1, 0)
            low = s - _searched(v[low:s][::-1], h[low:s][::-1], delta)
            if charged:
                passed = _passed(h[low : high + 1])
                v = v.copy()
                v[low : high + 1] += np.abs(passed - passed[s - low])
        s = _least(v, low, high, s)
        points.append(s)
    return np.array(points)


def _searched(v: np.ndarray, h: np.ndarray, delta: float) -> int:
    """How many points one side's search passes before equation 6c stops it."""
    broken = np.abs(np.minimum.accumulate(v) - np.maximum.accumulate(h)) > delta
    return int(broken.argmax()) if broken.any() else len(v)


def _least(values: np.ndarray, low: int, high: int, near: int | None) -> int:
    """The position of the least value. Of equals, the nearest to `near` keeps seams straight."""
    part = values[low : high + 1]
    best = low + (part == part.min()).nonzero()[0]
    if len(best) == 1:
        return int(best[0])
    return int(best[np.abs(best - ((low + high) // 2 if near is None else near)).argmin()])
