"""A minimum cut in whole-array steps, for hosts that have neither numba nor a quick scipy.

The method is that of Goldberg and Tarjan, "A New Approach to the Maximum-Flow Problem". Every node
takes all that the source offers, and passes its excess to neighbours that are nearer to the sink.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph

from ...runtime.job import checkpoint
from ...runtime.versions import sparse

#: Heights drift from the true distances, so they are measured again after this many rounds.
ROUNDS = 30


def reaching_sink(neighbours: np.ndarray, capacity: np.ndarray, terminal: np.ndarray) -> np.ndarray:
    """Which nodes can still reach the sink once no more can flow. Arguments as in `minimum_cut`."""
    count = len(terminal)
    # An extra node stands for every missing neighbour. No edge to it has room.
    others = np.where(neighbours < 0, count, neighbours).T.astype(np.intp, order="C")
    room = np.pad(capacity.T, ((0, 0), (0, 1))).astype(np.int64, order="C")
    # A negative excess is what a node can still pass to the sink.
    excess = np.r_[terminal, 0].astype(np.int64)
    place = np.zeros(count + 1, np.intp)
    while True:
        checkpoint()
        height = _steps_to_sink(others, room, excess)
        active = np.flatnonzero((excess > 0) & (height <= count))
        if not len(active):
            return height[:count] <= count
        for _ in range(ROUNDS):
            touched = _push(active, others, room, excess, height)
            touched = touched[excess[touched] > 0]
            # Keep one of each, which is quicker than sorting.
            place[touched] = order = np.arange(len(touched))
            active = touched[place[touched] == order]
            open_heights = np.where(room[:, active] > 0, height[others[:, active]], count)
            height[active] = raised = open_heights.min(0) + 1
            active = active[raised <= count]
            if not len(active):
                break


def _push(
    active: np.ndarray, others: np.ndarray, room: np.ndarray, excess: np.ndarray, height: np.ndarray
) -> np.ndarray:
    """Pass excess downhill in each direction. Returns the nodes that may now have some."""
    touched, level = [active], height[active]
    for way in range(4):
        amounts = np.minimum(excess[active], room[way][active])
        heads = others[way][active]
        moving = np.flatnonzero((amounts > 0) & (height[heads] < level))
        tails, heads, amounts = active[moving], heads[moving], amounts[moving]
        room[way][tails] -= amounts
        room[way ^ 1][heads] += amounts
        excess[tails] -= amounts
        excess[heads] += amounts
        touched.append(heads)
    return np.concatenate(touched)


def _steps_to_sink(others: np.ndarray, room: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Each node's distance along edges with room, or more than there are nodes if it has none."""
    count = others.shape[1]
    # Search backwards from the extra node, as if it were the sink.
    inward = np.stack([room[way ^ 1][others[way]] > 0 for way in range(4)], 1)
    drains = np.flatnonzero(excess < 0)
    heads = np.r_[others.T[inward], drains].astype(np.int32)
    starts = np.r_[0, inward.sum(1).cumsum(), len(heads)].astype(np.int32)
    graph = sparse.csr_matrix((np.ones(len(heads)), heads, starts), (count + 1, count + 1))
    order, before = csgraph.breadth_first_order(graph, count)
    # The search lists nodes level by level, and their parents in the same order.
    rank = np.zeros(count + 1, np.intp)
    rank[order] = np.arange(len(order))
    parents, ends = rank[before[order[1:]]], [1]
    while ends[-1] < len(order):
        ends.append(1 + int(parents.searchsorted(ends[-1])))
    height = np.full(count + 1, count + 1)
    height[order[1:]] = np.arange(1, len(ends)).repeat(np.diff(ends))
    return height
