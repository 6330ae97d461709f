"""One expansion move: the cheapest way for one scene to take cells from all the others.

See Boykov, Veksler and Zabih, "Fast Approximate Energy Minimization via Graph Cuts".
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .graphcut_cost import SeamCost
from .maxflow import minimum_cut

NOBODY = -1
OPPOSITE = np.array([1, 0, 3, 2])


def expand(
    owners: np.ndarray, taker: int, offered: np.ndarray, cost: SeamCost, piece_price: float
) -> None:
    """Give `taker` those `offered` cells that lower the total price of the seams, in place.

    `owners` holds layers of `cost`, or NOBODY. No offered cell may be within two of the rim. A
    new piece, cut off from the taker's region, must save more than `piece_price`.
    """
    cells = np.flatnonzero(offered)
    if not len(cells):
        return
    neighbours, capacity, terminal, adjoins = _graph(owners, taker, cells, cost)
    won = minimum_cut(neighbours, capacity, terminal)
    taken = np.flatnonzero(won)
    if not len(taken):
        return
    others = neighbours[taken]
    inner = (others >= 0) & won[others]
    change = terminal[taken] + (capacity[others, OPPOSITE] * ((others >= 0) & ~inner)).sum(1)
    links = (
        np.ones(inner.sum(), bool),
        (won.cumsum() - 1)[others[inner]],
        np.r_[0, inner.sum(1).cumsum()],
    )
    piece = connected_components(sparse.csr_matrix(links, (len(taken),) * 2))[1]
    joined = np.bincount(piece, adjoins[taken]) > 0
    worthwhile = joined | (np.bincount(piece, change) < -piece_price)
    owners.ravel()[cells[taken][worthwhile[piece]]] = taker


def _graph(
    owners: np.ndarray, taker: int, cells: np.ndarray, cost: SeamCost
) -> tuple[np.ndarray, ...]:
    """The move as a cut whose sink side changes hands, and which cells touch the taker."""
    count, width, flat = len(cells), owners.shape[1], owners.ravel()
    node_at = np.full(flat.size, -1, np.int32)
    node_at[cells] = np.arange(count, dtype=np.int32)
    beside = cells[:, None] + (-1, 1, -width, width)
    mine, theirs, neighbours = flat[cells], flat.take(beside), node_at.take(beside)
    price = cost.at(mine, np.full(count, taker), cells)
    plain = (neighbours >= 0) & (theirs == mine[:, None])
    capacity = (price.take(neighbours) + price[:, None]) * plain

    # The few edges that cross a seam, or lead to a cell that cannot change.
    odd = np.flatnonzero(~plain & (theirs != NOBODY))
    node, b, there = odd // 4, theirs.take(odd), beside.take(odd)
    a, new = mine[node], np.full(len(odd), taker)
    if_they_move = price[node] + cost.at(a, new, there)
    now, if_we_move = if_they_move * (b == taker), if_they_move * (b == a)
    if len(third := np.flatnonzero((b != a) & (b != taker))):
        ends = cells[node[third]], there[third]
        now[third] = cost.across(a[third], b[third], *ends)
        if_we_move[third] = cost.across(new[third], b[third], *ends)
    # Today's price is shared between the two cells. Where it exceeds both detours, the move is
    # overpriced; that keeps the cut solvable, and rules out slivers of a third scene.
    ours = (now * (if_they_move / np.maximum(if_they_move + if_we_move, 1))).astype(np.int32)
    free = neighbours.take(odd) >= 0
    capacity.ravel()[odd] = np.maximum(if_they_move - ours, 0) * free
    terminal = np.bincount(node, np.where(free, -ours, if_we_move - now), count).astype(np.int32)
    return neighbours, capacity, terminal, np.bincount(node[b == taker], minlength=count) > 0
