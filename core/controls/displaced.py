"""Finding buildings without a surface model: they are what lies elsewhere in another scene.

A roof leans away from each camera, so its outline disagrees between two scenes. Its plain middle
still agrees, and would look like good ground for a seam. So each scene is divided into patches of
even colour, and a patch whose outline is not at the same place in the other scene is displaced. The
ground around a house has that outline too, but it is large or full of holes, and a roof is solid.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..grid.cells import MEANS, SHARE
from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..overlap.equaliser import Equaliser
from ..runtime.compiled import kernel_or
from ..runtime.job import Job, checkpoint
from ..scenes.block import Block
from ..scenes.scene import Scene
from .surface import pixel_metres

#: Objects are found in cells of about this many metres, and of at least this many pixels.
CELL_METRES, FINEST = 0.8, 4
#: In pixels larger than this many metres, nothing that leans can be seen.
COARSEST_METRES = 3.0
#: They are found a tile of cells at a time, with a margin so that those on its border are whole.
TILE_CELLS, MARGIN = 256, 24
#: A tile compares at most this many pairs of scenes, those that between them cover most of it.
MOST_PAIRS = 4
#: Patches end at steps of colour this many times the usual one: for faint and for tiled roofs.
EDGES = (2.5, 5.0)
#: Steps below this share of the block's typical contrast are never more than usual.
FAINTEST = 0.05
#: The fewest and the most cells in an object.
SMALLEST, LARGEST = 9, 4000
#: From doubt to certainty: the share of an outline that disagrees, and how solid the patch is.
BROKEN, SOLID = (0.2, 0.6), (0.7, 0.85)
#: A step of this share of the limit, squared, counts half, so that faint ones prove nothing.
FAINT_EDGE = 0.2
SURE = 255


class Displaced(NamedTuple):
    #: From 0 to SURE, in cells of `factor` pixels.
    cells: TileMap
    factor: int


class _Task(NamedTuple):
    scenes: Mapping[int, Scene]
    equaliser: Equaliser
    window: Window
    factor: int


def shows_buildings(block: Block) -> bool:
    """Whether the block is a picture that is fine enough for a roof to span several cells."""
    return block.bands.imagery and (
        not block.grid.crs or pixel_metres(block.grid) <= COARSEST_METRES
    )


def cell_factor(block: Block) -> int:
    wanted = CELL_METRES / pixel_metres(block.grid) if block.grid.crs else FINEST
    return max(min(2 ** round(np.log2(wanted)), block.coarsest), FINEST)


def find_displaced(
    block: Block, equaliser: Equaliser, windows: list[Window], job: Job
) -> Displaced:
    """Search windows of cells of `cell_factor`, each at most a tile of TILE_CELLS."""
    factor = cell_factor(block)
    near = ((block.near(window, factor), window) for window in windows)
    tasks = [_Task(s, equaliser.only(s), window, factor) for s, window in near if len(s) > 1]
    return Displaced(
        TileMap.from_parts(job.map(_displaced_in, tasks, portable=True), np.uint8), factor
    )


def _displaced_in(task: _Task) -> tuple[Window, np.ndarray]:
    around = task.window.grown(MARGIN)
    found = np.zeros(around.shape, np.uint8)
    for labels, window in _pairs(task):
        checkpoint()
        cells = [task.scenes[label].cells(window, task.factor) for label in labels]
        both = (cells[0][SHARE] == 1) & (cells[1][SHARE] == 1)
        # The rim then borders every patch that the window cuts off.
        both[[0, -1]] = both[:, [0, -1]] = False
        if both[::3, ::3].any():
            gains = (task.equaliser.gains[label][:, None, None] for label in labels)
            a, b = (one[MEANS] * gain for one, gain in zip(cells, gains))
            part = window.crop(found, around)
            np.maximum(part, _objects(a, b, both, task.equaliser.texture), out=part)
    return task.window, task.window.crop(found, around)


def _pairs(task: _Task) -> list[tuple[tuple[int, int], Window]]:
    """A few pairs that cover the window's overlaps, each with the part that it is needed for."""
    scenes, step = task.scenes, 8
    masks = {
        k: s.footprint.mask(task.window, task.factor)[::step, ::step] for k, s in scenes.items()
    }
    shared = {(a, b): masks[a] & masks[b] for a, b in combinations(masks, 2)}
    pairs, left = [], np.True_
    for _ in range(MOST_PAIRS):
        first, second = max(shared, key=lambda pair: np.count_nonzero(shared[pair] & left))
        if not (new := shared[first, second] & left).any():
            break
        left = left & ~new
        box = Window(0, 0, *new.shape).around(new).finer(step).shifted(*task.window[:2])
        frames = (scenes[first].frame & scenes[second].frame).coarser(task.factor)
        pairs.append(((first, second), (box & task.window).grown(MARGIN) & frames))
    return pairs


