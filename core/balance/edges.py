"""Sampling across the shared edge of tiles that abut, or overlap too thinly to hold cells.

Across an edge the tiles show different ground, so small differences mean nothing. Unless the step
is plain along the whole edge, the tiles are taken to match, and the samples say so exactly.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..grid.tilemap import TILE
from ..grid.window import Window
from ..overlap.agreement import agreement
from ..overlap.samples import MOST_CELLS, Samples, comparable_bands
from ..runtime.job import Job, checkpoint
from ..scenes.block import Block
from ..scenes.scene import Scene
from .group import linked

#: The pixels of an edge are averaged in cells of this side.
SIDE = 4
FEWEST_CELLS = 12
#: A long edge is read in at most this many places.
MOST_WINDOWS = 8
#: The two sides must rise and fall together at least this well to be the same ground.
LEAST_CORRELATION = 0.5
#: A step is real if it is this many standard errors high, and this share of the brightness.
SIGNIFICANCE, LEAST_STEP = 4, 0.005


def sample_edges(block: Block, samples: Sequence[Samples], job: Job) -> list[Samples]:
    """Sample the edges between scenes that no chain of overlaps links."""
    sets, bands = linked(block, samples), comparable_bands(block.bands)
    tasks = [
        (first, second, scene, other, bands)
        for first, scene in block.scenes.items()
        for second, other in block.near(scene.frame.grown(1)).items()
        if first < second and sets[first] != sets[second]
    ]
    return [pair for pair in job.map(_sample, tasks, portable=True) if pair]


def _sample(task: tuple[int, int, Scene, Scene, list[int]]) -> Samples | None:
    first, second, a, b, bands = task
    shared, windows = a.frame.grown(2) & b.frame.grown(2), []
    for key in shared.tiles(TILE):
        checkpoint()
        window = Window.tile(*key, TILE) & shared
        own, other = a.clear(window), b.clear(window)
        touching = (own[1:] & other[:-1]) | (own[:-1] & other[1:])
        if touching.any() or ((own[:, 1:] & other[:, :-1]) | (own[:, :-1] & other[:, 1:])).any():
            windows.append(window)
    if not windows:
        return None
    found = [_meetings(a, b, window) for window in windows[:: -(-len(windows) // MOST_WINDOWS)]]
    values, places = (np.concatenate(parts, -1) for parts in zip(*found))
    known = np.isfinite(values).all((0, 1))
    values, places = values[..., known], places[:, known]
    if not known.any():
        return None
    corners, cell, counts = np.unique(
        places // SIDE, return_inverse=True, return_counts=True, axis=1
    )
    if len(counts) < FEWEST_CELLS:
        return None
    means = np.apply_along_axis(lambda line: np.bincount(cell.ravel(), line) / counts, -1, values)
    keep = np.s_[:: -(-len(counts) // MOST_CELLS)]
    means, centres = np.ascontiguousarray(means[..., keep], "f"), (corners.T[keep] + 0.5) * SIDE
    grey = means[:, bands].mean(1, dtype=float)
    if not grey.std(1).all() or np.corrcoef(grey)[0, 1] < LEAST_CORRELATION:
        return None
    if not _has_step(means[:, bands]):
        means[:] = means.mean(0)
    weights = agreement(means.take(bands, 1)).astype("f")
    return Samples(first, second, means, centres.astype("f"), weights, SIDE)


def _meetings(a: Scene, b: Scene, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """What both scenes show where they meet, as (2, bands, n), and the (2, n) columns and rows."""
    own, other = a.clear(window), b.clear(window)
    first, second = a.pixels(window), b.pixels(window)
    rows, cols = np.nonzero(own & other)
    values, places = (
        [np.array([first[:, rows, cols], second[:, rows, cols]], float)],
        [(cols, rows)],
    )
    # Pixels in common are better evidence than neighbours.
    for down, across in (
        () if len(rows) >= SIDE * FEWEST_CELLS else ((0, 1), (1, 0), (0, -1), (-1, 0))
    ):
        # Four pixels in a line: two of the first scene, then two of the second.
        padded = np.pad(own, 2), np.pad(other, 2)
        line = [
            window.shifted(k * down, k * across).crop(padded[k > 0], window.grown(2))
            for k in (-1, 0, 1, 2)
        ]
        rows, cols = np.nonzero(np.all(line, 0) & ~other)
        far, near, next_to, beyond = (
            (second if k > 0 else first)[:, rows + k * down, cols + k * across].astype(float)
            for k in (-1, 0, 1, 2)
        )
        # Carry each side on to the edge itself, or a slope of the ground would look like a step.
        values.append(np.array([1.5 * near - far / 2, 1.5 * next_to - beyond / 2]))
        places.append((cols, rows))
    corner = np.array([[window.left], [window.top]])
    return np.concatenate(values, -1), np.concatenate(places, -1) + corner


def _has_step(values: np.ndarray) -> bool:
    """Whether most of the edge has a step in some band. A road along part of it does not count."""
    steps = values[1] - values[0]
    step = np.median(steps, 1)
    # For normal noise, this is the standard error of a median.
    error = 1.86 * np.median(np.abs(steps - step[:, None]), 1) / np.sqrt(steps.shape[1])
    least = np.maximum(SIGNIFICANCE * error, LEAST_STEP * np.abs(values).mean((0, 2)))
    return bool((np.abs(step) > least).any())
