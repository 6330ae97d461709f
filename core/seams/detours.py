"""Moving seams off obstacles, for the methods that cannot put a price on crossing one.

An obstacle that a seam crosses is given whole to the most central scene that covers all of it. That
also moves a junction out of it. If no scene covers it all, the seam stays.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..grid.footprint import Footprint
from ..grid.resample import repeat
from ..grid.tilemap import TILE, TileMap
from ..grid.window import Window
from ..runtime.job import Job, checkpoint
from .partition import Problem, Scenes, seam_mask

#: An obstacle is traced this many cells beyond a tile; a larger one is retried in coarser cells.
MARGIN = 256
#: The cells between an obstacle and the seam that goes round it.
GAP = 2


class _Claim(NamedTuple):
    label: int
    window: Window
    factor: int
    cells: np.ndarray


@dataclass(frozen=True)
class _Task:
    tile: Window
    partition: TileMap
    obstacles: Footprint
    scenes: Scenes
    factors: list[int]


def go_round_obstacles(partition: TileMap, problem: Problem, job: Job) -> None:
    """Change the partition in place. Polygons to avoid come last, so they override raised areas."""
    block, kinds = problem.block, (problem.obstacles.raised, problem.obstacles.avoid)
    factors = [2**k for k in range(block.coarsest.bit_length())]
    for obstacles, stage in zip(kinds, job.split(1, 1)):
        if not obstacles:
            continue
        before = partition.copy()
        tiles = [t for t in before.windows() if len(before.values_near(t.grown(1))) > 1]
        tasks = (
            _Task(tile, before.near(tile.grown(1)), obstacles, block.near(tile), factors)
            for tile in tiles
        )
        for claims in stage.map(_claims, tasks, len(tiles), portable=True):
            for claim in claims:
                _grant(claim, block.scenes[claim.label].footprint, partition)


def _claims(task: _Task) -> list[_Claim]:
    """Find the obstacles that seams cross in one tile, and the scene that should take each."""
    around = task.tile.grown(1)
    crossed = seam_mask(task.partition.read(around)) & task.obstacles.mask(around)
    pixels = np.argwhere(task.tile.crop(crossed, around)) + task.tile[:2]
    claims: list[_Claim] = []
    for factor in task.factors:
        if not len(pixels):
            break
        checkpoint()
        window = task.tile.coarser(factor).grown(MARGIN)
        pieces = ndimage.label(task.obstacles.mask(window, factor), np.ones((3, 3)))[0]
        hit = pieces[tuple((pixels // factor - window[:2]).T)]
        cut_off = np.isin(hit, np.r_[pieces[0], pieces[-1], pieces[:, 0], pieces[:, -1]])
        cut_off &= factor < task.factors[-1]
        claims += _claims_of(pieces, np.unique(hit[~cut_off]), task.scenes, window, factor)
        pixels = pixels[cut_off]
    return claims


def _claims_of(
    pieces: np.ndarray, numbers: np.ndarray, scenes: Scenes, window: Window, factor: int
) -> Iterator[_Claim]:
    boxes = ndimage.find_objects(pieces)
    for number in numbers.tolist():
        rows, cols = boxes[number - 1]
        box = Window(rows.start, cols.start, rows.stop, cols.stop).shifted(*window[:2])
        box = box.grown(GAP) & window
        near = box.crop(pieces, window)
        piece = near == number
        covers = {k: scene.footprint.cover(box, factor)[piece] for k, scene in scenes.items()}
        best = np.max(list(covers.values()), 0)
        if able := [label for label, cover in covers.items() if (cover == best).all()]:
            label = max(able, key=lambda k: scenes[k].depth(box, factor)[piece].mean())
            grown = ndimage.maximum_filter(piece, 2 * GAP + 1)
            yield _Claim(label, box, factor, piece | (grown & (near == 0)))


def _grant(claim: _Claim, footprint: Footprint, partition: TileMap) -> None:
    pixels = claim.window.finer(claim.factor)
    for key in pixels.tiles(TILE):
        part = Window.tile(*key, TILE) & pixels
        taken = repeat(claim.cells, claim.window, claim.factor, part) & footprint.mask(part)
        partition.write(part, np.where(taken, claim.label, partition.read(part)))