def _objects(a: np.ndarray, b: np.ndarray, both: np.ndarray, texture: float) -> np.ndarray:
    """`a` and `b` are (bands, rows, columns) at one brightness, and known where `both` is true."""
    steps = [_steps(values, both) for values in (a, b, a - b)]
    # Brightness and hue each have their own unit: grass varies much in one, little in the other.
    usual = np.median([step[:, ::3, ::3][:, both[::3, ::3]] for step in steps[:2]], (0, 2))
    units = (usual + FAINTEST**2 * texture).astype("f")
    first, second, apart = (step[0] / units[0] + step[1] / units[1] for step in steps)
    found = np.zeros(both.shape, np.uint8)
    for limit in EDGES:
        broken = np.minimum(apart / (first + second + FAINT_EDGE * limit**2), 1)
        for own in (first, second):
            patches, count = ndimage.label(both & (own < limit**2))
            outlined, length, total = _outlines(patches, broken, count)
            share = total / (length + 1)
            sure = np.interp(share, BROKEN, (0, 1))
            sure *= np.interp(_solidity(patches, sure > 0), SOLID, (0, 1))
            np.maximum(found, (SURE * sure**2).astype(np.uint8).take(outlined), out=found)
    return found


def _steps(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The squared steps from the cells above and to the left: in brightness, and in hue."""
    flat, width = values.reshape(len(values), -1), known.shape[1]
    squares, known = np.zeros((2, known.size), np.float32), known.ravel()
    for back in (1, width):
        step = flat[:, back:] - flat[:, :-back]
        brightness, linked = np.square(step.mean(0)), known[back:] & known[:-back]
        squares[0, back:] += brightness * linked
        squares[1, back:] += (np.square(step, out=step).mean(0) - brightness) * linked
    return squares.reshape(2, -1, width)


def _outlines_by_slices(
    patches: np.ndarray, values: np.ndarray, count: int
) -> tuple[np.ndarray, ...]:
    wide = np.pad(patches, 1)
    rows = np.maximum(np.maximum(wide[:-2], wide[1:-1]), wide[2:])
    added = np.maximum(np.maximum(rows[:, :-2], rows[:, 1:-1]), rows[:, 2:]) * (patches == 0)
    rim = np.flatnonzero(added)
    owner = added.take(rim)
    sums = (np.bincount(owner, weights, count + 1) for weights in (None, values.take(rim)))
    return patches + added, *sums


@kernel_or(_outlines_by_slices)
def _outlines(patches: np.ndarray, values: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """The patches with their outlines, and each outline's number of cells and sum of `values`.

    A cell outside the patches joins the highest label among its eight neighbours.
    """
    height, width = patches.shape
    outlined, length, total = patches.copy(), np.zeros(count + 1, np.int64), np.zeros(count + 1)
    highest = np.zeros(width + 2, patches.dtype)
    for y in range(height):
        above, line, below = patches[max(y - 1, 0)], patches[y], patches[min(y + 1, height - 1)]
        for x in range(width):
            highest[x + 1] = max(above[x], line[x], below[x])
        for x in range(width):
            owner = max(highest[x], highest[x + 1], highest[x + 2])
            if owner and not line[x]:
                outlined[y, x] = owner
                length[owner] += 1
                total[owner] += values[y, x]
    return outlined, length, total


def _solidity(patches: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Each patch's area over that of an ellipse with the same spread; a rectangle has 0.95.

    It is 0 for those that are not wanted, or whose size is not that of an object.
    """
    sums = np.zeros((len(wanted), 6))
    _sum_powers(patches, wanted, sums)
    area = sums[:, 0]
    wanted = (area >= SMALLEST) & (area <= LARGEST)
    y, x, yy, xx, xy = sums.T[1:] / np.maximum(area, 1)
    # A cell is a square, which has a variance of 1/12 by itself.
    spread = (yy - y * y + 1 / 12) * (xx - x * x + 1 / 12) - np.square(xy - x * y)
    return wanted * area / (4 * np.pi * np.sqrt(spread))


def _sum_by_counting(patches: np.ndarray, wanted: np.ndarray, sums: np.ndarray) -> None:
    cells = np.flatnonzero(wanted.take(patches) & (patches > 0))
    (y, x), owner = np.divmod(cells, patches.shape[1]), patches.take(cells)
    for k, power in enumerate((None, y, x, y * y, x * x, y * x)):
        sums[:, k] = np.bincount(owner, power, len(sums))


@kernel_or(_sum_by_counting)
def _sum_powers(patches: np.ndarray, wanted: np.ndarray, sums: np.ndarray) -> None:
    """For each wanted patch, sum 1, y, x, y², x² and xy over its cells."""
    for y in range(patches.shape[0]):
        for x in range(patches.shape[1]):
            patch = patches[y, x]
            if patch and wanted[patch]:
                for k, power in enumerate((1, y, x, y * y, x * x, y * x)):
                    sums[patch, k] += power
