"""A whole mosaic: the stages in their order, and the outputs that are made from their results."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..balance.differences import differences
from ..files.input import Input
from ..files.label_raster import PREFIX, write_labels
from ..files.outputs import Outputs, write_text
from ..quality import layers
from ..quality.places import worst_spots
from ..quality.report import CROPS, report_page
from ..runtime.job import Job
from ..scenes.block import Block
from ..seams.partition import Seams
from . import stages
from .mosaic_file import MosaicFile
from .settings import Result, Settings, Wanted


def make_mosaic(
    inputs: Sequence[Input], settings: Settings, wanted: Wanted, outputs: Outputs, job: Job
) -> Result:
    """Run the stages that `wanted` needs. The files appear when `outputs` is closed."""
    share, checks = _shares(settings, wanted, job), wanted.checks
    map_draft = outputs.raster_draft(wanted.source_map) if wanted.source_map else None
    report_draft = outputs.draft(checks.report) if checks.report else None
    mosaic = MosaicFile(wanted.output, inputs, settings, outputs) if wanted.output else None
    measured = bool(wanted.seamlines or checks.places or checks.report)

    inputs = stages.register(inputs, settings, share["register"])
    prepared = stages.prepare(inputs, settings, share["prepare"])
    found = stages.find_seams(prepared, settings, mosaic.store if mosaic else None, share["seams"])
    outlines = stages.trace(prepared, found, settings, wanted.regions, measured, share["trace"])
    block, listed = prepared.block, checks.place_count * checks.places
    spots = worst_spots(outlines.seams, max(listed, CROPS * bool(checks.report)))
    if mosaic or report_draft:
        corrections = stages.colour(prepared, found, settings, share["colour"])
        mending, painting = share["paint"].split(bool(found.mend), 5)
        composition = stages.compose(block, found, corrections, settings, mending)

    if mosaic:
        mosaic.write(composition, painting)
    if report_draft:
        colours = differences(block, prepared.samples, corrections)
        contrast, seams = prepared.equaliser.texture**0.5, outlines.seams
        page = report_page(
            composition, seams, spots, colours, contrast, wanted.described, share["report"]
        )
        write_text(report_draft, checks.report, page)
    if map_draft:
        _write_source_map(map_draft, wanted.source_map, block, found, settings, share["source_map"])
    job.advance()
    return Result(
        crs=block.grid.crs,
        regions=layers.regions(outlines.regions, block),
        seamlines=layers.seamlines(outlines.seams, block),
        places=layers.places(spots[:listed], block),
        records=found.records,
    )


def _shares(settings: Settings, wanted: Wanted, job: Job) -> dict[str, Job]:
    """Each stage's stretch of the progress bar, by its time relative to scanning the scenes."""
    checks = wanted.checks
    return job.stages(
        register=14 * (settings.aligning.register is not None),
        prepare=1.25 + settings.controls.effort,
        seams=settings.steering.effort + (1 if settings.along else settings.seams.effort),
        trace=0.2 + 0.3 * bool(wanted.seamlines or checks.places or checks.report),
        colour=0.2 * bool(wanted.output or checks.report),
        paint=2.5 * bool(wanted.output),
        report=0.4 * bool(checks.report),
        source_map=0.4 * bool(wanted.source_map),
    )


def _write_source_map(
    draft: Path, path: str, block: Block, found: Seams, settings: Settings, job: Job
) -> None:
    names = {f"{PREFIX}{label}": scene.path for label, scene in block.scenes.items()}
    overviews = settings.delivery.overviews
    write_labels(draft, path, found.partition, block.grid, len(names), names, overviews, job)
