"""Many overlaps' samples in the same arrays, so that small ones share each call to numpy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .samples import Samples

#: A batch has at most this many cells, so that the work on it stays in the processor's cache.
BATCH_CELLS = 8192


class Batch(NamedTuple):
    """As `Samples`, with a row for each overlap. Short rows repeat a cell, with no weight."""

    #: (2, overlaps): the first scenes, and the second.
    scenes: np.ndarray
    #: (2, overlaps, bands, cells)
    values: np.ndarray
    #: (overlaps, cells, 2)
    places: np.ndarray
    #: (overlaps, cells)
    weights: np.ndarray
    #: (overlaps,): how many cells are each overlap's own. They come first.
    counts: np.ndarray

    @property
    def own(self) -> np.ndarray:
        """(overlaps, cells): false for the cells that only fill a row."""
        return np.arange(self.weights.shape[1]) < self.counts[:, None]

    def rows(self, kept: np.ndarray) -> Batch:
        """The overlaps that a mask picks."""
        scenes, values, *rest = self
        return Batch(scenes[:, kept], values[:, kept], *(part[kept] for part in rest))

    def only(self, cells: np.ndarray) -> Batch:
        """The cells that a mask picks, which must be at least one of each overlap's own."""
        cells = cells & self.own
        picked = np.flatnonzero(cells)
        values = self.values.swapaxes(1, 2).reshape(2, -1, cells.size).take(picked, -1)
        places = self.places.reshape(-1, 2).take(picked, 0)
        return _in_rows(self.scenes, values, places, self.weights.take(picked), cells.sum(1))


def batches(samples: Sequence[Samples]) -> Iterator[Batch]:
    """The samples in their order. Least is filled in if they are sorted by size."""
    start, longest = 0, 0
    for end, pair in enumerate(samples):
        longest = max(longest, len(pair.places))
        if end > start and longest * (end + 1 - start) > BATCH_CELLS:
            yield _batch(samples[start:end])
            start, longest = end, len(pair.places)
    if samples:
        yield _batch(samples[start:])


def _batch(samples: Sequence[Samples]) -> Batch:
    return _in_rows(
        np.array([(pair.first, pair.second) for pair in samples]).T,
        np.concatenate([pair.values for pair in samples], -1),
        np.concatenate([pair.places for pair in samples]),
        np.concatenate([pair.weights for pair in samples]),
        np.array([len(pair.places) for pair in samples]),
    )


def _in_rows(
    scenes: np.ndarray,
    values: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
    counts: np.ndarray,
) -> Batch:
    """From the cells of all the overlaps, end to end."""
    steps = np.arange(counts.max())
    own = steps < counts[:, None]
    cells = (counts.cumsum() - counts)[:, None] + steps * own
    values = np.ascontiguousarray(values.take(cells, -1).swapaxes(1, 2))
    return Batch(scenes, values, places.take(cells, 0), weights.take(cells) * own, counts)
