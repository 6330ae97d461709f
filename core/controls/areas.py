"""Controls that clip the mosaic to polygons or force a scene in them, by narrowing footprints."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import SeamweaveError
from ..files.burn import burn
from ..grid.footprint import FULL
from ..grid.grid import Grid, enclosing
from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..runtime import shapely2 as shapely
from ..runtime.job import Job
from ..scenes.block import Block
from ..scenes.scene import Scene
from ..scenes.shapes import Polygons, Shapes, by_tile, match_scenes
from ..scenes.strays import check_layer, crs_advice
from .restrict import restrict


def rasterise(shapes: Shapes, block: Block, job: Job, touched: bool = False) -> TileMap:
    """Burn shapes wherever the block may have data. A later shape covers an earlier one."""
    tasks = [(near, tile, touched) for near, tile in by_tile(shapes, block.tiles()) if near]
    return TileMap.from_parts(job.map(_burn, tasks))


def clip_window(clip: Polygons, grid: Grid) -> Window:
    """The part of the grid that the clip polygons reach."""
    points = shapely.get_coordinates(clip.on(grid))
    if not len(points) or not (enclosing(points) & grid.frame).area:
        raise _missed(clip, grid)
    return enclosing(points, 1e-6)


def clipped(block: Block, clip: Polygons, job: Job) -> Block:
    burning, cutting = job.split(1, 1)
    check_layer(clip, block, job)
    inside = rasterise([(shape, FULL) for shape in clip.on(block.grid)], block, burning)
    contexts = {label: inside.near(scene.frame) for label, scene in block.scenes.items()}
    block = restrict(block, _is_inside, contexts, cutting)
    if not any(scene.footprint.levels[1] for scene in block.scenes.values()):
        raise _missed(clip, block.grid)
    return block


def with_forced_scenes(block: Block, forced: Polygons, job: Job) -> Block:
    """Remove other scenes from each polygon, where its own has data. The smaller polygon wins."""
    burning, cutting = job.split(1, 1)
    labels = match_scenes(forced, block)
    check_layer(forced, block, job)
    if idle := [k for k, label in enumerate(labels) if not label]:
        job.warn(f"{forced.called(idle)}: the source has no data in the mosaic, so is not forced.")
    shapes = sorted(zip(forced.on(block.grid), labels), key=lambda s: (-s[0].area, s[1]))
    wanted = rasterise([shape for shape in shapes if shape[1]], block, burning)
    contexts = {}
    for label, scene in block.scenes.items():
        if others := [k for k in wanted.values_near(scene.frame) if k != label]:
            contexts[label] = wanted.near(scene.frame), [(k, block.scenes[k]) for k in others]
    for label, asked in wanted.counts().items():
        footprint = block.scenes[label].footprint
        given = sum((footprint.mask(w) & (wanted.read(w) == label)).sum() for w in wanted.windows())
        if given < asked:
            called = forced.called(k for k, named in enumerate(labels) if named == label)
            job.warn(
                f"{called}: {block.scenes[label].name} has no clear data in {asked - given:,} "
                "pixels of its polygons, so it is not forced there."
            )
    return restrict(block, _is_free, contexts, cutting)


def _missed(clip: Polygons, grid: Grid) -> SeamweaveError:
    if not clip.shapes:
        return SeamweaveError(f"{clip.name} is empty, so nothing would be left. Add a polygon.")
    called = clip.called(range(len(clip.shapes)))
    return SeamweaveError(f"{called}: covers none of the scenes. {crs_advice(clip, grid)}")


def _burn(task: tuple[Shapes, Window, bool]) -> tuple[Window, np.ndarray]:
    return task[1], burn(*task)


def _is_inside(inside: TileMap, window: Window) -> np.ndarray:
    return inside.read(window) > 0


def _is_free(context: tuple[TileMap, Sequence[tuple[int, Scene]]], window: Window) -> np.ndarray:
    wanted, free = context[0].read(window), np.ones(window.shape, bool)
    for label, scene in context[1]:
        free &= (wanted != label) | ~scene.footprint.mask(window)
    return free
