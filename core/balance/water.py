"""Water that does not follow the land.

Between two dates the land may grow brighter while a lake stays as it is. The land's correction
would then put a step and shading into the water, where they show most. So where overlaps hold a
large, even, dark area that the land's line misses, it is left out of the land's samples and gets
one gain of its own in each scene. Water that follows the land is corrected with it.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..grid.cells import MEANS, SHARE, VARIANCE
from ..overlap.agreement import moments
from ..overlap.samples import Samples
from ..scenes.block import Block
from ..scenes.correction import WATER_TOLERANCE, Correction, wetness
from ..scenes.scene import Scene
from .evidence import reweighed
from .group import groups_of, linked
from .levels import level

#: Water, and land too, must each fill this share of an overlap, and this many cells.
LEAST_SHARE, FEWEST_CELLS = 0.08, 16
#: Water has at most this share of the texture of an overlap's roughest tenth.
EVEN = 0.25
#: Water is set apart if the land's line misses it by this share of its brightness, and by this many
#: times as much as one gain of its own does.
LEAST_MISS, MISS_RATIO = 0.06, 3


class Water(NamedTuple):
    """One scene's water: its (bands,) colour and gain, and the texture that it may have."""

    colour: np.ndarray
    gain: np.ndarray
    texture: float


class _Shore(NamedTuple):
    """An overlap with land and water, and how far each correction would leave the water off."""

    land: Samples
    water: Samples
    by_land: float
    by_itself: float


def set_water_apart(
    block: Block, samples: Sequence[Samples], weights: Mapping[int, float], held: Collection[int]
) -> tuple[list[Samples], dict[int, Water]]:
    """The samples without the water that does not follow the land, and each label's water."""
    shores = {k: shore for k, pair in enumerate(samples) if (shore := _shore(pair))}
    # Scenes that share water are decided together, or the step would only move to another seam.
    sets = linked(block, (shore.water for shore in shores.values()))
    misses = np.zeros((len(sets), 3))
    for shore in shores.values():
        misses[sets[shore.water.first]] += shore.by_land, shore.by_itself, 1
    apart = misses[:, 0] > np.maximum(MISS_RATIO * misses[:, 1], LEAST_MISS * misses[:, 2])
    shores = {k: shore for k, shore in shores.items() if apart[sets[shore.water.first]]}
    found = {}
    for group in groups_of(block, [shore.water for shore in shores.values()], weights, held):
        colours = np.array([np.median(pair.values, -1) for pair in group.samples])
        textures = np.array(
            [np.median(p.texture, -1) for p in group.samples if p.texture is not None]
        )
        steps, pairs = np.log(colours[:, 1] / colours[:, 0]), group.pairs
        gains = np.exp([level(group, pairs, step, np.full(len(step), 1e-4)) for step in steps.T])
        for row in np.flatnonzero(~group.held):
            colour, texture = np.median(colours[pairs == row], 0), textures[pairs == row].max()
            found[group.labels[row]] = Water(
                colour, gains[:, row], 3 * texture + colour.mean() / 50
            )
    return [shores[k].land if k in shores else pair for k, pair in enumerate(samples)], found


def with_water(correction: Correction, scene: Scene, water: Water) -> Correction:
    """Add a scene's water to its correction. The water must have all the block's bands."""
    cells = scene.cells(correction.frame, correction.step)
    alike = wetness(cells[MEANS].reshape(len(water.colour), -1), water.colour) > 0.5
    even = (cells[VARIANCE] <= water.texture**2) & (cells[SHARE] > 0)
    # Cells on the shore are not even. There, each pixel's colour decides.
    near = ndimage.binary_dilation(alike.reshape(even.shape) & even, np.ones((5, 5), bool))
    both = np.array([water.colour, water.gain], "f")
    return replace(correction, near_water=near[None].astype("f"), water=both)


def _shore(pair: Samples) -> _Shore | None:
    if pair.texture is None:
        return None
    least = max(LEAST_SHARE * len(pair.places), FEWEST_CELLS)
    rough = np.sort(pair.texture)[:, [len(pair.places) * 9 // 10]]
    even, grey = (pair.texture < EVEN * rough).all(0), pair.values.mean((0, 1))
    if min(even.sum(), (~even).sum()) < least:
        return None
    dark = np.flatnonzero(even & (grey < grey[~even].mean()) & (pair.values > 0).all((0, 1)))
    if len(dark) < least:
        return None
    # Take the commonest colour among these cells. Either scene may vouch for a cell, so that the
    # choice does not favour cells that happen to agree.
    seen = pair.values[..., None, dark]
    trials = pair.values[..., dark[:: len(dark) // 8], None]
    near = np.square(seen - trials).mean(1) < np.square(WATER_TOLERANCE * trials.mean(1))
    alike = near[:, near.sum((0, 2)).argmax()].any(0)
    if alike.sum() < least:
        return None
    wet = np.zeros(len(grey), bool)
    wet[dark[alike]] = True
    # Where there is more water than land, it was the land that was taken for outliers.
    land = reweighed(pair, ~wet) if wet.mean() > 0.4 else pair.only(~wet)
    if not land.weights.any():
        return None
    water = pair.only(wet)
    means, spreads = (part[..., None] for part in moments(land.values, land.weights))
    first, second = water.values
    lines = (
        (first - means[0]) * spreads[1] / np.maximum(spreads[0], 1e-30) + means[1],
        first * np.median(second / first, 1, keepdims=True),
    )
    by_land, by_itself = (
        np.median(np.abs(line - second).mean(0)) / second.mean() for line in lines
    )
    return _Shore(land, water, by_land, by_itself)
