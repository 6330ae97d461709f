"""The colour difference in each overlap, before and after balancing, for tables and the report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..overlap.agreement import closeness
from ..overlap.samples import Samples, colour_difference, comparable_bands
from ..scenes.block import Block
from ..scenes.correction import Correction


class Difference(NamedTuple):
    """One overlap's RMS colour difference. Clouds and moved objects are weighted out of it."""

    first: str
    second: str
    cells: int
    before: float
    after: float


def differences(
    block: Block, samples: Sequence[Samples], corrections: Mapping[int, Correction]
) -> list[Difference]:
    rows, bands = [], comparable_bands(block.bands)
    for pair in samples:
        labels = pair.first, pair.second
        after = [
            corrections[label].at(values, pair.places) if label in corrections else values
            for label, values in zip(labels, pair.values)
        ]
        compared = pair.values[:, bands], np.array(after)[:, bands]
        weights = closeness(compared[1])
        first, second = (block.scenes[label].name for label in labels)
        was, now = (colour_difference(a, b, weights) for a, b in compared)
        rows.append(Difference(first, second, len(pair.places), was, now))
    return rows
