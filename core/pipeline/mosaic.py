"""A whole mosaic: the stages in their order, and the outputs that are made from their results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..balance.differences import differences
from ..controls.clouds.layer import cloud_layer
from ..files.input import Input
from ..files.label_raster import PREFIX, write_labels
from ..files.outputs import Outputs, write_text
from ..quality import layers
from ..quality.places import worst_spots
from ..quality.report import CROPS, Findings, report_page
from ..quality.scene_use import scene_use, unused_scenes
from ..runtime.heap import return_freed_memory
from ..runtime.job import Job
from ..scenes.block import Block
from ..seams.partition import Seams
from . import stages
from .mosaic_file import MosaicFile
from .project.first_run import regions_layer
from .project.own_mosaics import scenes_tag
from .project.saving import NewProject
from .settings import Result, Settings, Wanted


def make_mosaic(
    inputs: Sequence[Input], settings: Settings, wanted: Wanted, outputs: Outputs, job: Job
) -> Result:
    """Run the stages that `wanted` needs. The files appear when `outputs` is closed."""
    share, checks = _shares(settings, wanted, job), wanted.checks
    map_draft = outputs.raster_draft(wanted.source_map) if wanted.source_map else None
    report_draft = outputs.draft(checks.report) if checks.report else None
    mosaic = MosaicFile(wanted.output, inputs, settings, outputs) if wanted.output else None
    project = NewProject(wanted.project, wanted.output, outputs) if wanted.project else None
    measured = bool(wanted.seamlines or checks.places or checks.report or project)

    inputs = stages.register(inputs, settings, share["register"])
    prepared = stages.prepare(inputs, settings, share["prepare"])
    found = stages.find_seams(prepared, settings, mosaic.store if mosaic else None, share["seams"])
    block, partition, texture = prepared.block, found.partition, prepared.equaliser.texture
    unused = unused_scenes(block, partition, prepared.clouds, found.handicaps)
    for scene in (scene for scene in block.scenes.values() if scene.path in unused):
        job.info(f"{scene.name} supplies nothing: {unused[scene.path]}.")
    listed = checks.place_count * checks.places
    saved = checks.place_count * bool(project)
    count, spots = max(listed, saved, CROPS * bool(checks.report)), []
    outlined = prepared.clouds if wanted.clouds or count else {}
    clouds = cloud_layer(outlined, block, partition, share["clouds"])
    if mosaic or count:
        corrections = stages.colour(prepared, found, settings, share["colour"])
        composition = stages.compose(prepared, found, corrections, settings, share["compose"])

    if mosaic:
        tags = {
            **composition.layout.metadata,
            **_scenes_tag(block),
            **(project.tags if project else {}),
        }
        mosaic.write(
            replace(composition, layout=replace(composition.layout, metadata=tags)), share["paint"]
        )
    # Only now, so that the outlines can take the memory that balancing has freed.
    outlines = stages.trace(
        prepared, found, settings, wanted.regions or bool(project), measured, share["trace"]
    )
    if count:
        spots = worst_spots(outlines.seams, clouds, composition, texture, count, share["places"])
    if report_draft:
        colours = differences(block, prepared.samples, corrections)
        findings = Findings(outlines.seams, spots, colours, texture**0.5, unused, wanted.described)
        write_text(report_draft, checks.report, report_page(composition, findings, share["report"]))
    if map_draft:
        _write_source_map(map_draft, wanted.source_map, block, found, settings, share["source_map"])
    if project:
        project.save(
            prepared, composition, outlines, spots[:saved], settings, wanted.kept, share["save"]
        )
    uses = scene_use(prepared.scanned, partition, unused, share["use"]) if wanted.scene_use else []
    job.advance()
    return_freed_memory()
    return Result(
        crs=block.grid.crs,
        regions=regions_layer(outlines.taken_regions(), block, settings),
        seamlines=layers.seamlines(outlines.taken_seams(), block),
        places=layers.places(spots[:listed], block),
        clouds=clouds,
        scene_use=uses,
        records=found.records,
    )


def _shares(settings: Settings, wanted: Wanted, job: Job) -> dict[str, Job]:
    """Each stage's stretch of the progress bar, by its time relative to scanning the scenes."""
    checks, saved = wanted.checks, bool(wanted.project)
    return job.stages(
        register=14 * (settings.aligning.register is not None),
        prepare=1.25 + settings.controls.effort,
        seams=settings.steering.effort + (1 if settings.along else settings.seams.effort),
        clouds=0.02,
        colour=0.2 * bool(wanted.output or checks.places or checks.report),
        compose=0.1,
        paint=2.5 * bool(wanted.output),
        trace=0.2 + 0.3 * bool(wanted.seamlines or checks.places or checks.report or saved),
        places=0.3 * bool(checks.places or checks.report or saved),
        report=0.4 * bool(checks.report),
        source_map=0.4 * bool(wanted.source_map),
        save=0.2 * saved,
        use=0.2 * wanted.scene_use,
    )


def _scenes_tag(block: Block) -> dict[str, str]:
    return scenes_tag(scene.path for scene in block.scenes.values())


def _write_source_map(
    draft: Path, path: str, block: Block, found: Seams, settings: Settings, job: Job
) -> None:
    names = {f"{PREFIX}{label}": scene.path for label, scene in block.scenes.items()}
    overviews = settings.delivery.overviews
    write_labels(draft, path, found.partition, block.grid, len(names), names, overviews, job)
