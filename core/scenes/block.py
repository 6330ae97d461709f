"""The block: all the scenes of one job on one grid. Every later stage starts from it."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import compress
from pathlib import Path

import numpy as np

from ..errors import SeamweaveError
from ..files.access.remote import retrying
from ..files.bands import Bands
from ..files.input import Input
from ..files.source import Source
from ..grid.grid import Grid
from ..grid.tilemap import TILE
from ..grid.window import Window
from ..runtime.job import Job
from ..runtime.text import listed
from .common_bands import choose_bands, common_nodata, in_one_band_order
from .common_grid import choose_grid, grid_rule
from .excerpts import narrowed
from .limits import check_sizes
from .placement import Placement
from .preparing import distinct, read_headers, skip_empty, with_collars, without_misfit_blanks
from .reading import Reading
from .rim import with_masked_rim
from .scan import Scan, scan
from .scene import Scene
from .values.review import review_values

#: At the coarsest level, the median scene is at most this many cells across, and the largest is at
#: most four times that.
COARSEST_SIDE = 208
#: Blocks up to this size are kept decoded in the scratch folder, so each is decoded only once.
KEEP_DECODED_BYTES = 2 << 30

Crop = Callable[[Grid], Window]


@dataclass(frozen=True)
class Block:
    """Scenes by label. Labels count from 1, north to south, west to east, and then by name."""

    grid: Grid
    bands: Bands
    scenes: dict[int, Scene]
    #: The factor of the coarsest level, a power of two.
    coarsest: int
    #: The no-data value that all inputs share, if any.
    nodata: float | None
    #: The paths of the inputs that are empty, or lie outside the wanted area.
    left_out: tuple[str, ...] = ()
    #: The input behind each scene, by the scene's path.
    inputs: Mapping[str, Input] = field(default_factory=dict)
    #: The labels of the scenes that have a cloud mask, from the user or from their product.
    with_masks: frozenset[int] = frozenset()

    @cached_property
    def _frames(self) -> np.ndarray:
        """(5, scenes): the labels, ascending, and the four edges of each one's frame."""
        rows = [(k, *s.frame) for k, s in sorted(self.scenes.items()) if s.frame.area]
        return np.ascontiguousarray(np.array(rows, np.int64).reshape(-1, 5).T)

    def near(self, window: Window, factor: int = 1) -> dict[int, Scene]:
        """The scenes whose frames reach into a window of cells."""
        (labels, top, left, bottom, right), pixels = self._frames, window.finer(factor)
        level = (top < pixels.bottom) & (bottom > pixels.top)
        found = labels[level & (left < pixels.right) & (right > pixels.left)]
        return {k: self.scenes[k] for k in found.tolist()} if pixels.area else {}

    def neighbours(self) -> list[tuple[int, int]]:
        """The pairs of labels whose frames overlap. Their footprints may not."""
        return [
            (first, second)
            for first, scene in self.scenes.items()
            for second in self.near(scene.frame)
            if first < second
        ]

    def tiles(self, factor: int = 1, size: int = TILE) -> list[Window]:
        """Tiles of cells that hold all the data between them."""
        frames = (scene.frame.coarser(factor) for scene in self.scenes.values())
        keys = sorted({key for frame in frames for key in frame.tiles(size)})
        whole = self.grid.frame.coarser(factor)
        return [Window.tile(*key, size) & whole for key in keys]


