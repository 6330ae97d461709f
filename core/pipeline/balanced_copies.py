"""Writing a balanced copy of each scene."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .. import options
from ..balance.differences import Difference, differences
from ..balance.solve import Colour, balance
from ..blend.render import mosaic_nodata
from ..controls.masks import Masks, read_masks
from ..files.input import Input
from ..files.outputs import Outputs
from ..files.writer import RasterFormat, Tile, write_raster, writing_order
from ..grid.tilemap import TILE
from ..grid.window import Window
from ..overlap.samples import sample_overlaps
from ..runtime.job import Job
from ..scenes.block import open_block
from ..scenes.correction import Correction
from ..scenes.reading import Reading
from ..scenes.scene import Scene
from .copies import METADATA, Copies


@dataclass(frozen=True)
class Balancing:
    colour: Colour = Colour()
    masks: Masks = Masks()
    reading: Reading = Reading()
    copies: Copies = Copies()
    differences: bool = options.layer_output(
        Difference,
        "Overlap differences",
        "Each overlap's root mean square difference in colour, before and after.",
    )


class Balanced(NamedTuple):
    #: The copies' paths, in the inputs' order.
    layers: list[str]
    differences: list[Difference]


def write_balanced(
    inputs: Sequence[Input], settings: Balancing, outputs: Outputs, job: Job
) -> Balanced:
    copies = settings.copies.paths(inputs, outputs)
    scanning, masking, sampling, solving, writing = job.split(
        1, 0.3 * bool(settings.masks.rasters), 0.2, 0.2, 3
    )
    block = open_block(inputs, settings.reading, scanning)
    block = read_masks(block, settings.masks, masking)
    samples = sample_overlaps(block, sampling)
    corrections = balance(block, samples, None, settings.colour, solving)
    size, nodata = TILE, mosaic_nodata(block)
    stages = writing.split(*(scene.frame.area for scene in block.scenes.values()))
    for (label, scene), stage in zip(block.scenes.items(), stages):
        frame = scene.placement.frame & block.grid.frame
        layout = RasterFormat(
            block.grid.cut(frame), block.bands, nodata, size, settings.copies.overviews, METADATA
        )
        own = layout.grid.frame
        windows = writing_order((Window.tile(*key, size) & own for key in own.tiles(size)), size)
        tasks = [(scene, corrections.get(label), layout, frame, window) for window in windows]
        tiles = stage.map(_balanced_tile, tasks)
        write_raster(
            outputs.raster_draft(copies[scene.path]), layout, tiles, job.threads, copies[scene.path]
        )
    scanned = {scene.path for scene in block.scenes.values()}
    written = [
        copies[path] for path in dict.fromkeys(given.path for given in inputs) if path in scanned
    ]
    return Balanced(written, differences(block, samples, corrections))


def _balanced_tile(task: tuple[Scene, Correction | None, RasterFormat, Window, Window]) -> Tile:
    scene, correction, layout, frame, window = task
    on_grid = window.shifted(frame.top, frame.left)
    pixels = scene.pixels(on_grid)
    if correction:
        pixels = layout.bands.cast(correction.apply(pixels, on_grid))
    return layout.finish(Tile(window, pixels, scene.footprint.mask(on_grid)))
