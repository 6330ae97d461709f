"""One expansion move: the cheapest way for one scene to take cells from all the others.

See Boykov, Veksler and Zabih, "Fast Approximate Energy Minimization via Graph Cuts".
"""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...runtime.compiled import kernel_or
from ...runtime.versions import sparse
from .graph import Prices, move_graph
from .maxflow import minimum_cut


def expand(
    owners: np.ndarray,
    taker: int,
    offered: np.ndarray,
    prices: Prices,
    piece_price: float,
    pixels: np.ndarray | None = None,
) -> np.ndarray:
    """The flat positions of those `offered` cells whose move to `taker` lowers the total price.

    A new piece, cut off from the taker's region, must save more than `piece_price`. `pixels` is
    (layers, cells): what each scene is charged for owning each cell.
    """
    cells = np.flatnonzero(offered)
    if not len(cells):
        return cells
    graph = move_graph(owners, taker, cells, prices)
    if pixels is not None:
        graph.terminal[:] += pixels[taker, cells] - pixels[owners.ravel()[cells], cells]
    won = minimum_cut(graph.neighbours, graph.capacity, graph.terminal)
    _drop_poor_pieces(won, *graph, piece_price)
    return cells[won]


def _drop_by_components(
    won: np.ndarray,
    neighbours: np.ndarray,
    capacity: np.ndarray,
    terminal: np.ndarray,
    adjoins: np.ndarray,
    piece_price: float,
) -> None:
    taken = np.flatnonzero(won)
    if not len(taken):
        return
    others = neighbours[taken]
    inner = (others >= 0) & won[others]
    change = terminal[taken] + (capacity[others, np.arange(4) ^ 1] * ((others >= 0) & ~inner)).sum(
        1
    )
    links = (
        np.ones(inner.sum(), bool),
        (won.cumsum() - 1)[others[inner]],
        np.r_[0, inner.sum(1).cumsum()],
    )
    piece = connected_components(sparse.csr_matrix(links, (len(taken),) * 2))[1]
    joined = np.bincount(piece, adjoins[taken]) > 0
    won[taken] = (joined | (np.bincount(piece, change) < -piece_price))[piece]


@kernel_or(_drop_by_components)
def _drop_poor_pieces(
    won: np.ndarray,
    neighbours: np.ndarray,
    capacity: np.ndarray,
    terminal: np.ndarray,
    adjoins: np.ndarray,
    piece_price: float,
) -> None:
    seen, piece = np.zeros(len(won), np.bool_), np.empty(len(won), np.int32)
    for first in range(len(won)):
        if seen[first] or not won[first]:
            continue
        piece[0], seen[first] = first, True
        size, done, change, joined = 1, 0, 0, False
        while done < size:
            node, done = piece[done], done + 1
            change, joined = change + terminal[node], joined or adjoins[node]
            for way in range(4):
                other = neighbours[node, way]
                if other >= 0 and not won[other]:
                    change += capacity[other, way ^ 1]
                elif other >= 0 and not seen[other]:
                    piece[size], seen[other] = other, True
                    size += 1
        for k in range(size):
            won[piece[k]] = joined or change < -piece_price
