"""The painting stage: makes the mosaic's tiles, blending near seams and copying elsewhere."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..files.bands import Meaning
from ..files.writer import RasterFormat, Tile
from ..grid.limiting import Ranges, widened
from ..grid.tilemap import TileMap, labels_in
from ..grid.window import Window
from ..runtime.job import Job
from ..scenes.block import Block
from ..scenes.correction import Correction
from .canvas import Blend, Canvas
from .feather import feather


@dataclass(frozen=True)
class Painting:
    """A unit of work: all that one tile needs."""

    canvas: Canvas
    blend: Blend
    layout: RasterFormat


@dataclass(frozen=True)
class Composition:
    """A mosaic that is fully decided, and can be painted in any window."""

    block: Block
    partition: TileMap
    corrections: Mapping[int, Correction]
    blend: Blend
    layout: RasterFormat

    def tiles(self, windows: Sequence[Window], job: Job) -> Iterator[Tile]:
        """Yield finished tiles, in the windows' order."""
        return job.map(paint, map(self.painting, windows), len(windows))

    def painting(self, window: Window) -> Painting:
        around = window.grown(self.blend.reach)
        scenes = self.block.near(around)
        needed = {label: self.corrections[label] for label in scenes if label in self.corrections}
        partition, bands = self.partition.near(around), self.block.bands
        canvas = Canvas(window, partition, scenes, needed, bands, self._ranges)
        return Painting(canvas, self.blend, self.layout)

    @cached_property
    def _ranges(self) -> Ranges:
        found: Ranges = {}
        for scene in self.block.scenes.values():
            found = widened(found, scene.ranges)
        return found


def mosaic_nodata(block: Block) -> float | None:
    """The inputs' no-data value, if they share one that no valid pixel holds in any band.

    Otherwise NaN for floats. For integers it is None, and the writer adds a mask instead. But a
    mask cannot show a gap in one band, so scenes with such gaps get a value that marks them.
    """
    scenes, gap = block.scenes.values(), block.bands.gap
    if block.nodata is not None and not any(scene.uses_nodata for scene in scenes):
        return block.nodata
    if gap and gap != block.nodata and any(scene.has_gaps for scene in scenes):
        return gap
    return np.nan if block.bands.dtype.kind == "f" else None


def paint(painting: Painting) -> Tile:
    canvas, blend = painting.canvas, painting.blend
    window, around = canvas.window, canvas.window.grown(blend.reach)
    present = canvas.partition.values_near(around)
    if len(present) > 1:
        present = labels_in(canvas.partition.read(around))
    if len(present) == 1 and present[0] in canvas.scenes:
        pixels = canvas.balanced(present[0], window)
    elif len(present) > 1 and blend.width and not canvas.bands.categorical:
        pixels = blend.paint(canvas)
    else:
        pixels = feather(canvas, 0, np.asarray)
    classes = canvas.bands.holding(Meaning.CLASSES)
    if classes and not canvas.bands.categorical and (len(present) > 1 or canvas.corrections):
        pixels[classes] = feather(replace(canvas, corrections={}), 0, np.asarray)[classes]
    valid = canvas.partition.mask(window)
    return painting.layout.finish(Tile(window, canvas.bands.cast(pixels), valid))
