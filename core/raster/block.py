"""A block: all the scenes of one job on one grid, in an order of their own."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely

from ..errors import SeamweaveError
from ..job import Job
from .bands import Bands
from .common_grid import choose_grid
from .grid import Grid, crs_name
from .placement import Placement
from .reading import Reading
from .scan import Scan, scan
from .scene import Scene
from .source import Input, Source, describe
from .tilemap import TILE
from .window import Window

#: At the coarsest level a typical scene is at most this many cells across, and none over 4 times.
COARSEST_SIDE = 256
#: Blocks up to this size are kept decoded in the scratch folder, so each is decoded only once.
KEEP_DECODED_BYTES = 2 << 30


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

    @cached_property
    def _index(self) -> shapely.STRtree:
        return shapely.STRtree([scene.frame.box for scene in self.scenes.values()])

    def near(self, window: Window, factor: int = 1) -> dict[int, Scene]:
        """The scenes whose frames reach into a window of cells."""
        pixels = window.finer(factor)
        labels = np.sort(self._index.query(pixels.box)) + 1
        return {k: self.scenes[k] for k in labels.tolist() if (self.scenes[k].frame & pixels).area}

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


def open_block(inputs: Sequence[Input], reading: Reading, job: Job) -> Block:
    """Check the inputs, choose their grid, and scan each once."""
    if not inputs:
        raise SeamweaveError("There are no input rasters. Choose at least one.")
    describing, scanning = job.split(1, 30)
    sources = list(describing.map(describe, sorted(set(inputs), key=lambda given: given.path)))
    bands, grid = _common_bands(sources, job), choose_grid(sources)
    placements = [Placement.of(source, grid, bands, reading.resampling) for source in sources]
    job.info(
        f"Grid: {grid.width} x {grid.height} pixels of {grid.transform[1]:g} in "
        f"{crs_name(grid.crs)}, from the commonest CRS and the finest pixel size. "
        f"{sum(not p.aligned for p in placements)} of {len(placements)} scenes are resampled."
    )
    coarsest, nodata = _coarsest_factor(placements), _common_nodata(sources)
    decoded_bytes = sum(p.frame.area for p in placements) * len(bands) * bands.dtype.itemsize
    keep_all = decoded_bytes <= min(KEEP_DECODED_BYTES, shutil.disk_usage(job.scratch).free // 4)
    folder = Path(tempfile.mkdtemp(dir=job.scratch))
    tasks = [
        Scan(p, folder / str(k), coarsest, keep_all or not (p.aligned and p.source.tiled), nodata)
        for k, p in enumerate(placements)
    ]
    scenes = []
    for source, scene in zip(sources, list(scanning.map(scan, tasks))):
        if scene:
            scenes.append(scene)
        else:
            job.warn(f"{source.path} has no data, and is skipped.")
    if not scenes:
        paths = ", ".join(source.path for source in sources)
        raise SeamweaveError(f"There is no data in {paths}. Check the no-data value or the mask.")
    scenes.sort(key=lambda scene: (scene.frame, scene.name, scene.path))
    return Block(grid, bands, dict(enumerate(scenes, 1)), coarsest, nodata)


def _common_bands(sources: Sequence[Source], job: Job) -> Bands:
    first = sources[0]
    for other in sources:
        if len(other.bands) != len(first.bands):
            raise SeamweaveError(
                f"{first.path} has {len(first.bands)} data bands, but {other.path} has "
                f"{len(other.bands)}. Give all scenes the same bands, with Rearrange Bands."
            )
    types = sorted({source.bands.dtype for source in sources}, key=str)
    dtype = np.result_type(*types)
    if len(types) > 1:
        job.warn(f"The scenes mix the types {', '.join(map(str, types))}; the result is {dtype}.")
    return replace(first.bands, dtype=dtype)


def _common_nodata(sources: Sequence[Source]) -> float | None:
    values = {value for source in sources for value in source.nodata}
    return values.pop() if len(values) == 1 else None


def _coarsest_factor(placements: Sequence[Placement]) -> int:
    sides = [np.sqrt(placement.frame.area) for placement in placements]
    needed = max(np.median(sides), max(sides) / 4) / COARSEST_SIDE
    return min(2 ** int(np.ceil(np.log2(max(needed, 1)))), TILE)
