"""Building the graph of one expansion move, in which one scene, the *taker*, may gain cells.

Each cell offered to the taker is a node, and those on the sink's side of the minimum cut go to it.
The price of a seam between two cells is the sum of the prices at both.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...runtime.compiled import kernel_or, subroutine
from ..detail import disagreement

NOBODY = -1
#: No mismatch may cost as much as crossing a polygon that the user wants avoided.
WORST_MATCH = 200
# Cuts are solved in whole numbers. With this ceiling, no node's capacities overflow 32 bits.
UNIT, CEILING = 4096, 1 << 24


class Prices(NamedTuple):
    """What a seam's price is made of, by layer and flat position in a window."""

    #: (layers, bands, cells) and (layers, cells); see `Detail`.
    detail: np.ndarray
    known: np.ndarray
    #: (layers, cells): what each scene adds to a seam of its own.
    own: np.ndarray
    width: int


class Graph(NamedTuple):
    """The arguments of `minimum_cut`, and which nodes touch the taker's region."""

    neighbours: np.ndarray
    capacity: np.ndarray
    terminal: np.ndarray
    adjoins: np.ndarray


def move_graph(owners: np.ndarray, taker: int, cells: np.ndarray, prices: Prices) -> Graph:
    """`owners` gives each cell's scene, as its layer in `prices`, or NOBODY.

    `cells` are the offered cells' flat positions, all at least two cells from the window's edge.
    """
    return Graph(*_graph(owners.ravel(), taker, cells, *prices))


def _graph_by_arrays(
    owners: np.ndarray,
    taker: int,
    cells: np.ndarray,
    detail: np.ndarray,
    known: np.ndarray,
    own: np.ndarray,
    width: int,
) -> tuple[np.ndarray, ...]:
    def price_at(first: np.ndarray, second: np.ndarray, at: np.ndarray) -> np.ndarray:
        price = disagreement(detail, known, width, first, second, at)
        price = np.fmin(np.fmax(price, 0), WORST_MATCH)
        price += own[first, at] + own[second, at]
        return np.minimum(price * UNIT, CEILING).astype(np.int32)

    count = len(cells)
    node_at = np.full(owners.size, -1, np.int32)
    node_at[cells] = np.arange(count, dtype=np.int32)
    beside = cells[:, None] + (-1, 1, -width, width)
    mine, theirs, neighbours = owners[cells], owners.take(beside), node_at.take(beside)
    price = price_at(mine, np.full(count, taker), cells)
    plain = (neighbours >= 0) & (theirs == mine[:, None])
    capacity = (price.take(neighbours) + price[:, None]) * plain

    # The few edges that cross a seam, or lead to a cell that cannot change.
    odd = np.flatnonzero(~plain & (theirs != NOBODY))
    node, b, there = odd // 4, theirs.take(odd), beside.take(odd)
    a, new = mine[node], np.full(len(odd), taker)
    if_they_move = price[node] + price_at(a, new, there)
    now, if_we_move = if_they_move * (b == taker), if_they_move * (b == a)
    if len(third := np.flatnonzero((b != a) & (b != taker))):
        ends = cells[node[third]], there[third]
        now[third] = sum(price_at(a[third], b[third], end) for end in ends)
        if_we_move[third] = sum(price_at(new[third], b[third], end) for end in ends)
    ours = (now * (if_they_move / np.maximum(if_they_move + if_we_move, 1))).astype(np.int32)
    free = neighbours.take(odd) >= 0
    capacity.ravel()[odd] = np.maximum(if_they_move - ours, 0) * free
    terminal = np.bincount(node, np.where(free, -ours, if_we_move - now), count).astype(np.int32)
    return neighbours, capacity, terminal, np.bincount(node[b == taker], minlength=count) > 0


@subroutine
def _squares(detail: np.ndarray, known: np.ndarray, a: int, b: int, cell: int) -> np.float32:
    """The squared difference of two layers in one cell, or -1 if one has no data there."""
    first, second, at = np.uint32(a), np.uint32(b), np.uint32(cell)
    squares = np.float32(0)
    for band in range(detail.shape[1]):
        difference = detail[first, band, at] - detail[second, band, at]
        squares += difference * difference
    return squares if known[first, at] & known[second, at] else np.float32(-1)


@subroutine
def _price(
    detail: np.ndarray,
    known: np.ndarray,
    own: np.ndarray,
    width: int,
    squares: np.ndarray,
    pairs: np.ndarray,
    a: int,
    b: int,
    at: int,
) -> int:
    """`squares` keeps each cell's latest `_squares`, and `pairs` the layers that those are for."""
    total, count, pair = np.float32(0), 0, a * len(detail) + b
    for down in range(-1, 2):
        for across in range(-1, 2):
            cell = np.uint32(at + down * width + across)
            if pairs[cell] != pair:
                squares[cell], pairs[cell] = _squares(detail, known, a, b, cell), pair
            if not squares[cell] < 0:
                total, count = total + squares[cell], count + detail.shape[1]
    price = min(total / np.float32(count), np.float32(WORST_MATCH)) if total > 0 else np.float32(0)
    price += own[np.uint32(a), np.uint32(at)] + own[np.uint32(b), np.uint32(at)]
    return int(min(price * np.float32(UNIT), np.float32(CEILING)))


@kernel_or(_graph_by_arrays)
def _graph(
    owners: np.ndarray,
    taker: int,
    cells: np.ndarray,
    detail: np.ndarray,
    known: np.ndarray,
    own: np.ndarray,
    width: int,
) -> tuple[np.ndarray, ...]:
    count = len(cells)
    node_at, price = np.full(len(owners), -1, np.int32), np.empty(count, np.int32)
    squares, pairs = np.empty(len(owners), np.float32), np.full(len(owners), -1, np.int32)
    for node, cell in enumerate(cells):
        node_at[cell] = node
        price[node] = _price(detail, known, own, width, squares, pairs, owners[cell], taker, cell)

    neighbours, capacity = np.empty((count, 4), np.int32), np.zeros((count, 4), np.int32)
    terminal, adjoins = np.zeros(count, np.int32), np.zeros(count, np.bool_)
    for node, cell in enumerate(cells):
        for way, there in enumerate((cell - 1, cell + 1, cell - width, cell + width)):
            a, b = owners[cell], owners[there]
            neighbours[node, way] = other = node_at[there]
            if b == NOBODY:
                continue
            if other >= 0 and b == a:
                capacity[node, way] = price[node] + price[other]
                continue
            if_they_move = price[node] + _price(
                detail, known, own, width, squares, pairs, a, taker, there
            )
            now, if_we_move = if_they_move * (b == taker), if_they_move * (b == a)
            adjoins[node] |= b == taker
            if b != a and b != taker:
                for end in (cell, there):
                    now += _price(detail, known, own, width, squares, pairs, a, b, end)
                    if_we_move += _price(detail, known, own, width, squares, pairs, taker, b, end)
            if other < 0:
                terminal[node] += if_we_move - now
                continue
            # Split the present seam's price between its two cells. If it exceeds the price of
            # moving one cell plus that of moving the other, a cut cannot express it, so the move is
            # overpriced instead. That also keeps slivers of a third scene out of the seam.
            ours = int(now * (if_they_move / max(if_they_move + if_we_move, 1)))
            capacity[node, way] = max(if_they_move - ours, 0)
            terminal[node] -= ours
    return neighbours, capacity, terminal, adjoins
