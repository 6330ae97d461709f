"""Minimum cuts of 4-connected grid graphs.

The method is that of Boykov and Kolmogorov, "An Experimental Comparison of Min-Cut/Max-Flow
Algorithms for Energy Minimization in Vision": two search trees, kept between augmentations.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph

from ...runtime.compiled import kernel_or, subroutine
from ...runtime.versions import HAS_DINIC, maximum_flow, sparse
from .planar import push_across
from .push_relabel import reaching_sink

FREE, SOURCE, SINK = 0, 1, 2
# A node's parent is one of the four directions, or one of these.
TERMINAL, ORPHAN = 4, 5
UNREACHED = 1 << 30
DOWNHILL_PASSES = 3


def minimum_cut(neighbours: np.ndarray, capacity: np.ndarray, terminal: np.ndarray) -> np.ndarray:
    """Return which nodes are on the sink's side of the minimum cut that has the fewest there.

    `neighbours` is (n, 4) node numbers, or -1: the cells to the left and right, above and below.
    `capacity` is (n, 4), from each node to that neighbour. `terminal` is (n,): the capacity from
    the source if positive, and to the sink if negative. All are whole numbers, so that the answer
    is exact.
    """
    trees = _grow_trees(
        np.ascontiguousarray(neighbours, np.int32),
        capacity.astype(np.int32, order="C"),
        terminal.astype(np.int32),
    )
    return trees == SINK


@subroutine
def _room(capacity: np.ndarray, side: int, parent: int, child: int, towards_child: int) -> int:
    """The spare capacity of a tree edge. Flow runs down the source's tree and up the sink's."""
    return capacity[parent, towards_child] if side == SOURCE else capacity[child, towards_child ^ 1]


@subroutine
def _enqueue(queue: np.ndarray, ends: np.ndarray, node: int) -> None:
    queue[ends[1]] = node
    ends[1] = ends[1] + 1 if ends[1] + 1 < len(queue) else 0


@subroutine
def _dequeue(queue: np.ndarray, ends: np.ndarray) -> int:
    node = queue[ends[0]]
    ends[0] = ends[0] + 1 if ends[0] + 1 < len(queue) else 0
    return node


@subroutine
def _flow_downhill(neighbours: np.ndarray, capacity: np.ndarray, terminal: np.ndarray) -> None:
    """Move what the source supplies as near to the sink as it gets, the farthest nodes first.

    The cut stays the same. One pass does the work of thousands of paths that each carry a little.
    """
    count, size, done = len(terminal), 0, 0
    order, rank = np.empty(count, np.uint32), np.full(count, count, np.int32)
    for node in range(count):
        if terminal[node] < 0:
            rank[node], order[size] = size, node
            size += 1
    while done < size:
        lower, done = order[done], done + 1
        for way in range(4):
            other = np.uint32(neighbours[lower, way])
            if other < count and rank[other] == count and capacity[other, way ^ 1] > 0:
                rank[other], order[size] = size, other
                size += 1
    for place in range(size - 1, -1, -1):
        upper = order[place]
        for way in range(4 if terminal[upper] > 0 else 0):
            other = np.uint32(neighbours[upper, way])
            if other < count and rank[other] < place:
                flow = min(terminal[upper], capacity[upper, way])
                terminal[upper] -= flow
                terminal[other] += flow
                capacity[upper, way] -= flow
                capacity[other, way ^ 1] += flow


def _trees_from_scipy(
    neighbours: np.ndarray, capacity: np.ndarray, terminal: np.ndarray
) -> np.ndarray:
    """The sink's tree is what can still reach the sink after the maximum flow."""
    # Where most nodes have a terminal edge, too little of the flow runs from rim to rim.
    if 2 * np.count_nonzero(terminal) < len(terminal):
        push_across(neighbours, capacity, terminal)
    reaching = _reaching_now(neighbours, capacity, terminal)
    if (terminal[reaching] > 0).any():
        # No more flow can pass through the other nodes, so they are left out.
        numbers = np.append(np.where(reaching, reaching.cumsum(dtype=np.int32) - 1, -1), -1)
        others = numbers[neighbours[reaching]]
        finish = _reaching_after_dinic if HAS_DINIC else reaching_sink
        reaching[reaching] = finish(others, capacity[reaching] * (others >= 0), terminal[reaching])
    return np.where(reaching, SINK, SOURCE)


def _reaching_now(neighbours: np.ndarray, capacity: np.ndarray, terminal: np.ndarray) -> np.ndarray:
    """Which nodes have a path to the sink along edges with room."""
    sink = len(terminal)
    inward = (capacity.take(4 * neighbours + (1, 0, 3, 2)) > 0) & (neighbours >= 0)
    # Search backwards. An edge without room leads back to the start, so each node has four.
    heads = np.append(np.where(inward, neighbours, sink), np.flatnonzero(terminal < 0))
    rows = np.append(np.arange(0, 4 * sink + 1, 4), len(heads))
    edges = np.ones(len(heads)), heads.astype(np.int32), rows.astype(np.int32)
    graph = sparse.csr_matrix(edges, (sink + 1, sink + 1))
    reaching = np.zeros(sink + 1, bool)
    reaching[csgraph.breadth_first_order(graph, sink, return_predecessors=False)] = True
    return reaching[:sink]


