"""The stages of a mosaic, strung together: scan, seams, balance, blend, report."""

from __future__ import annotations

from collections.abc import Sequence

from . import layers
from .balance.differences import differences
from .balance.equaliser import equalise
from .balance.samples import sample_overlaps
from .balance.solve import balance
from .blend.render import Composition, mosaic_nodata
from .controls.steering import steer_seams, usable_pixels
from .job import Job
from .outputs import Outputs
from .overlap.outlines import borders, polygons, trace_edges
from .quality.mismatch import measure_seams, with_crossings
from .quality.places import worst_spots
from .quality.report import CROPS, report_page
from .raster.block import open_block
from .raster.label_raster import write_labels
from .raster.source import Input
from .raster.writer import RasterFormat, write_raster, writing_order
from .seams.partition import Problem
from .settings import Result, Settings, Wanted
from .text_file import write_text


def make_mosaic(
    inputs: Sequence[Input], settings: Settings, wanted: Wanted, outputs: Outputs, job: Job
) -> Result:
    """Run the stages that `wanted` needs. The files appear when `outputs` is closed."""
    rasters = filter(None, (wanted.mosaic, wanted.source_map))
    drafts = {path: outputs.raster_draft(path) for path in rasters}
    if wanted.report:
        drafts[wanted.report] = outputs.draft(wanted.report)
    controls, painted = settings.controls, bool(wanted.mosaic or wanted.report)
    measured = bool(wanted.seamlines or wanted.places or wanted.report or controls.avoid)
    stage = job.stages(
        scan=1,
        restrict=controls.effort / 2,
        sample=0.2,
        equalise=0.05,
        steer=controls.effort / 2,
        seams=settings.seams.effort,
        trace=0.1,
        regions=0.1 * wanted.regions,
        measure=0.3 * measured,
        balance=0.2 * painted,
        mend=0.05 * painted,
        mosaic=2.5 * bool(wanted.mosaic),
        report=0.4 * bool(wanted.report),
        source_map=0.4 * bool(wanted.source_map),
    )

    block = open_block(inputs, settings.reading, stage["scan"])
    block = usable_pixels(block, controls, stage["restrict"])
    samples = sample_overlaps(block, stage["sample"])
    equaliser = equalise(block, samples, stage["equalise"])
    steered, obstacles = steer_seams(block, controls, stage["steer"])
    found = settings.seams.find(Problem(steered, equaliser, obstacles), stage["seams"])
    partition = found.partition

    regions, seams = {}, []
    if wanted.regions or measured:
        edges = trace_edges(partition, stage["trace"])
        regions = polygons(partition, edges, stage["regions"]) if wanted.regions else {}
        if measured:
            seams = measure_seams(list(borders(edges)), block, equaliser, stage["measure"])
    if controls.avoid:
        seams = with_crossings(seams, controls.avoid, block.grid, job)
    spots = worst_spots(seams, max(wanted.places, CROPS * bool(wanted.report)))

    if painted:
        corrections = balance(
            block, samples, settings.balance, settings.reference, stage["balance"]
        )
        shown = (
            found.mend(block, corrections, stage["mend"]) if found.mend else (block, corrections)
        )
        size = settings.tile_size
        layout = RasterFormat(
            block.grid, block.bands, mosaic_nodata(block), size, settings.overviews
        )
        composition = Composition(shown[0], partition, shown[1], settings.blend, layout)
    if wanted.mosaic:
        tiles = composition.tiles(writing_order(block.tiles(size=size), size), stage["mosaic"])
        write_raster(drafts[wanted.mosaic], layout, tiles, job.threads, wanted.mosaic)
    if wanted.report:
        colour, contrast = differences(block, samples, corrections), equaliser.texture**0.5
        page = report_page(
            composition, seams, spots, colour, contrast, wanted.described, stage["report"]
        )
        write_text(drafts[wanted.report], wanted.report, page)
    if wanted.source_map:
        names = {f"SCENE_{label}": scene.path for label, scene in block.scenes.items()}
        draft, path = drafts[wanted.source_map], wanted.source_map
        write_labels(draft, path, partition, block, names, settings.overviews, stage["source_map"])
    job.advance()
    return Result(
        crs=block.grid.crs,
        regions=layers.regions(regions, block),
        seamlines=layers.seamlines(seams, block),
        places=layers.places(spots[: wanted.places], block),
        records=found.records,
    )
