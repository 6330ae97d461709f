"""The evidence: which bands and samples balancing may learn from, and which it checks by."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..files.bands import Meaning
from ..overlap.agreement import agreement, moments
from ..overlap.batches import Batch, batches
from ..overlap.samples import Samples
from ..runtime import shapely2 as shapely
from ..scenes.block import Block
from ..scenes.shapes import Polygons

#: A cell this near the top of the range is mostly clipped, and says nothing of the exposure.
CLIPPED = 0.98
#: An overlap with fewer usable cells than this is dropped.
FEWEST_CELLS = 6
#: An overlap with at least this many cells can spare some for checking.
CELLS_TO_SPLIT = 20


@dataclass(frozen=True)
class Evidence:
    #: The bands that are balanced, by their place among the block's. Arrays have an entry for each.
    bands: list[int]
    #: Where highlights clip, or 0.
    white: np.ndarray
    #: The areas to leave out, in the grid's pixels.
    ignored: shapely.STRtree | None
    #: The bands that get no offset, and those whose values are amounts of light or echo.
    gains_only: np.ndarray
    lit: np.ndarray

    @classmethod
    def of(
        cls, block: Block, bands: list[int], samples: Sequence[Samples], ignored: Polygons | None
    ) -> Evidence:
        pictures = np.array([block.bands.meanings[k] is Meaning.PICTURE for k in bands])
        highest = block.bands.highest
        white = np.where(pictures & np.isfinite(highest), highest, 0)
        negative = np.sum([_negative_shares(batch)[bands] for batch in batches(samples)], 0)
        negative /= len(samples)
        gains_only = ~pictures & (negative < 0.01)
        if gains_only.any():
            gains_only &= ~_shifted(samples, bands)
        areas = shapely.STRtree(ignored.on(block.grid)) if ignored else None
        return cls(bands, white, areas, gains_only, gains_only | pictures & (negative < 0.25))

    def counts(self, places: np.ndarray, side: int) -> np.ndarray:
        """Which cells touch no ignored area."""
        usable = np.ones(len(places), bool)
        if self.ignored is not None:
            cells = shapely.box(*(places - 0.49 * side).T, *(places + 0.49 * side).T)
            usable[self.ignored.query(cells, "intersects")[0]] = False
        return usable

    def usable(self, samples: Iterable[Samples], scenes: int) -> list[Samples]:
        """The samples in the balanced bands, without clipped and ignored cells.

        A label above `scenes` is a reference raster, whose values do not clip where the scenes' do.
        """
        kept, limit = [], np.where(self.white, CLIPPED * self.white, np.inf)[:, None]
        for pair in samples:
            if pair.values.shape[1] > len(self.bands):
                pair = replace(pair, values=pair.values.take(self.bands, 1))
            clipped = (pair.values[: 1 + (pair.second <= scenes)] >= limit).any((0, 1))
            # A band that is clipped nearly everywhere must not silence the others.
            cells = self.counts(pair.places, pair.side) & (~clipped | (clipped.mean() > 0.9))
            if cells.sum() >= FEWEST_CELLS:
                kept.append(pair if cells.all() else reweighed(pair, cells))
        return kept


def reweighed(pair: Samples, cells: np.ndarray) -> Samples:
    """Some of an overlap's cells, with the outliers among them found afresh."""
    pair = pair.only(cells)
    return replace(pair, weights=agreement(pair.values).astype("f"))


def split(batch: Batch) -> tuple[Batch, Batch]:
    """The samples to fit to, and a quarter to check by.

    Neighbouring cells have like errors, so those for checking are taken in patches. An overlap too
    small to divide serves for both.
    """

    def is_fair(cells: np.ndarray) -> np.ndarray:
        share = (batch.weights * cells).sum(1) / batch.weights.sum(1)
        return ((share > 0.05) & (share < 0.6) & (batch.counts >= CELLS_TO_SPLIT))[:, None]

    places = np.ascontiguousarray(batch.places.transpose(2, 0, 1))
    places = places - places.min(-1, keepdims=True)
    across, down = (places * 4.0 / (places.max(-1, keepdims=True).astype(float) + 1)).astype(int)
    # One patch in each row and each column of 4 x 4.
    spare = across == np.array([1, 3, 0, 2])[down]
    # A straight edge has only one row or column.
    spare = np.where(is_fair(spare), spare, np.maximum(across, down) == 1)
    whole = ~is_fair(spare)
    return batch.only(~spare | whole), batch.only(spare | whole)


def _negative_shares(batch: Batch) -> np.ndarray:
    """The share of each band's values that are negative, summed over the overlaps."""
    return np.einsum("snbc,nc->b", batch.values < 0, batch.own / (2 * batch.counts[:, None]))


def _shifted(samples: Sequence[Samples], bands: list[int]) -> np.ndarray:
    """The bands where scenes plainly differ by a constant and not by a factor, as heights do."""
    by_shift, by_factor = np.zeros((2, len(bands)))
    for pair in samples:
        a, b = values = pair.values[:, bands].astype(float)
        means = moments(values, pair.weights)[0][..., None]
        by_shift += moments(b - a, pair.weights)[1]
        by_factor += moments(b - a * means[1] / np.maximum(means[0], 1e-30), pair.weights)[1]
    return by_shift < by_factor / 2
