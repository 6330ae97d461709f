"""A narrow lane for the searches that choose one row at a time, and so cannot look ahead.

The least-cost path through a reduced copy of the difference image shows where the good ground
leads. The search then picks its seam points close to that.
"""

from __future__ import annotations

import numpy as np

from .searches import Lane, charged_least_cost

#: The side of the reduced copy's cells, and how far a seam point may lie from the guide, in pixels.
FACTOR, LEEWAY = 3, 2


def guided(d: np.ndarray, lane: Lane, u: int) -> Lane:
    """The part of a lane that lies along the guide. `d` has the lane's rows."""
    rows, cols = (np.arange(0, size, FACTOR) for size in d.shape)
    cells = np.add.reduceat(np.add.reduceat(d, rows, 0), cols, 1)
    middles = np.minimum(rows + FACTOR // 2, len(d) - 1)
    middles[-1] = len(d) - 1
    start = None if lane.start is None else lane.start // FACTOR
    reduced = Lane(lane.low[middles] // FACTOR, lane.high[middles] // FACTOR, start)
    guide = charged_least_cost(cells, reduced, u) * FACTOR + FACTOR // 2
    guide = np.rint(np.interp(np.arange(len(d)), middles, guide)).astype(int)
    low, high = ((guide + side).clip(lane.low, lane.high) for side in (-LEEWAY, LEEWAY))
    return Lane(low, high, lane.start)
