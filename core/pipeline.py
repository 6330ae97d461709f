"""The stages of a mosaic, strung together: scan, balance, seams, blend."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from . import layers
from .balance.equaliser import equalise
from .balance.samples import sample_overlaps
from .balance.solve import Balance, balance, choose_model
from .blend.canvas import Blend
from .blend.multiband import MultibandBlend
from .blend.render import mosaic_nodata, render
from .job import Job
from .outputs import Outputs
from .overlap.outlines import borders, polygons, trace_edges
from .quality.mismatch import measure_seams
from .raster.block import open_block
from .raster.label_raster import write_labels
from .raster.reading import Reading
from .raster.source import Input
from .raster.writer import RasterFormat, write_raster, writing_order
from .seams.graphcut import GraphCut
from .seams.partition import Problem, SeamMethod


@dataclass(frozen=True)
class Settings:
    reading: Reading = field(default_factory=Reading)
    seams: SeamMethod = field(default_factory=GraphCut)
    balance: Balance = Balance.AUTOMATIC
    blend: Blend = field(default_factory=MultibandBlend)
    overviews: bool = True
    #: The side of the output's tiles, a power of two. It has no effect on the pixels.
    tile_size: int = 512


@dataclass(frozen=True)
class Wanted:
    """The paths of the rasters to write, and which layers to return."""

    mosaic: str = ""
    source_map: str = ""
    regions: bool = False
    seamlines: bool = False


@dataclass(frozen=True)
class Result:
    crs: str
    regions: list[layers.Region]
    seamlines: list[layers.Seamline]
    #: The seam method's own table, if it has one.
    records: Sequence[Any]


def make_mosaic(
    inputs: Sequence[Input], settings: Settings, wanted: Wanted, outputs: Outputs, job: Job
) -> Result:
    """Run the stages that `wanted` needs. The rasters appear when `outputs` is closed."""
    rasters = filter(None, (wanted.mosaic, wanted.source_map))
    drafts = {path: outputs.raster_draft(path) for path in rasters}
    scanning, sampling, equalising, seaming, tracing, outlining, measuring, painting, mapping = (
        job.split(
            1,
            0.2,
            0.05,
            settings.seams.effort,
            0.1,
            0.1 * wanted.regions,
            0.3 * wanted.seamlines,
            2.5 * bool(wanted.mosaic),
            0.4 * bool(wanted.source_map),
        )
    )
    block = open_block(inputs, settings.reading, scanning)
    samples = sample_overlaps(block, sampling)
    problem = Problem(block, equalise(block, samples, equalising))
    found = settings.seams.find(problem, seaming)
    partition = found.partition

    regions, seams = {}, []
    if wanted.regions or wanted.seamlines:
        edges = trace_edges(partition, tracing)
        regions = polygons(partition, edges, outlining) if wanted.regions else {}
        seams = measure_seams(list(borders(edges)), problem, measuring) if wanted.seamlines else []

    if wanted.mosaic:
        corrections = balance(block, samples, choose_model(settings.balance, block.bands, job))
        if found.mend:
            mending, painting = painting.split(1, 5)
            block, corrections = found.mend(block, corrections, mending)
        size = settings.tile_size
        layout = RasterFormat(
            block.grid, block.bands, mosaic_nodata(block), size, settings.overviews
        )
        windows = writing_order(block.tiles(size=size), size)
        tiles = render(block, partition, corrections, settings.blend, layout, windows, painting)
        write_raster(drafts[wanted.mosaic], layout, tiles, job.threads, wanted.mosaic)
    if wanted.source_map:
        names = {f"SCENE_{label}": scene.path for label, scene in block.scenes.items()}
        draft = drafts[wanted.source_map]
        write_labels(draft, wanted.source_map, partition, block, names, settings.overviews, mapping)
    job.advance()
    return Result(
        block.grid.crs,
        layers.regions(regions, block),
        layers.seamlines(seams, block),
        found.records,
    )
