"""Mismatch: how much two scenes differ in fine detail along a seam, for the layers and report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..grid.grid import Grid
from ..grid.tilemap import grouped
from ..grid.window import Window
from ..overlap.equaliser import Equaliser
from ..runtime import shapely2 as shapely
from ..runtime.job import Job
from ..scenes.block import Block
from ..scenes.shapes import Polygons
from ..seams.detail import Detail, disagreement
from ..seams.partition import Scenes
from ..seams.stretch import steps_of

GROUP = 512
#: Lines are measured about this many pixels of them at a time, which bounds memory.
BATCH = 1 << 18


@dataclass(frozen=True)
class Seam:
    """An unbroken stretch between two scenes, in (column, row) coordinates."""

    left: int
    right: int
    line: shapely.LineString
    #: (n,): the squared disagreement at each of `steps`, or NaN where the scenes share no pixel.
    disagreement: np.ndarray
    #: The parts of the line that lie inside AVOID polygons.
    crossings: Sequence[shapely.LineString] = ()

    @property
    def steps(self) -> np.ndarray:
        """Worked out afresh each time, as they take more memory than the line."""
        return steps_along(self.line)

    @property
    def mismatch(self) -> float | None:
        """The root mean square disagreement, in the scenes' own units."""
        known = self.disagreement[~np.isnan(self.disagreement)]
        return float(np.sqrt(known.mean())) if len(known) else None


def measure_seams(
    lines: Sequence[tuple[int, int, shapely.LineString]],
    block: Block,
    equaliser: Equaliser,
    job: Job,
) -> list[Seam]:
    """Measure the disagreement at every pixel along each (left label, right label, line)."""
    lengths = np.array([line.length for *_, line in lines])
    batches = [rows for _, rows in grouped(lengths.cumsum() // BATCH)]
    return [
        seam
        for rows, stage in zip(batches, job.split(*(lengths[rows].sum() for rows in batches)))
        for seam in _measure_batch([lines[k] for k in rows], block, equaliser, stage)
    ]


def _measure_batch(
    lines: Sequence[tuple[int, int, shapely.LineString]],
    block: Block,
    equaliser: Equaliser,
    job: Job,
) -> list[Seam]:
    steps = [steps_along(line) for *_, line in lines]
    sizes = list(map(len, steps))
    pixels = np.floor(np.concatenate(steps)[:, ::-1]).astype(np.int64)
    pairs = np.repeat([line[:2] for line in lines], sizes, 0)
    keys = pixels[:, 0] // GROUP << 32 | pixels[:, 1] // GROUP
    groups = [members for _, members in grouped(keys)]

    def task(group: np.ndarray) -> tuple[Scenes, Equaliser, np.ndarray, np.ndarray]:
        scenes = {k: block.scenes[k] for k in np.unique(pairs[group]).tolist()}
        return scenes, equaliser.only(scenes), pixels[group], pairs[group]

    found = np.empty(len(pixels), np.float32)
    found[np.concatenate(groups)] = np.concatenate(
        list(job.map(_measure, map(task, groups), len(groups), portable=True))
    )
    values = np.split(found, np.cumsum(sizes)[:-1])
    return [Seam(*line, value) for line, value in zip(lines, values)]


def with_crossings(seams: Sequence[Seam], avoid: Polygons, grid: Grid, job: Job) -> list[Seam]:
    """Find where the seams cross polygons that they should not, and warn of it."""
    index, marked = shapely.STRtree(avoid.on(grid)), []
    for seam in seams:
        met = shapely.union_all(index.geometries[index.query(seam.line, "intersects")])
        inside = (
            shapely.get_parts(shapely.line_merge((seam.line & met) - shapely.boundary(met)))
            if met
            else ()
        )
        marked.append(replace(seam, crossings=[part for part in inside if part.length]))
    if crossings := [part for seam in marked for part in seam.crossings]:
        x, y = grid.to_map(shapely.get_coordinates(max(crossings, key=shapely.length)))[0]
        job.warn(
            f"Seams cross {avoid.name} in {len(crossings)} place{'s' * (len(crossings) > 1)}, for "
            f"{shapely.length(crossings).sum():,.0f} pixels in all. The longest starts at "
            f'{x:.9g}, {y:.9g}. The seamlines\' field "in_avoid" marks them.'
        )
    return marked


def corners_along(line: shapely.LineString) -> np.ndarray:
    """(n + 1, 2): every pixel corner along a line that follows pixel edges."""
    return steps_of(shapely.get_coordinates(line).astype(np.int64))


def steps_along(line: shapely.LineString) -> np.ndarray:
    """(n, 2): the middle of each pixel edge along such a line."""
    corners = corners_along(line)
    return ((corners[:-1] + corners[1:]) / 2).astype("f")


def _measure(task: tuple[Scenes, Equaliser, np.ndarray, np.ndarray]) -> np.ndarray:
    scenes, equaliser, pixels, pairs = task
    window = _around(pixels)
    detail = Detail.blank(len(scenes), len(equaliser.gains[pairs[0, 0]]), window, 1)
    for layer, (label, scene) in enumerate(scenes.items()):
        detail.load(layer, scene, equaliser.gains[label], _around(pixels[(pairs == label).any(1)]))
    first, second = np.searchsorted(list(scenes), pairs).T
    rows, cols = (pixels - window[:2]).T
    return disagreement(*detail.flat, window.width, first, second, rows * window.width + cols)


def _around(pixels: np.ndarray) -> Window:
    rows, cols = pixels.T
    return Window(int(rows.min()), int(cols.min()), int(rows.max()) + 1, int(cols.max()) + 1).grown(
        1
    )
