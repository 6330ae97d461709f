"""One expansion move: the cheapest way for one scene to take cells from all the others.

See Boykov, Veksler and Zabih, "Fast Approximate Energy Minimization via Graph Cuts".
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .cost import SeamCost
from .maxflow import minimum_cut

NOBODY = -1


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
    taken = minimum_cut(neighbours, capacity, terminal)
    if not taken.any():
        return
    change = terminal.astype(float)
    for way in range(4):
        other = neighbours[:, way]
        change += np.where((other >= 0) & ~taken[other], capacity[other, way ^ 1], 0)
    moved = np.zeros(owners.shape, bool)
    moved.ravel()[cells[taken]] = True
    piece = ndimage.label(moved)[0].ravel()[cells[taken]]
    joined = np.bincount(piece, adjoins[taken]) > 0
    worthwhile = joined | (np.bincount(piece, change[taken]) < -piece_price)
    owners.ravel()[cells[taken][worthwhile[piece]]] = taker


def _graph(
    owners: np.ndarray, taker: int, cells: np.ndarray, cost: SeamCost
) -> tuple[np.ndarray, ...]:
    """The move as a cut, whose sink side changes hands; and which cells touch the taker."""
    width, flat = owners.shape[1], owners.ravel()
    node_at = np.full(flat.size, -1, np.int32)
    node_at[cells] = np.arange(len(cells))
    mine, new = flat[cells], np.array(taker)
    price = cost.at(mine, new, cells)
    neighbours, capacity = np.empty((2, len(cells), 4), np.int32)
    terminal, adjoins = np.zeros(len(cells), np.int32), np.zeros(len(cells), bool)
    for way, step in enumerate((-1, 1, -width, width)):
        theirs, other = flat[cells + step], node_at[cells + step]
        plain = (other >= 0) & (theirs == mine)
        neighbours[:, way] = other
        capacity[:, way] = (price + price[other]) * plain
        adjoins |= theirs == taker

        # The few edges that cross a seam, or lead to a cell that cannot change.
        odd = np.flatnonzero(~plain & (theirs != NOBODY))
        a, b, here = mine[odd], theirs[odd], cells[odd]
        now, if_they_move, if_we_move = (
            cost.across(x, y, here, here + step) for x, y in ((a, b), (a, new), (new, b))
        )
        # Today's price is shared between the two cells. Where it exceeds both detours, the move is
        # overpriced; that keeps the cut solvable, and rules out slivers of a third scene.
        ours = (now * (if_they_move / np.maximum(if_they_move + if_we_move, 1))).astype(np.int32)
        free = other[odd] >= 0
        capacity[odd, way] = np.maximum(if_they_move - ours, 0) * free
        terminal[odd] += np.where(free, -ours, if_we_move - now)
    return neighbours, capacity, terminal, adjoins
