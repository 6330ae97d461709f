"""Voronoi seams: each pixel goes to the scene whose edge is farthest. Most methods start here."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..runtime.job import Job
from ..scenes.block import Block
from .detours import go_round_obstacles
from .partition import Problem, Scenes, Seams, settle


@dataclass(frozen=True)
class Voronoi:
    effort = 0.5

    def find(self, problem: Problem, job: Job) -> Seams:
        dividing, avoiding = job.split(1, bool(problem.obstacles))
        partition = voronoi(problem.block, dividing)
        go_round_obstacles(partition, problem, avoiding)
        return Seams(partition)


def voronoi(block: Block, job: Job, factor: int = 1) -> TileMap:
    """The Voronoi partition in cells of `factor`."""
    tasks = [(block.near(tile, factor), tile, factor) for tile in block.tiles(factor)]
    return TileMap.from_parts(job.map(_voronoi_tile, tasks))


def _voronoi_tile(task: tuple[Scenes, Window, int]) -> tuple[Window, np.ndarray]:
    scenes, window, factor = task
    return window, settle(np.zeros(window.shape, np.int32), scenes, window, factor)
