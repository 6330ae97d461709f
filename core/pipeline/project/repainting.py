"""Bringing a mosaic from one state of its project to another, by painting only what differs.

All that is written stays out of sight until the last step, which cannot be left half done. A
GeoTIFF gets new tiles at its end, and then a new pointer to them. A COG is put together anew and
renamed. Tiles behind a VRT get new files, and then the VRT is replaced.
"""

from __future__ import annotations

import html
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...errors import SeamweaveError
from ...files.containers import write_vrt
from ...files.outputs import DRAFT, companions, discard
from ...files.replacing.swap import rename
from ...files.replacing.viewer import Viewer
from ...files.storage.format import TAG, Changes, RasterFormat, Tile
from ...files.storage.patching import Patch, block_side
from ...files.storage.tiff import CLASSIC_BYTES, Splice, Tiff
from ...grid.window import Window
from ...runtime import shapely2 as shapely
from ...runtime.job import Job
from ..delivery import Format
from ..finishing import paint_and_count, paint_only, tell_changes
from ..settings import Settings
from .edits import differences
from .folder import Project, new_word
from .reopening import Reopener
from .state import State

#: A GeoTIFF is written anew once it would be this many times the size of its live tiles.
MOST_WASTE = 1.5
#: Cells and mended scenes carry a change this much farther than the blend itself.
SLACK = 16
#: A mosaic up to this size is quick to paint again, so it grows by no more than it must.
SMALL_PIXELS = 1 << 24
TILE_NAME = re.compile(r"r(-?\d+)_c(-?\d+)(_[0-9a-f]+)?\.tif")

Switch = Callable[[], None]


def changed_boxes(project: Project, before: State, after: State) -> list[Window]:
    """Boxes around all that painting depends on, and that differs between two states."""
    boxes = list(differences(before.partition, after.partition))
    for label in sorted({*before.scenes, *after.scenes}):
        entries = before.scenes.get(label), after.scenes.get(label)
        if entries[0] and entries[1]:
            if entries[0].step != entries[1].step:
                old, new = project.record(before, label), project.record(after, label)
                boxes += differences(old.usable.levels[1], new.usable.levels[1])
                boxes += differences(old.masked, new.masked)
                boxes += differences(old.clouds, new.clouds)
                boxes += differences(old.reduced_from, new.reduced_from) if new.masked else ()
            continue
        # A scene that lacks a band somewhere borrows it from any other that is there.
        state = before if entries[0] else after
        frame = state.scenes[label].frame
        gappy = (k for k in state.near(frame) if k != label and project.record(state, k).has_gaps)
        boxes += [frame & state.scenes[k].frame for k in gappy]
    return boxes


