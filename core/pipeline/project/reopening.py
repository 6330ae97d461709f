"""Opening part of a project's block again, without a scan.

A reopened scene has no scratch files. It reads its file a tile at a time when pixels are asked for,
and reduces them with the scan's own arithmetic, so it gives the same numbers as in the first run.
"""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast

import numpy as np

from ...blend.render import Composition
from ...controls.cloud_cover import Clouds, out_of_blend
from ...files.access.remote import retrying
from ...files.reader import open_source
from ...grid import cells
from ...grid.gaps import incomplete
from ...grid.tilemap import TILE, TileMap
from ...grid.window import Window
from ...overlap.equaliser import Equaliser
from ...runtime import shapely2 as shapely
from ...runtime.job import Job
from ...scenes.block import Block
from ...scenes.placement import Placement
from ...scenes.scan import ALWAYS_STORED, FINEST_STORED, edge_distance
from ...scenes.scene import Scene
from ...seams.fom.bent import bent
from ..settings import Settings
from .folder import Project
from .state import Record, State

#: Decoded and reduced tiles are kept up to this size.
KEPT_BYTES = 160 << 20
#: No stage looks farther than this beyond the window that it works on, apart from the blend.
MARGIN = 256


class _Cache:
    """The tiles that were used last. Each is made once, even if several threads want it."""

    def __init__(self, limit: float = KEPT_BYTES) -> None:
        self._tiles: OrderedDict[Hashable, list[Any]] = OrderedDict()
        self._lock, self._room = threading.Lock(), limit

    def __reduce__(self) -> tuple[type[_Cache], tuple[()]]:
        return _Cache, ()

    def get(self, key: Hashable, make: Callable[[], np.ndarray]) -> np.ndarray:
        with self._lock:
            slot = self._tiles.setdefault(key, [threading.Lock(), None])
            self._tiles.move_to_end(key)
        with slot[0]:
            if slot[1] is None:
                tile = make()
                with self._lock:
                    slot[1] = tile
                    self._room -= tile.nbytes * (self._tiles.get(key) is slot)
                    while self._room < 0:
                        self._room += getattr(self._tiles.popitem(last=False)[1][1], "nbytes", 0)
            return slot[1]


