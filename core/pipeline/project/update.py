"""Updating a project and its mosaic: the options, and the steps in their order."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from ... import options
from ...errors import SeamweaveError
from ...files.access.remote import linked
from ...files.input import Alias, Input
from ...files.replacing.swap import refuse_held
from ...files.replacing.viewer import Viewer
from ...runtime import shapely2 as shapely
from ...runtime.job import Job
from ...runtime.text import listed
from ...scenes.products.gathering import Gatherer, Gathering
from ...scenes.shapes import Polygons
from ...seams.graphcut.method import GraphCut
from ..delivery import Format
from ..settings import Checks, Settings
from . import adding, edits, outlines
from .folder import (
    INDEX,
    LAYERS,
    NEXT_INDEX,
    NEXT_LAYERS,
    REVISION_TAG,
    Project,
    folder_of,
    locked,
    new_word,
    tags_of,
)
from .own_mosaics import scenes_tag
from .paths import stored_path
from .reopening import Reopener
from .repainting import Repainting, changed_boxes, missing_tiles
from .saving import describing, tags_for
from .state import State
from .stored_settings import restored


@dataclass(frozen=True)
class Update:
    project: str = options.folder(
        "Project",
        "The folder that was saved with the mosaic. With no changes, a missing mosaic is painted "
        "again.",
        required=True,
    )
    force: Polygons | None = options.polygons(
        "Force a scene",
        'Each polygon comes from the scene that its field "source" names, where that is clear. '
        "The new seam finds good ground around it.",
        parse=Polygons.with_sources,
    )
    avoid: Polygons | None = options.polygons(
        "Areas to avoid",
        "Polygons in any CRS, such as buildings. Seams that cross them are moved.",
        parse=Polygons.of,
    )
    regions: Polygons | None = options.polygons(
        "Edited regions",
        "A copy of the mosaic's regions, edited by hand. Their borders become the seams.",
        parse=Polygons.with_sources,
    )
    add: Sequence[Input] = options.rasters(
        "Scenes to add",
        "They are balanced to the mosaic as it stands, and may enlarge it. Add a scene whose file "
        "has changed to read it again.",
    )
    remove: Sequence[Input] = options.rasters(
        "Scenes to remove", "Other scenes take their ground. Their files need not exist."
    )
    undo: bool = options.flag("Undo the last change", "Restores every pixel.")
    redo: bool = options.flag("Redo the change that was undone", "Until another change is made.")
    masks: Sequence[Input] = options.rasters(
        "Cloud or defect masks",
        "For the scenes to add. Each mask's file name starts with its scene's.",
        advanced=True,
    )


class Updated(NamedTuple):
    """The paths of the mosaic and of its project."""

    output: str
    project: str


def update(asked: Update, viewer: Viewer, job: Job) -> Updated:
    folder = folder_of(asked.project)
    with locked(folder):
        project = _settled(folder, viewer)
        try:
            _Updating(project, asked, viewer, job).run()
        finally:
            project = _settled(folder, viewer)
    return Updated(str(project.mosaic), str(folder))


def _settled(folder: Path, viewer: Viewer) -> Project:
    """Finish or forget the last update, as the mosaic's revision says."""
    project = Project.at(folder)
    replaced = () if project.settled else (LAYERS, NEXT_LAYERS)
    with viewer.released(str(folder / name) for name in replaced):
        project.settle()
    return project


