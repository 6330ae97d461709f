"""The units of work of the morphological method. Each covers the frame of one scene, the anchor.

See Bielski and Soille, "Order Independent Image Compositing". An overlap here is all the pixels
that exactly one set of scenes covers, and its level is their number. It is flooded from markers:
pixels already won at lower levels. So any of its scenes can be its anchor, with the same result,
and the overlaps of one level do not affect each other.
"""

from __future__ import annotations

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...controls.obstacles import Obstacles
from ...files.planefile import PlaneFile
from ...grid.strips import strips
from ...grid.window import Window
from ...overlap.equaliser import Equaliser
from ...runtime.job import checkpoint
from ..partition import Scenes, settle
from .domains import VALUE, RunFile, box_of, painted, runs_of
from .flood import FREE, HEIGHTS, WALL, flood
from .outline import mark_far_from_seams
from .surface import surface_heights

#: The pixels of a frame that are handled at once, except by the flood.
STRIP = 1 << 19
#: The flood of an overlap with a larger box than this works in files.
IN_MEMORY = 1 << 24
#: The bytes that one pixel takes in a flood: its state, height and place in the queue.
FLOOD_BYTES = 8


class Overlap(NamedTuple):
    #: The scenes that cover it, ascending. Their number is its level.
    labels: tuple[int, ...]
    #: The window around the overlap and the markers beside it.
    box: Window
    #: Its pixels are the runs in this file from number `first` on.
    runs: RunFile
    first: int


@dataclass(frozen=True)
class Survey:
    """A unit of work: find the overlaps that an anchor settles, and their flooding surface."""

    anchor: int
    #: The scenes that overlap the anchor, itself included.
    scenes: Scenes
    #: The scenes that were anchors before this one. Pixels that they cover are left to them.
    earlier: frozenset[int]
    equaliser: Equaliser
    obstacles: Obstacles
    radius: int
    as_published: bool
    folder: Path


