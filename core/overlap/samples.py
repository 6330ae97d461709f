"""Sampling what two scenes show at the same places, for the equaliser and balancing to compare."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..files.bands import Bands, Meaning
from ..grid.cells import MEANS, SHARE, VARIANCE
from ..grid.window import Window
from ..runtime.job import Job
from ..scenes.block import Block
from ..scenes.scan import ALWAYS_STORED
from ..scenes.scene import Scene
from .agreement import agreement

#: Use the largest cells that give an overlap this many samples: large cells average out parallax.
WANTED_CELLS = 400
#: An overlap with fewer cells than this, even at the finest size, says nothing reliable.
FEWEST_CELLS = 24
#: An overlap keeps at most this many. The overlaps of a large block check each other, so they share
#: BLOCK_CELLS between them, down to the second figure each.
MOST_CELLS, ENOUGH_CELLS, BLOCK_CELLS = 800, 96, 60_000
FINEST = 2
#: How many of its overlaps each scene asks to have sampled.
LARGEST_OVERLAPS, OTHER_OVERLAPS = 6, 6


@dataclass(frozen=True)
class Samples:
    """Cell means of the overlap of the scenes `first` and `second`."""

    first: int
    second: int
    #: (2, bands, cells)
    values: np.ndarray
    #: (cells, 2): each cell's centre as (column, row) on the block's grid.
    places: np.ndarray
    #: (cells,): near 1 where both scenes show the same ground, and 0 on clouds and moved objects.
    weights: np.ndarray
    #: The side of a cell, in pixels.
    side: int = 1
    #: (2, cells): the standard deviation inside each cell, where that is known.
    texture: np.ndarray | None = None

    def only(self, cells: np.ndarray) -> Samples:
        """The cells that a mask picks."""
        picked = cells.nonzero()[0]
        values, places = self.values.take(picked, -1), self.places.take(picked, 0)
        texture = None if self.texture is None else self.texture.take(picked, -1)
        weights = self.weights.take(picked)
        return Samples(self.first, self.second, values, places, weights, self.side, texture)


def comparable_bands(bands: Bands) -> list[int]:
    """The bands whose brightness can be compared: all but classes, unless there is no other."""
    kept = [k for k, meaning in enumerate(bands.meanings) if meaning is not Meaning.CLASSES]
    return kept or list(range(len(bands)))


def sample_overlaps(block: Block, job: Job) -> list[Samples]:
    """Sample every overlap that is large enough to use."""
    coarsest = max(block.coarsest, ALWAYS_STORED)
    bands = comparable_bands(block.bands)
    pairs = _pairs(block)
    most = min(max(BLOCK_CELLS // max(len(pairs), 1), ENOUGH_CELLS), MOST_CELLS)
    tasks = [(a, b, block.scenes[a], block.scenes[b], coarsest, bands, most) for a, b in pairs]
    # Copied for the same reason as the footprints in `scenes/block.py`.
    return [_copied(pair) for pair in job.map(_sample, tasks, portable=True) if pair]


def _copied(pair: Samples) -> Samples:
    return pair.only(np.ones(len(pair.places), bool))


def _pairs(block: Block) -> list[tuple[int, int]]:
    """All overlapping pairs, or where scenes lie very deep, a spread of each one's overlaps."""
    pairs = set()
    for label, scene in block.scenes.items():
        shared = {
            k: (s.frame & scene.frame).area
            for k, s in block.near(scene.frame).items()
            if k != label
        }
        ranked = sorted(shared, key=lambda k: -shared[k])
        # The largest overlaps tie neighbours together, and smaller ones tie flight strips together.
        stride = max(-(-(len(ranked) - LARGEST_OVERLAPS) // OTHER_OVERLAPS), 1)
        for other in ranked[:LARGEST_OVERLAPS] + ranked[LARGEST_OVERLAPS::stride]:
            pairs.add((min(label, other), max(label, other)))
    return sorted(pairs)


def samples_of(
    first: int,
    second: int,
    cells: np.ndarray,
    where: np.ndarray,
    window: Window,
    factor: int,
    bands: Sequence[int],
    most: int = MOST_CELLS,
) -> Samples:
    """Sample two stacked reduced copies `where` both are known. `bands` decide the weights."""
    picked = np.flatnonzero(where)
    if len(picked) > most:
        picked = picked[_shuffled(len(picked), most)]
    rows, cols = np.divmod(picked, window.width)
    places = (np.stack([cols + window.left, rows + window.top], 1) + 0.5) * factor
    chosen = cells.reshape(*cells.shape[:2], -1).take(picked, -1)
    # Sums depend on memory layout in the last bit, so use the layout that a cluster would return.
    values, texture = np.ascontiguousarray(chosen[:, MEANS]), np.sqrt(chosen[:, VARIANCE])
    weights = agreement(values.take(bands, 1)).astype("f")
    return Samples(first, second, values, places.astype("f"), weights, factor, texture)


@lru_cache(maxsize=256)
def _shuffled(count: int, kept: int) -> np.ndarray:
    """A fixed shuffle, since a regular stride could fall in step with the rows."""
    return np.random.default_rng(0).permutation(count)[:kept].copy()


def colour_difference(first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> float:
    """The weighted root mean square difference of two sets of (bands, cells)."""
    return float(np.sqrt(np.average(np.square(first - second).mean(0), weights=weights)))


def _sample(task: tuple[int, int, Scene, Scene, int, list[int], int]) -> Samples | None:
    first, second, a, b, factor, bands, most = task
    shared = a.frame & b.frame
    while True:
        window = shared.coarser(factor)
        both = a.footprint.mask(window, factor) & b.footprint.mask(window, factor)
        shared &= window.around(both).finer(factor)
        if not shared.area:
            return None
        window = shared.coarser(factor)
        cells = np.stack([a.cells(window, factor), b.cells(window, factor)])
        whole = (cells[:, SHARE] == 1).all(0)
        # The size limit stops at thin slanted overlaps, whose box holds mostly nothing.
        if whole.sum() >= min(WANTED_CELLS, most) or factor == FINEST or window.area > 1 << 18:
            break
        factor //= 2
    if whole.sum() < FEWEST_CELLS:
        return None
    return samples_of(first, second, cells, whole, window, factor, bands, most)
