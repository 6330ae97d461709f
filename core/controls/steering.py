"""All the controls together, applied to a block."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..files.source import Input
from ..grid.footprint import FULL, Footprint
from ..grid.tilemap import TileMap
from ..runtime.job import Job
from ..scenes.block import Block
from ..scenes.scan import ALWAYS_STORED
from ..scenes.shapes import Polygons
from .areas import clipped, rasterise, with_forced_scenes
from .masks import Masks, prefer_clear, read_masks
from .obstacles import Obstacles
from .surface import raised_pixels


@dataclass(frozen=True)
class Controls:
    masks: Masks = field(default_factory=Masks)
    clip: Polygons | None = None
    forced: Polygons | None = None
    avoid: Polygons | None = None
    surface: Input | None = None
    #: How far above the ground, in the surface model's units, a seam should not go.
    surface_height: float = 2.0

    @property
    def effort(self) -> float:
        """The time that they take, relative to scanning the scenes."""
        used = (self.masks.rasters, self.clip, self.forced, self.avoid, self.surface)
        return 0.3 * sum(map(bool, used))


def usable_pixels(block: Block, controls: Controls, job: Job) -> Block:
    """Narrow the footprints to what may appear in the mosaic."""
    reading, choosing, clipping = job.split(3, 1, 1)
    block = prefer_clear(read_masks(block, controls.masks, reading), choosing)
    return clipped(block, controls.clip, clipping) if controls.clip else block


def steer_seams(block: Block, controls: Controls, job: Job) -> tuple[Block, Obstacles]:
    """The block as a seam method should see it, and what its seams should keep off."""
    forcing, avoiding, lifting = job.split(1, 1, 1)
    avoid = raised = None
    if controls.avoid:
        shapes = [(shape, FULL) for shape in controls.avoid.on(block.grid)]
        avoid = _pyramid(rasterise(shapes, block, avoiding, touched=True), block)
        if not avoid.levels[1]:
            job.warn(f"No polygon of {controls.avoid.name} lies on the scenes. Check its CRS.")
    if controls.surface:
        pixels = raised_pixels(block, controls.surface, controls.surface_height, lifting)
        raised = _pyramid(pixels, block)
    if controls.forced:
        block = with_forced_scenes(block, controls.forced, forcing)
    return block, Obstacles(avoid, raised)


def _pyramid(pixels: TileMap, block: Block) -> Footprint:
    cover = TileMap.from_parts(((w, pixels.read(w)) for w in pixels.windows()), np.uint8)
    return Footprint.build(cover, max(block.coarsest, ALWAYS_STORED))
