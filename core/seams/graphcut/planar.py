"""Most of a grid's maximum flow, from one search for shortest paths.

See Hassin, "Maximum flow in (s,t) planar networks". Give each corner of the cells a height, and let
the flow through a cell's side be the difference between the heights of its two ends. What enters a
cell then also leaves it. If the heights are distances, with each side as long as its capacity, no
side is overfull either.

Such a flow enters and leaves only at the rim. It is the maximum if the rim has one stretch that the
source feeds and one that drains to the sink, as in a corridor along a seam. Otherwise it is a
start for another method.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph

from ...runtime.versions import sparse

#: For the left, right, upper and lower side: the corners where it starts and ends, going clockwise.
#: The corners are numbered as in `_corners`.
STARTS, ENDS = [2, 1, 0, 3], [0, 3, 1, 2]


def push_across(neighbours: np.ndarray, capacity: np.ndarray, terminal: np.ndarray) -> None:
    """Push flow from rim to rim, using up `capacity` and `terminal`. See `minimum_cut`."""
    corners, count = _corners(neighbours)
    starts, ends = corners[STARTS], corners[ENDS]
    nodes, ways = np.divmod(np.flatnonzero(neighbours < 0), 4)
    # A node's terminal edge passes through the first of its sides that is on the rim.
    supply = terminal[nodes] * np.r_[True, nodes[1:] != nodes[:-1]]
    rim_starts, rim_ends = starts[ways, nodes], ends[ways, nodes]
    lowest = _lowest_corners(rim_starts, rim_ends, supply, count)
    if not len(lowest):
        return

    # At most one side leaves a corner in each direction. The places of the others lead nowhere.
    heads, lengths = np.arange(count, dtype=np.int32).repeat(4), np.zeros(4 * count)
    places = 4 * starts + np.arange(4)[:, None]
    heads[places], lengths[places] = ends, capacity.T
    lengths[4 * rim_starts + ways] = np.maximum(-supply, 0)
    backwards = 4 * rim_ends + (ways ^ 1)
    heads[backwards], lengths[backwards] = rim_starts, np.maximum(supply, 0)
    rows = np.arange(0, 4 * count + 1, 4, dtype=np.int32)
    graph = sparse.csr_matrix((lengths, heads, rows), (count, count))
    heights = csgraph.dijkstra(graph, indices=lowest, min_only=True)
    heights[np.isinf(heights)] = 0

    outflow = (heights[ends] - heights[starts]).astype(np.int32)
    through_rim = np.flatnonzero(supply)
    terminal[nodes[through_rim]] += outflow[ways[through_rim], nodes[through_rim]]
    outflow[ways, nodes] = 0
    capacity -= outflow.T


def _corners(neighbours: np.ndarray) -> tuple[np.ndarray, int]:
    """Numbers for each node's upper left, upper right, lower left and lower right corner, which
    neighbours share, and how many there are."""
    left, right, _, down = neighbours.T.astype(np.intp, order="C")
    count = len(left)

    def completed(numbers: np.ndarray) -> np.ndarray:
        nonlocal count
        new = np.flatnonzero(numbers < 0)
        numbers[new] = np.arange(count, count + len(new))
        count += len(new)
        # A missing neighbour, -1, looks up this last place.
        return np.append(numbers, -1)

    upper_right = completed(right.copy())
    below_left = np.append(down, -1)[left]
    lower_left = completed(np.where(down >= 0, down, upper_right[below_left]))
    lower_right = completed(np.where(down >= 0, upper_right[down], lower_left[right]))
    upper_left = np.arange(len(left))
    return np.stack([upper_left, upper_right[:-1], lower_left[:-1], lower_right[:-1]]), count


def _lowest_corners(
    starts: np.ndarray, ends: np.ndarray, supply: np.ndarray, count: int
) -> np.ndarray:
    """Where a stretch of the rim that drains follows one that is fed. Arguments are by rim side."""
    side_from = np.empty(count, np.intp)
    side_from[starts] = sides = np.arange(len(starts))
    following = side_from[ends]
    # Skip the sides that have no terminal edge, twice as many each time.
    onward = np.where(supply == 0, following, sides)
    for _ in range(len(sides).bit_length()):
        onward = onward[onward]
    after_fed = onward[following[supply > 0]]
    return starts[after_fed[supply[after_fed] < 0]]
