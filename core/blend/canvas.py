"""What every blend shares: the `Canvas`, which is one tile's inputs, and the `Blend` interface."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..files.bands import Bands
from ..grid.limiting import Ranges
from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..scenes.correction import Correction
from ..scenes.scene import Scene


@dataclass(frozen=True)
class Canvas:
    """A window to paint, with the partition and the scenes as far around as the blend reaches."""

    window: Window
    partition: TileMap
    scenes: Mapping[int, Scene]
    corrections: Mapping[int, Correction]
    bands: Bands
    #: For each band of measurements, by index, the lowest and highest value in any scene.
    ranges: Ranges = field(default_factory=dict)

    def balanced(self, label: int, window: Window) -> np.ndarray:
        """A scene's corrected pixels: floats, or the block's own type if it has no correction.

        A band that the scene lacks at a pixel is taken from another scene, or else is NaN.
        """
        pixels = self._corrected(label, window)
        if not self.scenes[label].has_gaps:
            return pixels
        missing = np.isnan(pixels)
        for other, scene in sorted(self.scenes.items()):
            part = window.around(missing.any(0)) & scene.frame
            if other != label and part.area:
                values, wanted = self._corrected(other, part), part.crop(missing, window)
                found = wanted & scene.footprint.mask(part) & ~np.isnan(values)
                np.copyto(part.crop(pixels, window), values, where=found)
                wanted &= ~found
        return pixels

    def _corrected(self, label: int, window: Window) -> np.ndarray:
        pixels = self.scenes[label].pixels(window)
        correction = self.corrections.get(label)
        return correction.apply(pixels, window) if correction else pixels


class Blend(Protocol):
    """A frozen dataclass of a blend's settings."""

    @property
    def width(self) -> int:
        """The pixels on each side of a seam that may change."""

    @property
    def reach(self) -> int:
        """How far beyond a window the blend looks."""

    def paint(self, canvas: Canvas) -> np.ndarray:
        """Return (bands, rows, columns) for a window near a seam, of any numeric type."""