class _Updating:
    """One update of a project that is locked."""

    def __init__(self, project: Project, asked: Update, viewer: Viewer, job: Job) -> None:
        self.project, self.asked, self.viewer = project, asked, viewer
        given = (linked(one.path) for one in asked.add)
        project.links = {path: path for path in given if isinstance(path, Alias)}
        self.stored: dict[str, Any] = project.settings()
        self.settings = restored(Settings(), self.stored)
        self.reopener = Reopener(project, job)
        self.job, searching = job, bool(asked.force or asked.avoid or asked.add or asked.remove)
        self.stage = job.stages(
            check=0.2,
            regions=2 * bool(asked.regions),
            remove=bool(asked.remove),
            add=6 * bool(asked.add),
            pin=bool(asked.force) + bool(asked.avoid),
            cut=4 * searching,
            trace=1,
            review=2 * searching,
            layers=1,
            paint=6,
        )
        #: In words, for the history.
        self.changes: list[str] = []

    def run(self) -> None:
        project, asked, index = self.project, self.asked, self.project.index
        before, has_mosaic = project.state(), self._has_mosaic()
        for path in self._replaced:
            self.viewer.check(path)
        if asked.undo or asked.redo:
            index = replace(index, position=self._position_to_restore())
            after, zone = self._checked(project.state(index.step)), shapely.Polygon()
        else:
            after, zone = self._edited(before)
        is_whole = has_mosaic and not missing_tiles(project.mosaic)
        if is_whole and index is project.index and not self.changes:
            self.job.info("There is nothing to change, and the mosaic is up to date.")
            return
        traced = outlines.traced(after, self.stage["trace"])
        if self.changes:
            boxes = [box.grown(2).box for box in changed_boxes(project, before, after)]
            area = shapely.union_all([zone, *boxes])
            count = restored(Checks(), self.stored).place_count
            after = outlines.reviewed(
                after, traced, area, count, self.reopener, self.settings, self.stage["review"]
            )
            project.write_step(project.file_of(project.step), after, self.stored)
            index = index.with_step(project.step, "; ".join(self.changes), after)
        outlines.write_layers(
            project.folder / NEXT_LAYERS, after, traced, self.settings, self.stage["layers"]
        )
        mosaic = stored_path(str(project.mosaic), project.folder)
        index = replace(describing(project, index, after), mosaic=mosaic, revision=new_word())
        tags = tags_for(project, index.revision) | scenes_tag(e.path for e in after.scenes.values())
        start = before if has_mosaic else None
        repainting = Repainting(self.reopener, start, after, self.settings, tags, self.viewer)
        with repainting.prepared(self.stage["paint"]) as switch:
            (project.folder / NEXT_INDEX).write_text(index.text, "utf-8")
            self.job.advance()
            with self.viewer.released([str(project.mosaic), str(project.folder / LAYERS)]):
                refuse_held(self._replaced)
                switch()
                Project.at(project.folder).settle()
        self.job.info(f"Updated {project.mosaic}.")

    @property
    def _replaced(self) -> list[Path]:
        """The files that no other program may hold. A plain GeoTIFF can be added to instead."""
        folder, mosaic = self.project.folder, self.project.mosaic
        is_plain = mosaic.suffix.lower() != ".vrt" and self.settings.delivery.format != Format.COG
        return [folder / INDEX, folder / LAYERS, *([] if is_plain else [mosaic])]

    def _has_mosaic(self) -> bool:
        path = self.project.mosaic
        if not path.exists():
            self.job.info(f"{path} is missing, so all of it is painted again.")
            return False
        if tags_of(str(path)).get(REVISION_TAG) != self.project.index.revision:
            raise SeamweaveError(
                f"{path} is not the mosaic that the project {self.project.folder} wrote last: it "
                "has been replaced or is damaged. Rename or delete it, and update the project to "
                "paint it again."
            )
        if not os.access(path, os.W_OK):
            raise SeamweaveError(f"{path} is read-only. Make it writable, and update it again.")
        return True

    def _position_to_restore(self) -> int:
        asked, index = self.asked, self.project.index
        others = asked.force, asked.avoid, asked.regions, asked.add, asked.remove
        if (asked.undo and asked.redo) or any(others):
            raise SeamweaveError("Undo and redo go with no other change. Ask for one at a time.")
        position, verb = index.position + asked.redo - asked.undo, "redo" if asked.redo else "undo"
        if not 0 <= position < len(index.history):
            raise SeamweaveError(f"There is nothing to {verb} in {self.project.folder}.")
        change = index.history[max(position, index.position)]["change"]
        self.job.info(f"{verb.capitalize()}ing: {change}.")
        return position

    def _checked(self, state: State) -> State:
        """Refuse a state whose scenes have changed or gone. Those that were only copied pass."""
        faults, scenes = [], dict(state.scenes)
        for label, entry in self.stage["check"].each(list(scenes.items())):
            stamps = [stamp.confirmed() for stamp in entry.stamps]
            for stamp in (old for old, now in zip(entry.stamps, stamps) if not now):
                faults += [
                    f"{stamp.path} {'has changed' if os.path.exists(stamp.path) else 'is gone'}"
                ]
            scenes[label] = entry._replace(stamps=tuple(filter(None, stamps)))
        if faults:
            raise SeamweaveError(
                f"Since the mosaic was made, {listed(faults, 20)}. Put the scene back as it was, "
                "or remove it from the mosaic, or add it again to use it as it is now."
            )
        return replace(state, scenes=scenes)

    def _edited(self, state: State) -> tuple[State, shapely.Geometry]:
        """Apply all changes. Also returns the zone in which seams were sought."""
        asked, stage, reopener, settings = self.asked, self.stage, self.reopener, self.settings
        first_label, zones = max(state.scenes) + 1, []
        new, masks, leaving = self._scene_changes(state)
        staying = {label: entry for label, entry in state.scenes.items() if label not in leaving}
        checked = self._checked(replace(state, scenes=staying)).scenes
        state = replace(state, scenes={**state.scenes, **checked})
        if asked.regions:
            tracing, burning = stage["regions"].split(1, 2)
            present, was = outlines.traced(state, tracing).regions, state.partition
            state = edits.redrawn(state, asked.regions, present, reopener, burning)
            self.changes += ["Edited the regions"] * any(edits.differences(was, state.partition))
        if leaving:
            self.changes.append(f"Removed {listed([state.scenes[k].name for k in leaving])}")
            state, zone = adding.removed(state, leaving, reopener, settings, stage["remove"])
            zones.append(zone)
        if new:
            state, zone = adding.added(
                state, new, masks, first_label, reopener, settings, stage["add"]
            )
            self.changes.append(f"Added {listed([PurePath(given.path).stem for given in new])}")
            zones.append(zone)
        forcing, avoiding = stage["pin"].split(bool(asked.force), bool(asked.avoid))
        if asked.force:
            state, zone = edits.forced(state, asked.force, reopener, forcing)
            names = sorted({PurePath(source).stem for source in asked.force.sources})
            self.changes += [f"Took an area from {listed(names)}"] * bool(zone.area)
            zones.append(zone)
        if asked.avoid:
            known = len(state.avoid)
            state, zone = edits.avoiding(state, asked.avoid, avoiding)
            self.changes += ["Kept seams off an area"] * (len(state.avoid) > known)
            zones.append(zone)
        if (zone := shapely.union_all(zones)).area:
            if not isinstance(settings.seams, GraphCut):
                self.job.info("Around a change, seams are always found by the graph cut.")
            state = edits.cut_again(state, zone, reopener, settings, stage["cut"])
        if not state.partition:
            raise SeamweaveError("Nothing would be left of the mosaic. Keep at least one scene.")
        return state, zone

    def _scene_changes(self, state: State) -> tuple[list[Input], list[Input], list[int]]:
        """The scenes to add, their masks, and the labels to remove. A changed scene is in both."""
        asked, job = self.asked, replace(self.stage["check"], end=0)
        leaving = {label for given in asked.remove for label in self._named(state, given.path)}
        if asked.add and self.stored.get("stitched"):
            raise SeamweaveError(
                f"The project {self.project.folder} is of stitched photos, and a new photo would "
                "move the others. Stitch all the photos again."
            )
        gatherer = Gatherer(
            restored(Gathering(), self.stored), False, job, self.settings.reading.alpha_is_data
        )
        masks, new = gatherer.helpers(asked.masks), []
        for given in gatherer.scenes(asked.add) if asked.add else ():
            if os.path.realpath(given.path) == os.path.realpath(self.project.mosaic):
                raise SeamweaveError(f"{given.path} is the mosaic itself. Add only new scenes.")
            label = adding.label_of(state, given.path)
            is_same = label and all(stamp.confirmed() for stamp in state.scenes[label].stamps)
            if is_same and label not in leaving:
                job.info(f"{given.path} is in the mosaic already.")
            else:
                new.append(given)
                leaving |= {label} - {0}
        return new, masks, sorted(leaving)

    def _named(self, state: State, path: str) -> list[int]:
        """The scene with this path, or that this file is part of, or else with this name."""
        path = linked(path)
        found = [label] if (label := adding.label_of(state, path)) else []
        real = os.path.realpath(path)
        found = found or [
            label
            for label, entry in state.scenes.items()
            if any(os.path.realpath(stamp.path) == real for stamp in entry.stamps)
        ]
        if not (found or os.path.exists(path)):
            names = PurePath(path).name, PurePath(path).stem
            found = [label for label, entry in state.scenes.items() if entry.name in names]
        if len(found) != 1:
            fault = "could be several scenes" if found else "is not a scene"
            raise SeamweaveError(
                f"{path} {fault} of the project {self.project.folder}, so it cannot be removed. "
                'Give its path as it stands in the regions\' field "source".'
            )
        return found
