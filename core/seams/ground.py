"""Good ground for a seam between two scenes: what each place costs, and the cheapest ways across.

The places are the corners of cells, since seams run between cells. Place (row, column) of a window
is the top left corner of that cell.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.sparse import csgraph

from ..grid.strips import strips
from ..grid.window import Window
from ..overlap.equaliser import Equaliser
from ..runtime.job import checkpoint
from ..runtime.versions import sparse
from .detail import Detail
from .partition import Scenes

# Prices are in units of the block's texture, the typical variance of a few pixels.
#: The price of length alone, which keeps seams short where scenes agree.
LENGTH = 0.02
#: Averaging hides fine detail, so a cell of several pixels adds this share of its variance.
HIDDEN = 0.1
#: The values of a scene that are read at once.
STRIP = 1 << 19

_STEPS = np.array([step for step in np.ndindex(3, 3) if step != (1, 1)]) - 1


def mismatch_price(
    scenes: Scenes,
    equaliser: Equaliser,
    window: Window,
    factor: int = 1,
    apart: Sequence[int] = (0, 0),
) -> np.ndarray:
    """The price of a seam at each place: how much two scenes differ in fine detail, plus length.

    Cells that the scenes do not share add nothing, so the caller must keep seams out of those.
    If the second scene shows the ground some (rows, columns) `apart` from the first, the two are
    compared as they will lie once each has moved half way.
    """
    squares, shared = np.zeros(window.shape, np.float32), np.zeros(window.shape, bool)
    moves = [-(step // 2) for step in apart], [step - step // 2 for step in apart]
    bands = len(equaliser.gains[next(iter(scenes))])
    for strip in strips(window, STRIP // bands):
        checkpoint()
        first, second = (Detail.blank(1, bands, strip.shifted(*move), factor) for move in moves)
        hidden: np.ndarray | float = 0.0
        for detail, (label, scene) in zip((first, second), scenes.items()):
            gain = equaliser.gains[label] / np.float32(np.sqrt(equaliser.texture))
            hidden = hidden + detail.load(0, scene, gain, detail.window)
        with np.errstate(invalid="ignore", over="ignore"):
            price = np.square(first.values[0] - second.values[0]).mean(0) + HIDDEN * hidden
        strip.crop(shared, window)[:] = known = first.known[0] & second.known[0] & (price < np.inf)
        np.copyto(strip.crop(squares, window), price, where=known)
    if any(apart) and shared.any():
        # Moving uncovers a rim of the overlap, which must not look like good ground.
        squares[~shared] = squares[shared].mean()
    # An even size centres the mean on a corner.
    return ndimage.uniform_filter(squares, 4 if factor == 1 else 2).clip(0) + np.float32(LENGTH)


def costs_from(price: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The cost of the cheapest way from a (row, column) to every place."""
    graph, number = _lattice(price, np.ones(price.shape, bool))
    return csgraph.dijkstra(graph, indices=number[tuple(start)]).reshape(price.shape)


def cheapest_way(
    price: np.ndarray, allowed: np.ndarray, start: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """The (row, column) of each place on the cheapest way. Allowed places must join the ends."""
    graph, number = _lattice(price, allowed)
    after = csgraph.dijkstra(graph, indices=number[tuple(end)], return_predecessors=True)[1]
    way = [number[tuple(start)]]
    while after[way[-1]] >= 0:
        way.append(after[way[-1]])
    return np.column_stack(np.divmod(np.flatnonzero(allowed)[way], price.shape[1]))


def _lattice(price: np.ndarray, allowed: np.ndarray) -> tuple[sparse.csr_matrix, np.ndarray]:
    """A graph that joins each allowed place to its eight neighbours, and the places' numbers."""
    own = price[allowed]
    number = np.full(np.add(price.shape, 2), -1, np.int32)
    number[1:-1, 1:-1][allowed] = np.arange(len(own))
    others = number.take(np.flatnonzero(number >= 0)[:, None] + _STEPS @ (number.shape[1], 1))
    weights = (own[:, None] + own[others]) * (np.hypot(*_STEPS.T) / 2)
    joined = others >= 0
    starts = np.r_[0, joined.sum(1).cumsum()]
    graph = sparse.csr_matrix((weights[joined], others[joined], starts), (len(own), len(own)))
    return graph, number[1:-1, 1:-1]