def _reaching_after_dinic(
    neighbours: np.ndarray, capacity: np.ndarray, terminal: np.ndarray
) -> np.ndarray:
    count = len(terminal)
    source, sink = count, count + 1
    nodes, ways = np.nonzero(capacity)
    fed, drained = np.flatnonzero(terminal > 0), np.flatnonzero(terminal < 0)
    tails = np.r_[nodes, np.full(len(fed), source), drained].astype(np.int32)
    heads = np.r_[neighbours[nodes, ways], fed, np.full(len(drained), sink)].astype(np.int32)
    amounts = np.r_[capacity[nodes, ways], terminal[fed], -terminal[drained]]
    graph = sparse.csr_matrix((amounts, (tails, heads)), (count + 2, count + 2))
    spare = graph - maximum_flow(graph, source, sink)
    reaching = np.zeros(count + 2, bool)
    reaching[csgraph.breadth_first_order((spare > 0).T, sink, return_predecessors=False)] = True
    return reaching[:count]


@kernel_or(_trees_from_scipy)
def _grow_trees(neighbours: np.ndarray, capacity: np.ndarray, terminal: np.ndarray) -> np.ndarray:
    """Push the maximum flow, using up `capacity` and `terminal`. Returns each node's tree."""
    for _ in range(DOWNHILL_PASSES):
        _flow_downhill(neighbours, capacity, terminal)
    count = len(terminal)
    tree, parent = np.zeros(count, np.uint8), np.full(count, ORPHAN, np.uint8)
    above = np.zeros(count, np.uint32)
    # `depth` is a node's distance to its terminal, as it was at the time `checked`.
    checked, depth = np.zeros(count, np.int32), np.ones(count, np.int32)
    is_active = np.zeros(count, np.bool_)
    active, active_ends = np.empty(count + 1, np.uint32), np.zeros(2, np.int64)
    orphans, orphan_ends = np.empty(count + 1, np.uint32), np.zeros(2, np.int64)
    for node in range(count):
        if terminal[node] != 0:
            tree[node] = SOURCE if terminal[node] > 0 else SINK
            parent[node], is_active[node] = TERMINAL, True
            _enqueue(active, active_ends, node)

    time = 0
    while active_ends[0] != active_ends[1]:
        # Grow the first active node's tree until it touches the other one.
        node = active[active_ends[0]]
        side, bridge = tree[node], -1
        for way in range(4 if side != FREE else 0):
            other = neighbours[node, way]
            if other < 0 or _room(capacity, side, node, other, way) == 0:
                continue
            if tree[other] == FREE:
                tree[other] = side
                if not is_active[other]:
                    is_active[other] = True
                    _enqueue(active, active_ends, other)
            elif tree[other] != side:
                bridge = way
                break
            elif checked[other] > checked[node] or depth[other] <= depth[node]:
                continue
            parent[other], above[other] = way ^ 1, node
            checked[other], depth[other] = checked[node], depth[node] + 1
        if bridge < 0:
            is_active[_dequeue(active, active_ends)] = False
            continue

        # Push as much as fits along the path; the nodes below its saturated edges are orphaned.
        time += 1
        tail, head = node, neighbours[node, bridge]
        if side == SINK:
            tail, head, bridge = head, tail, bridge ^ 1
        flow = capacity[tail, bridge]
        node = tail
        while parent[node] != TERMINAL:
            flow = min(flow, capacity[above[node], parent[node] ^ 1])
            node = above[node]
        flow = min(flow, terminal[node])
        node = head
        while parent[node] != TERMINAL:
            flow = min(flow, capacity[node, parent[node]])
            node = above[node]
        flow = min(flow, -terminal[node])
        capacity[tail, bridge] -= flow
        capacity[head, bridge ^ 1] += flow
        for node, downstream in ((tail, flow), (head, -flow)):
            while parent[node] != TERMINAL:
                way, upper = parent[node], above[node]
                capacity[upper, way ^ 1] -= downstream
                capacity[node, way] += downstream
                if _room(capacity, tree[node], upper, node, way ^ 1) == 0:
                    parent[node] = ORPHAN
                    _enqueue(orphans, orphan_ends, node)
                node = upper
            terminal[node] -= downstream
            if terminal[node] == 0:
                parent[node] = ORPHAN
                _enqueue(orphans, orphan_ends, node)

        # Give each orphan the nearest parent that still leads to the terminal, or set it free.
        while orphan_ends[0] != orphan_ends[1]:
            node = _dequeue(orphans, orphan_ends)
            side, best_way, best_depth = tree[node], -1, UNREACHED
            for way in range(4):
                other = neighbours[node, way]
                if other < 0 or tree[other] != side:
                    continue
                if _room(capacity, side, other, node, way ^ 1) == 0:
                    continue
                steps, upper = 0, other
                while checked[upper] != time and parent[upper] < TERMINAL:
                    steps, upper = steps + 1, above[upper]
                if parent[upper] == ORPHAN:
                    continue
                if checked[upper] != time:
                    checked[upper], depth[upper] = time, 1
                steps += depth[upper]
                if steps < best_depth:
                    best_way, best_depth = way, steps
                while checked[other] != time:
                    checked[other], depth[other] = time, steps
                    steps, other = steps - 1, above[other]
            if best_way >= 0:
                parent[node], above[node] = best_way, neighbours[node, best_way]
                checked[node], depth[node] = time, best_depth + 1
                continue
            tree[node] = FREE
            for way in range(4):
                other = neighbours[node, way]
                if other < 0 or tree[other] != side:
                    continue
                if not is_active[other] and _room(capacity, side, other, node, way ^ 1) > 0:
                    is_active[other] = True
                    _enqueue(active, active_ends, other)
                if parent[other] == way ^ 1:
                    parent[other] = ORPHAN
                    _enqueue(orphans, orphan_ends, other)
    return tree
