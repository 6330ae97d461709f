"""The stages of a mosaic, strung together: scan, seams, balance, blend, report."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from ..balance.differences import differences
from ..balance.solve import balance
from ..blend.render import Composition, mosaic_nodata
from ..controls.areas import clip_window
from ..controls.steering import steer_seams, usable_pixels
from ..files.label_raster import PREFIX, write_labels
from ..files.outputs import Outputs, write_text
from ..files.source import Input
from ..files.writer import RasterFormat
from ..overlap.equaliser import equalise
from ..overlap.outlines import borders, polygons, trace_edges
from ..overlap.samples import sample_overlaps
from ..quality import layers
from ..quality.mismatch import measure_seams, with_crossings
from ..quality.places import worst_spots
from ..quality.report import CROPS, report_page
from ..runtime.job import Job
from ..scenes.block import open_block
from ..seams.partition import Problem, SeamMethod, Seams
from .mosaic_file import MosaicFile
from .settings import Result, Settings, Wanted
from .tiled_mosaic import TileStore


def make_mosaic(
    inputs: Sequence[Input], settings: Settings, wanted: Wanted, outputs: Outputs, job: Job
) -> Result:
    """Run the stages that `wanted` needs. The files appear when `outputs` is closed."""
    mosaic = MosaicFile(wanted.mosaic, inputs, settings, outputs) if wanted.mosaic else None
    map_draft = outputs.raster_draft(wanted.source_map) if wanted.source_map else None
    report_draft = outputs.draft(wanted.report) if wanted.report else None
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
        mosaic=2.5 * bool(wanted.mosaic),
        report=0.4 * bool(wanted.report),
        source_map=0.4 * bool(wanted.source_map),
    )

    crop = partial(clip_window, controls.clip) if controls.clip else None
    block = open_block(inputs, settings.reading, stage["scan"], crop)
    block = usable_pixels(block, controls, stage["restrict"])
    samples = sample_overlaps(block, stage["sample"])
    equaliser = equalise(block, samples, stage["equalise"])
    steered, obstacles = steer_seams(block, controls, stage["steer"])
    problem = Problem(steered, equaliser, obstacles)
    found = _find_seams(settings.seams, problem, mosaic.store if mosaic else None, stage["seams"])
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
        mending, painting = stage["mosaic"].split(bool(found.mend), 5)
        shown = found.mend(block, corrections, mending) if found.mend else (block, corrections)
        size = settings.tile_size
        layout = RasterFormat(
            block.grid, block.bands, mosaic_nodata(block), size, settings.overviews
        )
        composition = Composition(shown[0], partition, shown[1], settings.blend, layout)
    if mosaic:
        mosaic.write(composition, painting)
    if report_draft:
        colour, contrast = differences(block, samples, corrections), equaliser.texture**0.5
        page = report_page(
            composition, seams, spots, colour, contrast, wanted.described, stage["report"]
        )
        write_text(report_draft, wanted.report, page)
    if map_draft:
        names = {f"{PREFIX}{label}": scene.path for label, scene in block.scenes.items()}
        write_labels(
            map_draft,
            wanted.source_map,
            partition,
            block.grid,
            len(block.scenes),
            names,
            settings.overviews,
            stage["source_map"],
        )
    job.advance()
    return Result(
        crs=block.grid.crs,
        regions=layers.regions(regions, block),
        seamlines=layers.seamlines(seams, block),
        places=layers.places(spots[: wanted.places], block),
        records=found.records,
    )


def _find_seams(method: SeamMethod, problem: Problem, store: TileStore | None, job: Job) -> Seams:
    if store and (saved := store.saved_partition()):
        job.info("Resuming with the seams that the interrupted run found.")
        return Seams(saved)
    found = method.find(problem, job)
    # Seams that come with more than a partition are found again, and come out the same.
    if store and not (found.mend or found.records):
        store.save_partition(found.partition)
    return found