class Repainting:
    """`before` is None if there is no mosaic to start from."""

    def __init__(
        self,
        reopener: Reopener,
        before: State | None,
        after: State,
        settings: Settings,
        tags: Mapping[str, str],
        viewer: Viewer,
    ) -> None:
        self._reopener, self._settings, self._viewer = reopener, settings, viewer
        self._before, self._after = before, after
        self._path = reopener.project.mosaic
        self._layout = replace(after.layout, metadata={**after.layout.metadata, **tags})
        boxes = changed_boxes(reopener.project, before, after) if before else []
        self._changed = [box.grown(settings.blend.reach + SLACK) for box in boxes]
        self._changes = Changes()

    @contextmanager
    def prepared(self, job: Job) -> Iterator[Switch]:
        """Yield the last step. If that is not taken, all that was written is removed."""
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as undoing:
            is_tiled = self._path.suffix.lower() == ".vrt"
            last_step = (self._tiles if is_tiled else self._one_file)(undoing, job)
            tell_changes(self._changes, self._layout, job)

            def switch() -> None:
                last_step()
                undoing.pop_all()
                with suppress(OSError):
                    self._tidy(job)

            yield switch

    def _one_file(self, undoing: ExitStack, job: Job) -> Switch:
        painting, joining = job.split(6, 1)
        old = (self._path, self._before.grid.frame) if self._before else None
        splice = self._spliced(old, self._after.grid.frame, self._layout, painting)
        size, is_cog = splice.size_in_place, self._settings.delivery.format == Format.COG
        fits = bool(old) and not is_cog and splice.old.order == splice.new.order
        fits &= splice.old.big or (size < CLASSIC_BYTES and not splice.new.big)
        # Windows cannot replace a file that another program has open, but can add to it.
        if fits and (size < MOST_WASTE * splice.tile_bytes or not self._can_replace()):
            undoing.callback(_truncate, self._path, self._path.stat().st_size)
            switch = splice.append(joining.advance)
        else:
            draft = self._draft(undoing)
            splice.write(draft, joining.advance)
            switch = partial(rename, draft, self._path)

        def with_companions() -> None:
            switch()
            with suppress(OSError):
                _copy_companions(splice.new.path, self._path)

        return with_companions

    def _can_replace(self) -> bool:
        try:
            self._viewer.check(self._path)
        except SeamweaveError:
            return False
        return True

    def _tiles(self, undoing: ExitStack, job: Job) -> Switch:
        size, frame = self._layout.tile_size, self._after.grid.frame
        side = -(-self._settings.delivery.tile_file_size // size) * size
        listed = _tiles_of(self._path) if self._before else {}
        folder = self._path.with_name(f"{self._path.stem}_tiles_{new_word()}")
        folder = next((path.parent for path in listed.values()), folder)
        folder.mkdir(exist_ok=True)
        undoing.callback(_remove_if_empty, folder)
        files, stale = {}, []
        for key in frame.tiles(side):
            tile = Window.tile(*key, side)
            if not self._after.partition.values_near(tile & frame):
                continue
            old = None
            if self._before and key in listed and listed[key].exists():
                old = listed[key], tile & self._before.grid.frame
            if old and old[1] == tile & frame and not any((w & tile).area for w in self._changed):
                files[key] = old[0]
            else:
                files[key] = folder / "r{}_c{}_{}.tif".format(*key, self._reopener.project.step[:8])
                stale.append((files[key], old, tile & frame))
        for (path, old, window), stage in zip(stale, job.split(*[1] * len(stale))):
            metadata = {**self._after.layout.metadata, TAG: "tile"}
            layout = replace(self._layout, grid=self._after.grid.cut(window), metadata=metadata)
            painting, joining = stage.split(6, 1)
            splice = self._spliced(old, window, layout, painting)
            undoing.callback(discard, path)
            splice.write(path, joining.advance)
            _copy_companions(splice.new.path, path)
            shutil.rmtree(splice.new.path.parent, ignore_errors=True)
        draft = self._draft(undoing)
        write_vrt(list(files.values()), draft, str(self._path), self._layout)
        return partial(rename, draft, self._path)

    def _spliced(
        self, old: tuple[Path, Window] | None, frame: Window, layout: RasterFormat, job: Job
    ) -> Splice:
        """Paint what has changed in the file that covers `frame`, or all if there is none yet."""
        top, left = frame[:2]
        changed = [window.shifted(-top, -left) for window in self._changed]
        patch = Patch(layout, self._settings.delivery.format == Format.COG, changed)
        if old:
            patch = replace(patch, old=Tiff.read(old[0]), before=old[1].shifted(-top, -left))
        path = Path(tempfile.mkdtemp(dir=job.scratch), "patch.tif")
        painting, writing = job.split(4, 1)
        tiles = self._painted(patch, top, left, painting)
        if splice := patch.write(path, tiles, f"temporary data to {path.parent}", writing):
            return splice
        job.info(f"{self._path} is not compressed as it would be now, so all is painted again.")
        return self._spliced(None, frame, layout, replace(job, start=job.end))

    def _painted(self, patch: Patch, top: int, left: int, job: Job) -> Iterator[Tile]:
        opening, painting = job.split(1, 12)
        windows = [window.shifted(top, left) for window in patch.windows]
        used = [window for window in windows if self._after.partition.values_near(window)]
        area = shapely.union_all([window.box for window in used])
        composition = self._reopener.composition(self._after, area, self._settings, opening)
        painter = paint_and_count if self._settings.delivery.may_change_values else paint_only
        painted, waiting = (
            painting.map(painter, map(composition.painting, used), len(used)),
            {*used},
        )
        for window in windows:
            own = window.shifted(-top, -left)
            if window in waiting:
                tile, more = next(painted)
                self._changes = self._changes.plus(more)
                yield tile._replace(window=own)
            else:
                yield patch.blank(own)

    def _draft(self, undoing: ExitStack) -> Path:
        draft = self._path.with_name(DRAFT.format(new_word()))
        undoing.callback(discard, draft)
        return draft

    def _tidy(self, job: Job) -> None:
        """Remove the tiles that were replaced, and overviews that someone else has added."""
        if (pyramid := self._path.with_name(f"{self._path.name}.ovr")).exists():
            job.warn(f"{pyramid} shows the mosaic as it was, and is deleted. Build it again.")
            pyramid.unlink()
        used = set(_tiles_of(self._path).values()) if self._path.suffix.lower() == ".vrt" else ()
        for folder in {path.parent for path in used}:
            for path in set(folder.glob("r*_c*.tif")) - set(used):
                if TILE_NAME.fullmatch(path.name):
                    discard(path)


def padded(frame: Window, wanted: Window, layout: RasterFormat) -> Window:
    """A frame that holds both. A large one grows north and west by whole tiles, so none moves."""
    side, grown = block_side(layout), frame | wanted
    if frame.area <= SMALL_PIXELS:
        return grown
    top, left = (old - -(-(old - new) // side) * side for old, new in zip(frame[:2], grown[:2]))
    return grown._replace(top=top, left=left)


def missing_tiles(mosaic: Path) -> list[Path]:
    listed = _tiles_of(mosaic).values() if mosaic.suffix.lower() == ".vrt" else ()
    return [path for path in listed if not path.exists()]


def _tiles_of(vrt: Path) -> dict[tuple[int, int], Path]:
    names = re.findall(r"<SourceFilename[^>]*>([^<]+)<", vrt.read_text("utf-8", "replace"))
    paths = (vrt.parent / html.unescape(name) for name in names)
    found = ((TILE_NAME.fullmatch(path.name), path) for path in paths)
    return {(int(match[1]), int(match[2])): path for match, path in found if match}


def _copy_companions(patch: Path, target: Path) -> None:
    """An .aux.xml that is there may hold the user's notes, and stays. The origin may have moved."""
    for written, place in zip(companions(patch), companions(target)):
        if written.exists() and not (place.suffix == ".xml" and place.exists()):
            shutil.copyfile(written, place)


def _truncate(path: Path, size: int) -> None:
    with suppress(OSError):
        os.truncate(path, size)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
