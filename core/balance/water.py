"""Water that does not follow the land.

Between two dates the land may grow brighter while a lake stays as it is. The land's correction
would then put a step and shading into the water, where they show most. So where overlaps hold a
large, even, dark area that the land's line misses, it is left out of the land's samples and gets
one gain of its own in each scene. Water that follows the land is corrected with it.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..grid.cells import MEANS, SHARE, VARIANCE
from ..overlap.agreement import moments
from ..overlap.batches import Batch, batches
from ..overlap.ranks import median_where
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
MOSTLY_WET = 0.4
#: At least this many cells of an overlap are tried as the colour of its water.
TRIALS = 8


class Water(NamedTuple):
    """One scene's water: its (bands,) colour and gain, and the texture that it may have."""

    colour: np.ndarray
    gain: np.ndarray
    texture: float


class _Shore(NamedTuple):
    """An overlap with land and water, and how far each correction would leave the water off."""

    wet: np.ndarray
    by_land: float
    by_itself: float


def set_water_apart(
    block: Block, samples: Sequence[Samples], weights: Mapping[int, float], held: Collection[int]
) -> tuple[list[Samples], dict[int, Water]]:
    """The samples without the water that does not follow the land, and each label's water."""
    shores = dict(_shores(samples))
    # Scenes that share water are decided together, or the step would only move to another seam.
    sets = linked(block, (samples[k] for k in shores))
    misses = np.zeros((len(sets), 3))
    for k, shore in shores.items():
        misses[sets[samples[k].first]] += shore.by_land, shore.by_itself, 1
    apart = misses[:, 0] > np.maximum(MISS_RATIO * misses[:, 1], LEAST_MISS * misses[:, 2])
    wet = {k: shores[k].wet for k in sorted(shores) if apart[sets[samples[k].first]]}
    found = {}
    for group in groups_of(block, [samples[k].only(wet[k]) for k in wet], weights, held):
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
    return [_land(pair, wet[k]) if k in wet else pair for k, pair in enumerate(samples)], found


def with_water(correction: Correction, scene: Scene, water: Water) -> Correction:
    """Add a scene's water to its correction. The water must have all the block's bands."""
    cells = scene.cells(correction.frame, correction.step)
    alike = wetness(cells[MEANS].reshape(len(water.colour), -1), water.colour) > 0.5
    even = (cells[VARIANCE] <= water.texture**2) & (cells[SHARE] > 0)
    # Cells on the shore are not even. There, each pixel's colour decides.
    near = ndimage.binary_dilation(alike.reshape(even.shape) & even, np.ones((5, 5), bool))
    both = np.array([water.colour, water.gain], "f")
    return replace(correction, near_water=near[None].astype("f"), water=both)


def _land(pair: Samples, wet: np.ndarray) -> Samples:
    # Where there is more water than land, it was the land that was taken for outliers.
    return reweighed(pair, ~wet) if wet.mean() > MOSTLY_WET else pair.only(~wet)


def _shores(samples: Sequence[Samples]) -> Iterator[tuple[int, _Shore]]:
    """The overlaps that have land and water, by their places among the samples."""
    textures = {k: pair.texture for k, pair in enumerate(samples) if pair.texture is not None}
    order, done = np.array(sorted(textures, key=lambda k: len(samples[k].places))), 0
    for batch in batches([samples[k] for k in order]):
        numbers = order[done : (done := done + len(batch.counts))]
        texture = np.full((2, *batch.weights.shape), np.inf, "f")
        texture[:, batch.own] = np.concatenate([textures[k] for k in numbers], -1)
        wet = _wet_cells(batch, texture)
        weights = batch.weights * ~wet
        for row in np.flatnonzero(wet.sum(1) / batch.counts > MOSTLY_WET):
            land = _land(samples[numbers[row]], wet[row, : batch.counts[row]])
            weights[row, batch.own[row] & ~wet[row]] = land.weights
        if (kept := wet.any(1) & weights.any(1)).any():
            batch, wet = batch._replace(weights=weights).rows(kept), wet[kept]
            for k, cells, count, *misses in zip(
                numbers[kept], wet, batch.counts, *_misses(batch, wet)
            ):
                yield int(k), _Shore(cells[:count], *misses)


def _wet_cells(batch: Batch, texture: np.ndarray) -> np.ndarray:
    """(overlaps, cells). An overlap has none unless it has enough of both water and land."""
    least, rows = np.maximum(LEAST_SHARE * batch.counts, FEWEST_CELLS), np.arange(len(batch.counts))
    rough = np.sort(texture)[:, rows, batch.counts * 9 // 10, None]
    even, grey = (texture < EVEN * rough).all(0), batch.values.mean((0, 2))
    land = batch.own & ~even
    usual = (grey * land).sum(1) / np.maximum(land.sum(1), 1)
    wet = even & (grey < usual[:, None]) & (batch.values > 0).all((0, 2))
    wet &= (np.minimum(wet.sum(1), land.sum(1)) >= least)[:, None]
    if (kept := wet.any(1)).any():
        dark = batch.rows(kept).only(wet[kept])
        wet[wet.copy()] = _of_commonest_colour(dark)[dark.own]
    return wet & (wet.sum(1) >= least)[:, None]


def _of_commonest_colour(batch: Batch) -> np.ndarray:
    """Either scene may vouch for a cell, so that cells that happen to agree are not favoured."""
    steps, counts = batch.counts[:, None] // TRIALS, batch.counts[:, None]
    tried = np.arange((-(-counts // steps)).max()) * steps
    trials = np.take_along_axis(batch.values, (tried * (tried < counts))[None, :, None], -1)
    distances = np.square(batch.values[..., None, :] - trials[..., None]).mean(2)
    near = (distances < np.square(WATER_TOLERANCE * trials.mean(2))[..., None]) & batch.own[:, None]
    return near[:, np.arange(len(counts)), near.sum((0, 3)).argmax(1)].any(0)


def _misses(batch: Batch, wet: np.ndarray) -> np.ndarray:
    """As (2, overlaps): see `_Shore`. The batch's weights are the land's."""
    means, spreads = (part[..., None] for part in moments(batch.values, batch.weights[:, None]))
    water = batch.only(wet)
    (first, second), own = water.values, water.own
    lines = (
        (first - means[0]) * spreads[1] / np.maximum(spreads[0], 1e-30) + means[1],
        first * median_where(second / first, own[:, None])[..., None],
    )
    brightness = (second.mean(1) * own).sum(1) / water.counts
    return median_where(np.abs(np.array(lines) - second).mean(2), own) / brightness