@dataclass(frozen=True)
class _Level:
    """A scene's pixels or one of its reduced copies. It is read as a `PlaneFile` is."""

    placement: Placement
    #: The footprint and the doubtful pixels that the reduced copies are made with.
    valid: TileMap
    masked: TileMap | None
    cache: _Cache
    #: These name the pixels and the reduced copies in the cache.
    keys: tuple[Hashable, Hashable]
    factor: int = 1

    def read(self, window: Window) -> np.ndarray:
        bands, side = self.placement.bands, TILE // self.factor
        planes, kind = (len(bands), bands.dtype) if self.factor == 1 else (len(bands) + 2, "f")
        values = np.zeros((planes, *window.shape), kind)
        for key in (window & self.placement.frame.coarser(self.factor)).tiles(side):
            tile = Window.tile(*key, side)
            part = tile & window
            part.crop(values, window)[:] = part.crop(self._tile(key), tile)
        return values

    def _tile(self, key: tuple[int, int]) -> np.ndarray:
        name = self.keys[self.factor > 1], self.factor, key
        return self.cache.get(name, partial(self._made, key))

    def _made(self, key: tuple[int, int]) -> np.ndarray:
        window, source = Window.tile(*key, TILE), self.placement.source
        if self.factor == 1:
            return retrying(source.path, partial(self._decoded, window))
        if self.factor > FINEST_STORED:
            return cells.halve(replace(self, factor=self.factor // 2)._tile(key))
        pixels, valid = replace(self, factor=1)._tile(key), self.valid.read(window) > 0
        if self.masked:
            valid &= self.masked.read(window) == 0
        if (lacking := incomplete(pixels, valid, source.gaps)) is not None:
            valid &= ~lacking
        return cells.reduce(pixels, valid, FINEST_STORED)

    def _decoded(self, window: Window) -> np.ndarray:
        with open_source(self.placement.source) as reader:
            return self.placement.read(reader, window)[0]


@dataclass(frozen=True)
class Part(Block):
    """The scenes of a project near some area, under the project's labels."""

    #: In (column, row) coordinates. Stages that go through `tiles` work only there.
    area: shapely.Geometry = field(default_factory=shapely.Polygon)

    def tiles(self, factor: int = 1, size: int = TILE) -> list[Window]:
        box = box_of(self.area).coarser(factor)
        tiles = super().tiles(factor, size)
        return [t for t in tiles if (t & box).area and self.area.intersects(t.finer(factor).box)]


def box_of(area: shapely.Geometry) -> Window:
    if area.is_empty:
        return Window(0, 0, 0, 0)
    left, top, right, bottom = area.bounds
    return Window(*map(int, (np.floor(top), np.floor(left), np.ceil(bottom), np.ceil(right))))


class Reopener:
    """Reopens a project's scenes for one job, and keeps what has been read of them."""

    def __init__(self, project: Project, job: Job) -> None:
        self.project, self._scratch = project, job.scratch
        self._cache = _Cache(min(KEPT_BYTES, job.memory / 3))
        #: For each registered scene or stitched photo: its temporary copy, and the part it holds.
        self._copies: dict[int, tuple[str, Window]] = {}
        self._depths: dict[int, Any] = {}
        #: The scenes that this job has scanned. Their scratch files are quicker to read.
        self.scanned: dict[int, Scene] = {}

    def part(self, state: State, area: shapely.Geometry, job: Job, reach: int = 0) -> Part:
        """The block as masks and clipping leave it. It is true as far as `reach` from the area."""
        window = box_of(area).grown(reach + MARGIN + 2 * state.coarsest)
        shapely.prepare(area)
        margin = reach + MARGIN
        labels = [
            label
            for label in state.near(window)
            if area.intersects(state.scenes[label].frame.grown(margin).box)
        ]
        records = {label: self.project.record(state, label) for label in labels}
        self._copy(records, window, job)
        scenes = {k: self._scene(state, k, record, window) for k, record in records.items()}
        inputs = {
            scenes[k].path: replace(record.given, path=scenes[k].placement.source.path)
            for k, record in records.items()
        }
        masks = frozenset(label for label, record in records.items() if record.has_mask)
        common = state.grid, state.bands, scenes, state.coarsest, state.nodata
        return Part(*common, left_out=state.left_out, inputs=inputs, with_masks=masks, area=area)

    def clouds(self, state: State, block: Block) -> Clouds:
        found = {label: self.project.record(state, label).clouds for label in block.scenes}
        return {label: clouds for label, clouds in found.items() if clouds}

    def equaliser(self, state: State, block: Block) -> Equaliser:
        records = {label: self.project.record(state, label) for label in block.scenes}
        gains = {label: record.gain for label, record in records.items()}
        return Equaliser(gains, {k: record.offset for k, record in records.items()}, state.texture)

    def composition(
        self, state: State, area: shapely.Geometry, settings: Settings, job: Job
    ) -> Composition:
        """What the stage `compose` gives, for painting within an area."""
        copying, clearing = job.split(1, 1)
        part = self.part(state, area, copying, settings.blend.reach)
        block = out_of_blend(part, self.clouds(state, part), state.partition, clearing)
        records = {label: self.project.record(state, label) for label in block.scenes}
        bends = {k: bent(block.scenes[k], r.bend) for k, r in records.items() if r.bend}
        corrections = {k: record.correction for k, record in records.items() if record.correction}
        block = replace(block, scenes=block.scenes | bends)
        return Composition(block, state.partition, corrections, settings.blend, state.layout)

    def _copy(self, records: Mapping[int, Record], window: Window, job: Job) -> None:
        """Resample the registered scenes and stitched photos again, as far as they are needed."""
        tasks = []
        for label, record in records.items():
            frame = record.placement.frame
            wanted, held = window & frame, self._copies.get(label)
            is_held = label in self.scanned or (held and held[1] & wanted == wanted)
            if record.given.copy and not is_held:
                path = self._scratch / f"copy-{label}-{'_'.join(map(str, wanted))}.tif"
                self._copies[label] = str(path), wanted
                own = wanted.shifted(-frame.top, -frame.left) if record.placement.aligned else None
                tasks.append((record.given.copy, path, own))
        list(job.map(_write_copy, tasks))

    def _scene(self, state: State, label: int, record: Record, window: Window) -> Scene:
        entry, placement = state.scenes[label], record.placement
        footprint = record.usable.near(window)
        if label in self.scanned:
            return replace(self.scanned[label], footprint=footprint, ranges=state.ranges)
        if label in self._copies:
            placement = with_path(placement, self._copies[label][0])
        name = label, str(placement.source.path)
        keys = name, (name, id(record.masked), id(record.reduced_from))
        pixels = _Level(placement, record.reduced_from, record.masked, self._cache, keys)
        top = max(state.coarsest, ALWAYS_STORED)
        factors = [2**k for k in range(top.bit_length()) if 2**k >= FINEST_STORED]
        step = max(state.coarsest // 2, 1)
        if label not in self._depths:
            path = self._scratch / f"depth-{label}"
            self._depths[label] = edge_distance(record.scanned, entry.frame, step, path)
        return Scene(
            placement=placement,
            footprint=footprint,
            frame=entry.frame,
            reduced={factor: cast(Any, replace(pixels, factor=factor)) for factor in factors},
            decoded=cast(Any, pixels),
            edge_distance=self._depths[label],
            edge_distance_factor=step,
            uses_nodata=False,
            masked=record.masked,
            has_gaps=record.has_gaps,
            ranges=state.ranges,
        )


def with_path(placement: Placement, path: str) -> Placement:
    source = replace(placement.source, path=path)
    return replace(
        placement, source=source, warp=placement.warp and replace(placement.warp, source=source)
    )


def cropped(block: Block, window: Window) -> Block:
    """For the stages that go through whole scenes: a block whose scenes end at a window."""
    near = block.near(window)
    scenes = {label: replace(scene, frame=scene.frame & window) for label, scene in near.items()}
    return replace(block, scenes=scenes)


def unmasked(scene: Scene) -> Scene:
    """A reopened scene whose reduced copies have its doubtful pixels too."""
    if not scene.masked:
        return scene
    levels: dict[int, Any] = scene.reduced
    reduced = {
        factor: replace(level, masked=None, keys=(level.keys[0], (level.keys[0], "unmasked")))
        for factor, level in levels.items()
    }
    return replace(scene, reduced=reduced, masked=None)


def _write_copy(task: tuple[Any, Any, Window | None]) -> None:
    task[0].write(*task[1:])
