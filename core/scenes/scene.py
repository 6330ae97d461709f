"""The scene: one scanned input, from which later stages read any window of pixels or cells."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..files.planefile import PlaneFile
from ..files.reader import open_source
from ..grid import cells
from ..grid.footprint import Footprint
from ..grid.gaps import with_nan
from ..grid.limiting import Ranges
from ..grid.resample import interpolate
from ..grid.tilemap import TileMap
from ..grid.window import Window
from .placement import Placement


@dataclass(frozen=True)
class Scene:
    """Holds no pixels and no open file, so it is cheap to keep and to send to a worker.

    Windows are on the common grid, in cells where a `factor` is given, and may reach past the
    scene: whatever lies outside reads as 0.
    """

    placement: Placement
    footprint: Footprint
    #: The box around the footprint.
    frame: Window
    #: Reduced copies by factor; `grid/cells.py` describes their planes.
    reduced: dict[int, PlaneFile]
    #: A decoded copy, kept if reading the input again would be slow.
    decoded: PlaneFile | None
    edge_distance: PlaneFile
    edge_distance_factor: int
    #: Whether some band of a valid pixel has the block's no-data value as a real value.
    uses_nodata: bool
    #: How doubtful each pixel is, from masks and spoiled rims. Only 0 counts in statistics.
    masked: TileMap | None = None
    #: Whether some valid pixel lacks one of its bands.
    has_gaps: bool = False
    #: Whether pure black patches were found, and masked.
    blacked_out: bool = False
    #: The lowest and highest value in each band of measurements.
    ranges: Ranges = field(default_factory=dict)
    #: See `runtime/parcels.py`.
    sent_once = True

    @property
    def path(self) -> str:
        return self.placement.source.origin

    @property
    def name(self) -> str:
        return self.placement.source.name

    def pixels(self, window: Window) -> np.ndarray:
        """Return (bands, rows, columns) in the block's type, or as floats if it `has_gaps`.

        A band that is missing from a valid pixel is NaN.
        """
        if self.decoded:
            pixels = self.decoded.read(window)
        else:
            with open_source(self.placement.source) as reader:
                pixels = self.placement.read(reader, window)[0]
        if not self.has_gaps or pixels.dtype.kind == "f":
            return pixels
        return with_nan(pixels, self.footprint.mask(window), self.placement.source.gaps)

    def cells(self, window: Window, factor: int) -> np.ndarray:
        """Return a window of the reduced copy with this factor, a power of two."""
        if factor in self.reduced:
            return self.reduced[factor].read(window)
        if factor > max(self.reduced):
            return cells.halve(self.cells(window.finer(2), factor // 2))
        pixels = window.finer(factor)
        return cells.reduce(self.pixels(pixels), self.clear(pixels), factor)

    def clear(self, window: Window) -> np.ndarray:
        """The pixels that have data and are not masked."""
        valid = self.footprint.mask(window)
        return valid & (self.masked.read(window) == 0) if self.masked else valid

    def depth(self, window: Window, factor: int = 1) -> np.ndarray:
        """The approximate distance from each cell to the scene's edge, in pixels."""
        ratio = self.edge_distance_factor / factor
        stored = Window(*(int(edge // ratio) for edge in window)).grown(2)
        return interpolate(self.edge_distance.read(stored)[0], stored, ratio, window)
