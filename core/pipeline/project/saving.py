"""Saving a project at the end of a mosaic's first run."""

from __future__ import annotations

import os
import shutil
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from ...blend.render import Composition
from ...errors import SeamweaveError, explaining_failures
from ...files.outputs import Outputs, write_text
from ...grid.limiting import Ranges, widened
from ...grid.tilemap import TileMap
from ...quality.places import Spot
from ...runtime.job import Job
from ...scenes.block import Block
from ...scenes.correction import Correction
from ..settings import Settings
from ..stages import Outlines, Prepared
from .edits import pins_of
from .folder import (
    INDEX,
    LAYERS,
    PROJECT_TAG,
    REVISION_TAG,
    Index,
    Project,
    folder_of,
    locked,
    new_word,
    project_beside,
)
from .outlines import measured_of, write_layers
from .paths import stamps_of, stored_path
from .reopening import with_path
from .review import TICKED
from .state import Entry, Record, State
from .stored_settings import stored


class NewProject:
    """Made before any work, so that a bad folder is refused at once."""

    def __init__(self, path: str, mosaic: str, outputs: Outputs) -> None:
        folder, self._outputs = Path(path).resolve(), outputs
        if not mosaic:
            raise SeamweaveError(f"The project {path} needs a mosaic. Give the mosaic a path too.")
        if folder.is_file() or folder == Path(mosaic).resolve():
            raise SeamweaveError(f"{path} is a file. Give the project a folder of its own.")
        outputs.check_writable(str(folder / INDEX if folder.exists() else folder))
        if (folder / INDEX).exists():
            with locked(folder):
                Index.read(folder / INDEX)
            for name in (INDEX, LAYERS):
                outputs.check(str(folder / name))
        index = Index(stored_path(os.path.realpath(mosaic), folder), new_word(), "", [], [])
        self._project = Project(folder, index)

    @property
    def tags(self) -> dict[str, str]:
        """The metadata by which the mosaic leads to this project."""
        return tags_for(self._project, self._project.index.revision)

    def save(
        self,
        prepared: Prepared,
        composition: Composition,
        outlines: Outlines,
        spots: list[Spot],
        settings: Settings,
        more: Mapping[str, Any],
        job: Job,
    ) -> None:
        """`more` has the options that are not part of `settings`, by keyword."""
        project, block, outputs = self._project, prepared.block, self._outputs
        stamping, pinning, writing = job.split(2, 1, 2)
        positions = {g.origin or g.path: k for k, g in reversed(list(enumerate(prepared.inputs)))}
        originals = [original(block, label) for label in block.scenes]
        entries = {}
        ranges: Ranges = {}
        for label, stamps in zip(block.scenes, list(stamping.map(stamps_of, originals))):
            scene = block.scenes[label]
            entries[label] = Entry(scene.path, scene.frame, stamps, positions[scene.path], "")
            ranges = widened(ranges, scene.ranges)
        force, avoid = settings.steering.force, settings.steering.avoid
        state = State(
            grid=block.grid,
            bands=block.bands,
            nodata=block.nodata,
            coarsest=block.coarsest,
            ranges=ranges,
            texture=prepared.equaliser.texture,
            layout=composition.layout,
            scenes=entries,
            partition=composition.partition,
            pinned=pins_of(force, block, block, pinning) if force else TileMap(),
            avoid=avoid.on(block.grid) if avoid else (),
            measured=measured_of(outlines.seams),
            spots=spots,
            left_out=block.left_out,
        )
        records = {
            label: replace(
                record_of(prepared, label, composition.corrections.get(label)),
                bend=getattr(composition.block.scenes[label], "field", None),
            )
            for label in block.scenes
        }
        state = project.with_records(state, records)
        step = outputs.draft(str(project.file_of(project.step)))
        project.write_step(step, state, {**stored(settings), **more})
        write_layers(
            outputs.draft(str(project.folder / LAYERS)), state, outlines, settings, writing
        )
        project.index = describing(project, project.index, state).with_step(
            project.step, "Made the mosaic", state
        )
        index = str(project.folder / INDEX)
        write_text(outputs.draft(index), index, project.index.text)
        outputs.at_the_end(lambda: self._keep_edits(job))
        outputs.afterwards(project.settle)

    def _keep_edits(self, job: Job) -> None:
        """Copy an earlier project that this one replaces, if the user has changed it."""
        folder = self._project.folder
        if not (folder / INDEX).exists():
            return
        with locked(folder):
            earlier = Project.at(folder)
            earlier.settle()
            if len(earlier.index.history) < 2:
                return
            names = (folder.with_name(f"{folder.stem}_old{k}{folder.suffix}") for k in count(1))
            copy = next(name for name in names if not name.exists())
            _copy(earlier, copy, copy.with_suffix(earlier.mosaic.suffix))
        job.warn(
            f"The project {folder} had edits, which this mosaic does not have. They are kept in "
            f"{copy}: update that project to paint them again."
        )