def open_block(
    inputs: Sequence[Input], reading: Reading, job: Job, crop: Crop | None = None
) -> Block:
    """Check the inputs, choose their grid, and scan each once.

    `crop` picks the part of the chosen grid that is wanted.
    """
    job.expect(len(inputs))
    describing, probing, flooding, scanning = job.split(1, 0.5, 2, 30)
    folder = Path(tempfile.mkdtemp(dir=job.scratch))
    sources = read_headers(inputs, reading, describing)
    sources = in_one_band_order(without_misfit_blanks(sources, reading, folder, probing), job)
    bands = choose_bands(sources, job, reading)
    grid, placements = _place(sources, bands, reading, crop)
    if outside := len(sources) - len(placements):
        job.info(f"{outside} scenes lie outside the wanted area, and are left out.")
    by_path = {given.origin or given.path: given for given in distinct(inputs)}
    collared = with_collars([p.source for p in placements], by_path, reading, folder, flooding)
    placements = [replace(p, source=source) for p, source in zip(placements, collared)]
    nodata = common_nodata(sources, bands)
    scenes = scanned(placements, nodata, scanning)
    if not (reading.extent or crop):
        sources = skip_empty(collared, [scene is not None for scene in scenes], job)
        if len(sources) < len(scenes) and choose_grid(sources, reading) != grid:
            # An empty file must not leave its mark on the grid.
            grid, placements = _place(sources, bands, reading, crop)
            scenes = scanned(placements, nodata, replace(scanning, start=scanning.end))
    elif not any(scenes):
        skip_empty(collared, [], job)
    elif blank := [source.origin for source, scene in zip(collared, scenes) if not scene]:
        job.info(f"{listed(blank)}: no data in the wanted area, so skipped.")
    resampled = sum(not placement.aligned for placement in placements)
    job.info(f"{grid_rule(grid, reading)} {resampled} of {len(placements)} scenes are resampled.")
    found = sorted(filter(None, scenes), key=lambda scene: (scene.frame, scene.name, scene.path))
    review_values(found, job)
    left_out = {given.origin or given.path for given in inputs} - {scene.path for scene in found}
    labelled, coarsest = dict(enumerate(found, 1)), _coarsest_factor(placements)
    return Block(grid, bands, labelled, coarsest, nodata, tuple(sorted(left_out)), by_path)


def _place(
    sources: Sequence[Source], bands: Bands, reading: Reading, crop: Crop | None
) -> tuple[Grid, list[Placement]]:
    """The grid, and the sources that reach into it."""
    grid = choose_grid(sources, reading)
    if crop:
        grid = grid.cut(crop(grid) & grid.frame)
    placements = [Placement.of(source, grid, bands, reading.resampling) for source in sources]
    placements = [placement for placement in placements if (placement.frame & grid.frame).area]
    if not placements:
        raise SeamweaveError("No scene lies in the wanted area. Check its position and its CRS.")
    check_sizes(grid, placements, reading)
    return grid, [narrowed(placement, reading.resampling) for placement in placements]


def scanned(
    placements: Sequence[Placement], nodata: float | None, job: Job, coarsest: int = 0
) -> list[Scene | None]:
    """None for a scene with no data. `coarsest` is given for scenes that join a saved block."""
    bands, coarsest = placements[0].bands, coarsest or _coarsest_factor(placements)
    sizes = [(p.frame & p.grid.frame).area * len(bands) * bands.dtype.itemsize for p in placements]
    slow = [not (placement.aligned and placement.source.plain) for placement in placements]
    free = shutil.disk_usage(job.scratch).free
    if (needed := sum(compress(sizes, slow))) > free:
        raise SeamweaveError(
            f"The decoded scenes need {needed / 1e6:,.0f} MB in {job.scratch.parent}, which has "
            f"{free / 1e6:,.0f} MB free. Free some space there, or choose another temporary folder."
        )
    keep_all = sum(sizes) <= min(KEEP_DECODED_BYTES, free // 4)
    folder = Path(tempfile.mkdtemp(dir=job.scratch))
    tasks = [
        Scan(placement, folder / str(k), coarsest, keep_all or slow[k], nodata)
        for k, placement in enumerate(placements)
    ]
    # Copied here, as many small arrays among a worker's large ones keep its freed memory unusable.
    found = job.map(_scan_one, tasks, portable=not any(slow))
    return [scene and replace(scene, footprint=deepcopy(scene.footprint)) for scene in found]


def _scan_one(task: Scan) -> Scene | None:
    source = task.placement.source
    scene, collar = retrying(source.path, partial(scan, task)), source.collar
    return with_masked_rim(scene) if scene and collar and collar.noisy else scene


def _coarsest_factor(placements: Sequence[Placement]) -> int:
    sides = [np.sqrt((p.frame & p.grid.frame).area) for p in placements]
    needed = max(np.median(sides), max(sides) / 4) / COARSEST_SIDE
    return min(2 ** int(np.ceil(np.log2(max(needed, 1)))), TILE)
