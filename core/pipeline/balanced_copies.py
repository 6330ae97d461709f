"""Writing a balanced copy of each scene."""

from __future__ import annotations

from collections.abc import Sequence

from ..balance.differences import Difference, differences
from ..balance.solve import balance
from ..blend.render import mosaic_nodata
from ..controls.masks import read_masks
from ..files.outputs import Outputs
from ..files.source import Input
from ..files.writer import RasterFormat, Tile, write_raster, writing_order
from ..grid.window import Window
from ..overlap.samples import sample_overlaps
from ..runtime.job import Job
from ..scenes.block import open_block
from ..scenes.correction import Correction
from ..scenes.scene import Scene
from .copies import copy_paths
from .settings import Settings


def write_balanced(
    inputs: Sequence[Input], settings: Settings, folder: str, outputs: Outputs, job: Job
) -> tuple[list[str], list[Difference]]:
    """Return the copies' paths, in the inputs' order, and the overlaps' differences."""
    copies = copy_paths(folder, (given.path for given in inputs))
    for copy in copies.values():
        outputs.check(copy)
    scanning, masking, sampling, solving, writing = job.split(
        1, settings.controls.effort, 0.2, 0.2, 3
    )
    block = open_block(inputs, settings.reading, scanning)
    block = read_masks(block, settings.controls.masks, masking)
    samples = sample_overlaps(block, sampling)
    corrections = balance(block, samples, settings.balance, settings.reference, solving)
    size, nodata = settings.tile_size, mosaic_nodata(block)
    stages = writing.split(*(scene.frame.area for scene in block.scenes.values()))
    for (label, scene), stage in zip(block.scenes.items(), stages):
        frame = scene.placement.frame & block.grid.frame
        layout = RasterFormat(block.grid.cut(frame), block.bands, nodata, size, settings.overviews)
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
    return written, differences(block, samples, corrections)


def _balanced_tile(task: tuple[Scene, Correction | None, RasterFormat, Window, Window]) -> Tile:
    scene, correction, layout, frame, window = task
    on_grid = window.shifted(frame.top, frame.left)
    pixels = scene.pixels(on_grid)
    if correction:
        pixels = layout.bands.cast(correction.apply(pixels, on_grid))
    return layout.finish(Tile(window, pixels, scene.footprint.mask(on_grid)))
