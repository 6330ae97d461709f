"""Voronoi seams: each pixel goes to the scene whose edge is farthest. Most methods start here."""

from __future__ import annotations

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..files.planefile import PlaneFile
from ..grid.distance import smooth_depth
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
        partition = clear_voronoi(problem.block, dividing)
        go_round_obstacles(partition, problem, avoiding)
        return Seams(partition)


def clear_voronoi(block: Block, job: Job) -> TileMap:
    """The Voronoi partition in which the edge of a mask counts as an edge of its scene.

    Measured from the outer edges alone, each cloud would be an island of the other scene. This way
    the ground between a cloud and the other scene's region is nearer to the cloud, and joins them.
    """
    measuring, dividing = job.split(1, 8)
    folder = Path(tempfile.mkdtemp(dir=job.scratch))
    tasks = [(k, block.near(scene.frame), folder) for k, scene in block.scenes.items()]
    scenes = {
        label: replace(scene, edge_distance=depth)
        for (label, scene), depth in zip(
            block.scenes.items(), list(measuring.map(_depth, tasks, portable=True))
        )
    }
    return voronoi(replace(block, scenes=scenes), dividing)


def _depth(task: tuple[int, Scenes, Path]) -> PlaneFile:
    """A scene's distance from its edge, or from any nearer cell that it has lost to another."""
    label, scenes, folder = task
    stored, factor = scenes[label].edge_distance, scenes[label].edge_distance_factor
    own, lost = scenes[label].footprint.cover(stored.frame, factor), False
    for other in scenes.values():
        if factor in other.footprint.levels:
            lost = lost | (other.footprint.cover(stored.frame, factor) > own)
    depth = stored.read(stored.frame)[0]
    # Smoothing carries a little depth past the edge, so those cells do not count as masked.
    if not np.any(lost & (depth > 1.5 * factor)):
        return stored
    distance = smooth_depth(np.asarray(lost), factor)
    if (distance >= depth).all():
        return stored
    file = replace(stored, path=folder / str(label))
    file.clear()
    file.append(np.minimum(distance, depth)[None])
    return file


def voronoi(block: Block, job: Job, factor: int = 1) -> TileMap:
    """The Voronoi partition in cells of `factor`."""
    tasks = [(block.near(tile, factor), tile, factor) for tile in block.tiles(factor)]
    return TileMap.from_parts(job.map(_voronoi_tile, tasks, portable=True))


def _voronoi_tile(task: tuple[Scenes, Window, int]) -> tuple[Window, np.ndarray]:
    scenes, window, factor = task
    return window, settle(np.zeros(window.shape, np.int32), scenes, window, factor)
