"""A footprint: which pixels of a scene hold data, at full resolution and at each coarser level."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .tilemap import TILE, TileMap
from .window import Window

EMPTY, PARTIAL, FULL = 0, 1, 2


@dataclass(frozen=True)
class Footprint:
    """`levels[factor]` says whether each cell is EMPTY, PARTIAL or FULL of data."""

    levels: dict[int, TileMap]

    @classmethod
    def build(cls, pixels: TileMap, coarsest: int) -> Footprint:
        """Add the levels up to the factor `coarsest` to a map of EMPTY and FULL pixels."""
        levels, factor = {1: pixels}, 1
        while factor < coarsest:
            levels[2 * factor] = TileMap.from_parts(_halved(levels[factor]), np.uint8)
            factor *= 2
        return cls(levels)

    @cached_property
    def area(self) -> int:
        return self.levels[1].counts().get(FULL, 0)

    def near(self, window: Window, factor: int = 1) -> Footprint:
        """A cheap snapshot that holds at least a window of cells, at every level."""
        pixels = window.finer(factor)
        return Footprint({f: level.near(pixels.coarser(f)) for f, level in self.levels.items()})

    def cover(self, window: Window, factor: int) -> np.ndarray:
        return self.levels[factor].read(window)

    def mask(self, window: Window, factor: int = 1) -> np.ndarray:
        """True for the cells that hold any data."""
        return self.levels[factor].mask(window)


def as_cover(valid: np.ndarray) -> np.ndarray:
    return valid * np.uint8(FULL)


def _halved(level: TileMap) -> Iterator[tuple[Window, np.ndarray]]:
    for window in level.windows(2 * TILE):
        cover = level.read(window)
        # Two cells side by side are read as one number.
        pairs = (cover[::2] + cover[1::2]).view(np.uint16)
        yield window.coarser(2), (pairs > 0).view(np.uint8) + (pairs == 2 * FULL * 257)
