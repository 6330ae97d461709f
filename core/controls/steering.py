"""The user's controls over which pixels are used and where seams go, applied to a block."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import options
from ..files.input import Input
from ..grid.footprint import FULL, Footprint
from ..grid.tilemap import TileMap
from ..runtime.job import Job
from ..scenes.block import Block
from ..scenes.scan import ALWAYS_STORED
from ..scenes.shapes import Polygons
from ..scenes.strays import check_layer
from .areas import clipped, rasterise, with_forced_scenes
from .cloud_cover import Clouds, out_of_statistics
from .clouds.finding import find_clouds
from .masks import Masks, prefer_clear, read_masks
from .obstacles import Obstacles
from .surface import raised_pixels


@dataclass(frozen=True)
class Controls:
    """Which pixels may appear in the mosaic. A blend needs the same values to reproduce it."""

    masks: Masks = Masks()
    clip: Polygons | None = options.polygons(
        "Clip to",
        "The mosaic is cut to these polygons, in any CRS.",
        parse=Polygons.of,
        advanced=True,
    )

    @property
    def effort(self) -> float:
        """The time that they take, relative to scanning the scenes."""
        return 0.3 * sum(map(bool, (self.masks.rasters, self.clip)))


@dataclass(frozen=True)
class Steering:
    """Where seams may go. These play no part when the regions are given."""

    avoid: Polygons | None = options.polygons(
        "Areas to avoid",
        "Polygons in any CRS, such as buildings. A seam that must cross one is reported.",
        parse=Polygons.of,
    )
    surface: Input | None = options.raster(
        "Surface model", "Heights that keep seams on the ground.", advanced=True
    )
    surface_height: float = options.number(
        "Height to avoid",
        "Seams keep off what stands this far above the ground, in the model's units.",
        2.0,
        (0.0, 1e6),
        advanced=True,
    )
    force: Polygons | None = options.polygons(
        "Force a scene",
        'Each polygon comes from the scene that its field "source" names, where that is clear.',
        parse=Polygons.with_sources,
        advanced=True,
    )

    @property
    def effort(self) -> float:
        return 0.3 * sum(map(bool, (self.force, self.avoid, self.surface)))


def usable_pixels(
    block: Block, controls: Controls, search_clouds: bool, job: Job
) -> tuple[Block, Clouds]:
    """Narrow the footprints to what may appear in the mosaic, and find the clouds in that."""
    reading, finding, choosing, clipping, marking = job.split(3, 2 * search_clouds, 1, 1, 1)
    ranked = read_masks(block, controls.masks, reading)
    clouds = find_clouds(ranked, finding, ranked.with_masks) if search_clouds else {}
    block = prefer_clear(ranked, choosing)
    block = clipped(block, controls.clip, clipping) if controls.clip else block
    return out_of_statistics(block, clouds, marking), clouds


def steer_seams(block: Block, steering: Steering, job: Job) -> tuple[Block, Obstacles]:
    """The block as a seam method should see it, and what its seams should keep off."""
    forcing, avoiding, lifting = job.split(1, 1, 1)
    avoid = raised = None
    if steering.avoid:
        check_layer(steering.avoid, block, job)
        shapes = [(shape, FULL) for shape in steering.avoid.on(block.grid)]
        avoid = _pyramid(rasterise(shapes, block, avoiding, touched=True), block)
    if steering.surface:
        pixels = raised_pixels(block, steering.surface, steering.surface_height, lifting)
        raised = _pyramid(pixels, block)
    if steering.force:
        block = with_forced_scenes(block, steering.force, forcing)
    return block, Obstacles(avoid, raised)


def _pyramid(pixels: TileMap, block: Block) -> Footprint:
    cover = TileMap.from_parts(((w, pixels.read(w)) for w in pixels.windows()), np.uint8)
    return Footprint.build(cover, max(block.coarsest, ALWAYS_STORED))
