"""How much the two scenes disagree along each seam, in detail that blending cannot hide."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from ..balance.equaliser import Equaliser
from ..job import Job
from ..raster.window import Window
from ..seams.detail import Detail
from ..seams.partition import Problem, Scenes

GROUP = 256


@dataclass(frozen=True)
class Seam:
    """An unbroken stretch between two scenes, in (column, row) coordinates."""

    left: int
    right: int
    line: shapely.LineString
    #: (n, 2): the middle of each pixel edge along the line.
    steps: np.ndarray
    #: (n,): the squared disagreement at each step, or NaN where the scenes share no pixel.
    disagreement: np.ndarray

    @property
    def mismatch(self) -> float | None:
        """The root mean square disagreement, in the scenes' own units."""
        known = self.disagreement[~np.isnan(self.disagreement)]
        return float(np.sqrt(known.mean())) if len(known) else None


def measure_seams(
    lines: Sequence[tuple[int, int, shapely.LineString]], problem: Problem, job: Job
) -> list[Seam]:
    if not lines:
        return []
    steps = [_steps(line) for *_, line in lines]
    sizes = list(map(len, steps))
    pixels = np.floor(np.concatenate(steps)[:, ::-1]).astype(np.int64)
    pairs = np.repeat([line[:2] for line in lines], sizes, 0)
    keys = pixels[:, 0] // GROUP << 32 | pixels[:, 1] // GROUP
    order = np.argsort(keys, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)

    def task(group: np.ndarray) -> tuple[Scenes, Equaliser, np.ndarray, np.ndarray]:
        scenes = {k: problem.block.scenes[k] for k in np.unique(pairs[group]).tolist()}
        return scenes, problem.equaliser.only(scenes), pixels[group], pairs[group]

    found = np.empty(len(pixels), np.float32)
    found[order] = np.concatenate(list(job.map(_measure, map(task, groups), len(groups))))
    values = np.split(found, np.cumsum(sizes)[:-1])
    return [Seam(*line, *rest) for line, *rest in zip(lines, steps, values)]


def _steps(line: shapely.LineString) -> np.ndarray:
    corners = shapely.get_coordinates(line)
    sides = np.diff(corners, axis=0)
    moves = np.sign(sides).repeat(np.abs(sides).sum(1).astype(int), 0)
    return (corners[0] + moves.cumsum(0) - moves / 2).astype("f")


def _measure(task: tuple[Scenes, Equaliser, np.ndarray, np.ndarray]) -> np.ndarray:
    scenes, equaliser, pixels, pairs = task
    window = Window(*pixels.min(0).tolist(), *(pixels.max(0) + 1).tolist()).grown(1)
    detail = Detail.blank(len(scenes), len(equaliser.gains[pairs[0, 0]]), window, 1)
    for layer, (label, scene) in enumerate(scenes.items()):
        detail.load(layer, scene, equaliser.gains[label], window)
    first, second = np.searchsorted(list(scenes), pairs).T
    rows, cols = (pixels - window[:2]).T
    return detail.disagreement(first, second, rows * window.width + cols)
