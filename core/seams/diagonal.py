"""Wang, Wu and Wang's seam method: a straight line between the points where two outlines cross."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..overlap.outlines import borders, trace_edges
from ..runtime import shapely2 as shapely
from ..runtime.job import Job
from ..scenes.block import Block
from .partition import Problem, Scenes, Seams, settle
from .voronoi import clear_voronoi

FIRST, SECOND, BOTH = 1, 2, 3
#: Sides of the overlap shorter than this share of the longest are raggedness, not crossings.
MINOR = 0.1


@dataclass(frozen=True)
class Diagonal:
    """Falls back on Voronoi seams unless there are just two scenes, whose outlines cross twice."""

    effort = 0.5

    def find(self, problem: Problem, job: Job) -> Seams:
        block = problem.block
        tracing, cutting = job.split(1, 1)
        ends = _crossings(block, tracing) if len(block.scenes) == 2 else None
        if ends is None:
            job.info("Seams: Voronoi, as the diagonal needs two scenes whose outlines cross twice.")
            return Seams(clear_voronoi(block, cutting))
        job.info("Seam: the diagonal of the overlap.")
        tasks = [(block.scenes, tile, ends) for tile in block.tiles()]
        return Seams(TileMap.from_parts(cutting.map(_cut, tasks, portable=True)))


def _crossings(block: Block, job: Job) -> np.ndarray | None:
    """The diagonal's two ends, ordered so that the first scene is on its left."""
    first, second = (scene.footprint for scene in block.scenes.values())
    cover = TileMap.from_parts(
        (tile, first.mask(tile) * FIRST + second.mask(tile) * SECOND) for tile in block.tiles()
    )
    found = list(borders(trace_edges(cover, job)))
    sides = []
    for alone in (FIRST, SECOND):
        lines = [line for *pair, line in found if pair == [alone, BOTH] and not line.is_closed]
        major = [line for line in lines if line.length >= MINOR * shapely.length(lines).max()]
        if len(major) != 1:
            return None
        sides.append(shapely.get_coordinates(major[0])[[0, -1]])
    # The two sides run round the overlap one after the other. Where the outlines run together
    # instead of crossing, the seam ends half way along that stretch.
    return (sides[0] + sides[1][::-1]) / 2


def _cut(task: tuple[Scenes, Window, np.ndarray]) -> tuple[Window, np.ndarray]:
    scenes, window, ((x0, y0), (x1, y1)) = task
    rows, cols = np.ogrid[window.top : window.bottom, window.left : window.right]
    on_left = (cols + 0.5 - x0) * (y1 - y0) > (rows + 0.5 - y0) * (x1 - x0)
    return window, settle(np.where(on_left, FIRST, SECOND).astype(np.int32), scenes, window)