def copy_for(project: str, mosaic: str) -> str:
    """Copy a project, with its history, to beside a mosaic that is yet to be. Returns the copy."""
    target, copy = Path(mosaic).resolve(), Path(project_beside(mosaic)).resolve()
    for path in filter(Path.exists, (target, copy)):
        raise SeamweaveError(f"{path} exists already. Choose another name.")
    with explaining_failures(), locked(folder_of(project)):
        found = Project.at(project)
        found.settle()
        if (target.suffix.lower() == ".vrt") != (found.mosaic.suffix.lower() == ".vrt"):
            raise SeamweaveError(f"Give {target} a name that ends in {found.mosaic.suffix}.")
        _copy(found, copy, target)
    return str(copy)


def _copy(project: Project, copy: Path, mosaic: Path) -> None:
    """The copy gets a mosaic of its own, which its first update paints."""
    copy.mkdir()
    folder = project.folder
    for path in filter(Path.exists, (*folder.glob("step-*.zip"), folder / LAYERS, folder / TICKED)):
        shutil.copyfile(path, copy / path.name)
    index = replace(project.index, mosaic=stored_path(str(mosaic), copy))
    (copy / INDEX).write_text(index.text, "utf-8")


def original(block: Block, label: int) -> str:
    """The path that the user's own file is opened by."""
    given = block.inputs[block.scenes[label].path]
    return given.origin or given.path


def record_of(prepared: Prepared, label: int, correction: Correction | None) -> Record:
    scene, scanned = prepared.block.scenes[label], prepared.scanned.scenes[label]
    given, placement = prepared.block.inputs[scene.path], scene.placement
    if given.copy:
        given, placement = replace(given, path=""), with_path(placement, "")
    clouds = prepared.clouds.get(label)
    return Record(
        given=given,
        placement=placement,
        scanned=scanned.footprint,
        usable=scene.footprint,
        # Finding clouds makes the reduced copies again, after the footprint has been narrowed.
        reduced_from=(scene if clouds else scanned).footprint.levels[1],
        ranks=(scanned if clouds else scene).masked,
        masked=scene.masked,
        clouds=clouds,
        has_gaps=scene.has_gaps,
        has_mask=label in prepared.block.with_masks,
        gain=prepared.equaliser.gains[label],
        offset=prepared.equaliser.offsets[label],
        correction=correction,
    )


def describing(project: Project, index: Index, state: State) -> Index:
    """The index with the list of this state's scenes."""
    scenes = [
        {"scene": label, "name": entry.name, "source": stored_path(entry.path, project.folder)}
        for label, entry in state.scenes.items()
    ]
    return replace(index, crs=state.grid.crs, scenes=scenes)


def tags_for(project: Project, revision: str) -> dict[str, str]:
    """A mosaic is handed on, so it holds the full path of its project only if it must."""
    way = stored_path(str(project.folder), project.mosaic.resolve().parent)
    return {PROJECT_TAG: way.get("relative", way["absolute"]), REVISION_TAG: revision}
