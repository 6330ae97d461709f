"""Writing an aligned copy of each scene."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from .. import options
from ..blend.render import mosaic_nodata
from ..files.input import Input
from ..files.outputs import Outputs
from ..files.reader import open_source
from ..files.source import Source, read_header
from ..files.writer import RasterFormat, Tile, write_raster, writing_order
from ..grid.gaps import one_mark
from ..grid.tilemap import TILE
from ..grid.window import Window
from ..register.registration import Registration, Residual, real, register
from ..runtime.job import Job
from ..scenes.reading import Reading
from .copies import METADATA, Copies


@dataclass(frozen=True)
class Registering:
    registration: Registration = Registration()
    reading: Reading = Reading()
    copies: Copies = Copies()
    residuals: bool = options.layer_output(
        Residual,
        "Residuals",
        "Each pair's median distance between tie points in pixels, before and after.",
    )


class Aligned(NamedTuple):
    #: The copies' paths, in the inputs' order.
    layers: list[str]
    residuals: list[Residual]


def write_aligned(
    inputs: Sequence[Input], settings: Registering, outputs: Outputs, job: Job
) -> Aligned:
    """A scene that does not move keeps its own grid and its pixels."""
    paths = settings.copies.paths(inputs, outputs)
    aligning, writing = job.split(6, 1)
    block, copies, residuals = register(inputs, settings.reading, settings.registration, aligning)
    scenes = {real(scene.path): scene for scene in block.scenes.values()}
    wanted = [path for path in dict.fromkeys(g.path for g in inputs) if real(path) in scenes]
    for path, stage in zip(wanted, writing.split(*[1] * len(wanted))):
        scene = scenes[real(path)]
        source = scene.placement.source
        if scene.path in copies:
            source = read_header(copies[scene.path])
            source = replace(source, bands=source.bands.with_meanings(block.bands.meanings))
        nodata = mosaic_nodata(block) if source.bands.dtype == block.bands.dtype else None
        if nodata is None and scene.has_gaps and None not in source.gaps:
            # A mask cannot show that only some bands are missing.
            nodata = one_mark(source.gaps)
        layout = RasterFormat(
            source.grid, source.bands, nodata, TILE, settings.copies.overviews, METADATA
        )
        draft = outputs.raster_draft(paths[path])
        write_raster(draft, layout, _tiles(source, layout, stage), job.threads, paths[path])
    return Aligned([paths[path] for path in wanted], residuals)


def _tiles(source: Source, layout: RasterFormat, job: Job) -> Iterator[Tile]:
    frame = source.grid.frame
    windows = writing_order((Window.tile(*key, TILE) & frame for key in frame.tiles(TILE)), TILE)
    with open_source(source) as reader:
        for done, window in enumerate(windows):
            job.advance(done / len(windows))
            yield layout.finish(Tile(window, *reader.read_with_nan(window)))