def survey(task: Survey) -> tuple[PlaneFile, list[Overlap]]:
    frame = task.scenes[task.anchor].frame
    surface = PlaneFile(task.folder / f"surface{task.anchor}", frame, 1, np.dtype(np.uint16))
    surface.clear()
    later = [label for label in task.scenes if label not in task.earlier]
    found: dict[tuple[int, ...], list[np.ndarray]] = defaultdict(list)
    bands = len(task.equaliser.gains[task.anchor])
    for strip in strips(frame, STRIP * 3 // max(bands, 3)):
        checkpoint((strip.top - frame.top) / frame.height)
        mine = task.scenes[task.anchor].footprint.mask(strip)
        for label in task.earlier:
            mine &= ~task.scenes[label].footprint.mask(strip)
        heights, box = np.full(strip.shape, HEIGHTS - 1, np.uint16), strip.around(mine)
        if box.area:
            mine = box.crop(mine, strip)
            present = [label for label in later if (task.scenes[label].frame & box).area]
            masks = np.array([task.scenes[label].footprint.mask(box) for label in present])
            runs, covers = runs_of(masks, mine, box)
            for cover, members in _groups(covers):
                found[tuple(np.compress(cover, present).tolist())].append(runs[members])
            shared = mine & (masks.sum(0, dtype=np.uint16) > 1)
            if (part := box.around(shared)).area:
                covering = dict(zip(present, part.crop(masks & shared, box)))
                part.crop(heights, strip)[:] = surface_heights(
                    covering, task.scenes, task.equaliser, part, task.radius, task.as_published
                )
        if task.obstacles:
            # At height 0 an obstacle fills at once from the first label to reach it, uncut.
            heights[task.obstacles.price(strip) > 0] = 0
        surface.append(heights[None])
    file, overlaps = RunFile(task.folder / f"overlaps{task.anchor}"), []
    for labels, parts in sorted(found.items()):
        runs = np.concatenate(parts)
        first, file = file.count, file.plus(runs)
        overlaps.append(Overlap(labels, box_of(runs).grown(1), file, first))
    return surface, overlaps


def _groups(covers: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each distinct row, and where it occurs."""
    order = np.lexsort(covers.T)
    for members in np.split(order, np.flatnonzero(np.diff(covers[order], axis=0).any(1)) + 1):
        yield covers[members[0]], members


@dataclass(frozen=True)
class Composite:
    """A unit of work: settle an anchor's overlaps of one level."""

    overlaps: Sequence[Overlap]
    surface: PlaneFile
    scenes: Scenes
    #: What each scene has won at the lower levels.
    domains: Mapping[int, RunFile]
    #: The job's memory budget, in bytes.
    budget: float
    as_published: bool

    def fits(self, box: Window) -> bool:
        return box.area <= min(IN_MEMORY, self.budget / 2 / FLOOD_BYTES)

    @property
    def memory(self) -> int:
        flooded = [o.box.area for o in self.overlaps if len(o.labels) > 1 and self.fits(o.box)]
        return FLOOD_BYTES * max(flooded, default=0) + 32 * STRIP


def composite(task: Composite) -> tuple[np.ndarray, dict[tuple[int, ...], int]]:
    """Runs with their owners, and for each overlap the number of pixels that no marker reached."""
    domains = {label: file.read() for label, file in task.domains.items()}
    won = []
    unreached: dict[tuple[int, ...], int] = {}
    for labels, box, file, first in task.overlaps:
        runs = file.read(first)
        if len(labels) == 1:
            runs[:, VALUE] = labels[0]
            won.append(runs)
            continue
        state = _flooded(runs, [domains[label] for label in labels], task, box)
        for strip in strips(box, STRIP):
            checkpoint()
            owners = strip.crop(state, box)
            if missed := np.count_nonzero(owners == FREE):
                unreached[labels] = unreached.get(labels, 0) + missed
                scenes = {k: task.scenes[label] for k, label in enumerate(labels, 1)}
                owners = np.where(owners == FREE, settle(0 * owners, scenes, strip), owners)
            # Markers lie outside the overlap too.
            inside = painted([runs], strip) != 0
            found, places = runs_of(abs(owners)[None], inside, strip)
            found[:, VALUE] = np.take(labels, places[:, 0] - 1)
            won.append(found)
    return np.concatenate(won), unreached


def _flooded(
    runs: np.ndarray, markers: Sequence[np.ndarray], task: Composite, box: Window
) -> np.ndarray:
    """The state of an overlap's box after the flood. A label is a place in `markers`, from 1."""
    # WALL is added back after painting, so that unpainted pixels (0) become walls.
    runs[:, VALUE] = FREE - WALL
    for place, domain in enumerate(markers, 1):
        domain[:, VALUE] = -place - WALL
    folder = None if task.fits(box) else task.surface.path.parent
    state, surface = (_blank(box, kind, folder) for kind in (np.int16, np.uint16))
    for strip in strips(box, STRIP):
        checkpoint()
        states, values = strip.crop(state, box), strip.crop(surface, box)
        states[:], values[:] = painted([runs, *markers], strip) + WALL, task.surface.read(strip)[0]
    if not task.as_published:
        mark_far_from_seams(state, surface, lambda cells, kind: _blank(cells, kind, folder))
    flood(state, surface, lambda kind: _blank(box, kind, folder))
    return state


def _blank(box: Window, dtype: DTypeLike, folder: Path | None) -> np.ndarray:
    """Working space, mapped from a file if there is a folder."""
    if folder is None:
        return np.empty(box.shape, dtype)
    file = PlaneFile(Path(tempfile.mkdtemp(dir=folder), "flood"), box, 1, np.dtype(dtype))
    # Written out first, so that a full disk is an error and not a crash.
    for strip in strips(box, STRIP):
        checkpoint()
        file.append(np.zeros((1, *strip.shape), dtype))
    mapped = np.memmap(file.path, dtype, "r+", shape=box.shape)
    # Windows cannot delete a mapped file; there it is removed later, with the scratch folder.
    with suppress(OSError):
        file.path.unlink()
    return np.asarray(mapped)
