"""The overlap matrix and overlap levels of Bielski and Soille, "Order Independent Image
Compositing", section 2.1. Both come from the scenes' data, not from their frames.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..grid.tilemap import TILE
from ..grid.window import Window
from ..runtime.job import Job
from ..scenes.block import Block
from ..scenes.scene import Scene


@dataclass(frozen=True)
class Overlap:
    """Two labels, the lower first, and the number of pixels where both scenes have data."""

    first: int
    second: int
    pixels: int


def find_overlaps(block: Block, job: Job) -> list[Overlap]:
    pairs = block.neighbours()
    counts = list(job.map(_shared_pixels, [(block.scenes[a], block.scenes[b]) for a, b in pairs]))
    return [Overlap(*pair, count) for pair, count in zip(pairs, counts) if count]


def overlap_matrix(block: Block, overlaps: Iterable[Overlap]) -> np.ndarray:
    """Equation 1: true where two scenes share a pixel. Label k has row and column k - 1."""
    matrix = np.eye(len(block.scenes), dtype=bool)
    for overlap in overlaps:
        a, b = overlap.first - 1, overlap.second - 1
        matrix[a, b] = matrix[b, a] = True
    return matrix


def overlap_levels(scenes: Iterable[Scene], window: Window) -> np.ndarray:
    """The number of scenes with data at each pixel."""
    levels = np.zeros(window.shape, np.uint16)
    for scene in scenes:
        levels += scene.footprint.mask(window)
    return levels


def _shared_pixels(pair: tuple[Scene, Scene]) -> int:
    first, second = pair
    tiles = (Window.tile(*key, TILE) for key in (first.frame & second.frame).tiles(TILE))
    return sum(np.count_nonzero(first.footprint.mask(t) & second.footprint.mask(t)) for t in tiles)
