"""The graph cut within a zone of a finished partition, for changing a saved mosaic.

It goes from coarse cells to pixels, as the whole search does. But each level starts from the
finished partition, and takes over only what the level before it has changed. So a seam that was
good already stays where it is.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from ...files.burn import burn
from ...grid.grid import enclosing
from ...grid.resample import repeat
from ...grid.tilemap import TILE, TileMap
from ...grid.window import Window
from ...runtime import shapely2 as shapely
from ...runtime.job import Job
from ..partition import Problem, Scenes, settle
from .method import Search
from .patch import CORRIDOR, RIM

#: The first level is the finest at which the zone's largest part is at most this many cells across.
FIRST_SIDE = 128


def recut(problem: Problem, partition: TileMap, zone: shapely.Geometry, job: Job) -> TileMap:
    """A true partition that is the given one outside `zone`, a shape in (column, row) coordinates.

    Inside the zone, the given one may have gaps, and labels whose scenes have no data there.
    """
    block, side = problem.block, np.sqrt(shapely.area(shapely.get_parts(zone)).max())
    first = min(2 ** int(np.ceil(np.log2(max(side / FIRST_SIDE, 4)))), block.coarsest)
    factors = [2**k for k in reversed(range(first.bit_length())) if k != 1 or first == 2]
    settling, *stages = job.split(0.5, 3, *(4 / np.sqrt(factor) for factor in factors[1:]))
    _, start = _level(problem, partition, TileMap(), 1, zone, 1, settling)
    changes, earlier = TileMap(), first
    for factor, stage in zip(factors, stages):
        carrying, finding, moving, escaping, comparing = stage.split(1, 1, 6, 1, 0.2)
        cells = shapely.transform(zone, lambda points: points / factor)  # noqa: B023
        before, labels = _level(problem, start, changes, earlier // factor, cells, factor, carrying)
        search = Search(problem, factor, labels, cells).knowing_objects(finding)
        if factor == first:
            search.sweep_scenes(moving)
        else:
            search.sweep_patches(moving)
        search.sweep_crossings(escaping)
        problem, earlier = search.problem, factor
        if factor > 1:
            changes = _changes(before, labels, comparing.each(_tiles(cells)))
    return labels


def _tiles(cells: shapely.Geometry) -> list[Window]:
    """The windows of cells that a search in the zone reads."""
    margin = 2 * (CORRIDOR + RIM)
    box = enclosing(shapely.get_coordinates(cells)).grown(margin)
    tiles = (Window.tile(*key, TILE) & box for key in box.tiles(TILE))
    return [tile for tile in tiles if cells.intersects(tile.grown(margin).box)]


def _level(
    problem: Problem,
    start: TileMap,
    changes: TileMap,
    ratio: int,
    cells: shapely.Geometry,
    factor: int,
    job: Job,
) -> tuple[TileMap, TileMap]:
    """The labels of `start` at one level: as they are, and with `changes` of a coarser level."""
    tasks = [
        (
            start.near(tile.finer(factor)),
            changes.near(tile.coarser(ratio)),
            ratio,
            problem.block.near(tile, factor),
            None if cells.contains(tile.box) else cells,
            tile,
            factor,
        )
        for tile in _tiles(cells)
    ]
    before, after = (start, start.copy()) if factor == 1 else (TileMap(), TileMap())
    for tile, sampled, changed in job.map(_labels_in, tasks):
        if factor > 1:
            before.write(tile, sampled)
        if factor > 1 or changed is not None:
            after.write(tile, sampled if changed is None else changed)
    return before, after


def _labels_in(
    task: tuple[TileMap, TileMap, int, Scenes, shapely.Geometry | None, Window, int],
) -> tuple[Window, np.ndarray, np.ndarray | None]:
    start, changes, ratio, scenes, cells, tile, factor = task
    labels, centres = np.zeros(tile.shape, np.int32), np.s_[factor // 2 :: factor]
    for pixels in start.windows():
        if (part := pixels.coarser(factor) & tile).area:
            owners = start.uniform(pixels) or start.read(part.finer(factor))[centres, centres]
            part.crop(labels, tile)[:] = owners
    wanted, coarse = labels, tile.coarser(ratio)
    if changes:
        changed = repeat(changes.read(coarse), coarse, ratio, tile)
        wanted = np.where(changed, changed, labels)
    wanted = settle(wanted, scenes, tile, factor)
    if np.array_equal(wanted, labels):
        return tile, labels, None
    inside = True if cells is None else burn([(cells, 1)], tile)
    return tile, labels, np.where(inside, wanted, labels)


def _changes(before: TileMap, after: TileMap, tiles: Iterable[Window]) -> TileMap:
    """The new labels where they differ, and one cell around: else slivers of the old would stay."""
    changes = TileMap()
    for tile in tiles:
        around = tile.grown(1)
        labels = after.read(around)
        near = ndimage.maximum_filter(labels != before.read(around), 3)
        changes.write(tile, tile.crop(labels * near, around))
    return changes
