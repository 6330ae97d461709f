"""Local balancing: a colour correction that varies smoothly across each scene.

Each round solves the shading (shading.py), then one gain and offset for each scene and band. The
brightness trend that this adds across the block is removed at the end (drift.py).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_

import numpy as np

from ..grid.window import Window
from ..overlap.agreement import closeness
from ..overlap.gain_offset import solve_gain_offset
from ..overlap.samples import Samples, colour_difference, scene_means
from ..runtime.job import Job
from ..scenes.correction import Correction
from .drift import find_drift
from .shading import EXPECTED, TERMS, Ratios, as_observed, solve_shading, terms

ROUNDS = 2
#: A smooth correction is stored at about this many points across a scene.
FIELD_POINTS = 32
#: The drift removed per scene's width is at most this many times the difference left in overlaps.
DRIFT_PER_RESIDUAL = 3


@dataclass(frozen=True)
class LocalModel:
    """value * gain * exp(shading) + offset. Label k has row k - 1 of each array."""

    frames: Mapping[int, Window]
    #: (scenes, bands, terms), (scenes, bands) and (scenes, bands)
    shading: np.ndarray
    gains: np.ndarray
    offsets: np.ndarray

    def log_shading(self, label: int, places: np.ndarray) -> np.ndarray:
        return self.shading[label - 1] @ terms(self.frames[label], places)

    def flattened(self, pair: Samples) -> Samples:
        """The samples with the shading taken out."""
        fields = [self.log_shading(label, pair.places) for label in (pair.first, pair.second)]
        return replace(pair, values=(pair.values * np.exp(fields)).astype("f"))

    def levelled(self, flattened: Samples) -> np.ndarray:
        rows = [flattened.first - 1, flattened.second - 1]
        return flattened.values * self.gains[rows][..., None] + self.offsets[rows][..., None]


def local_corrections(
    frames: Mapping[int, Window], samples: Sequence[Samples], bands: int, held: int | None, job: Job
) -> dict[int, Correction]:
    """Each sampled scene's correction. A reference `held` gets no shading; drift is then kept."""
    count = len(frames)
    means = scene_means(count, samples)
    labels = sorted({label for pair in samples for label in (pair.first, pair.second)})
    rows = np.array(labels) - 1
    model = LocalModel(
        frames, np.zeros((count, bands, TERMS)), *solve_gain_offset(count, samples, bands)
    )
    flattened, expected = samples, EXPECTED
    *rounds, storing = job.split(*[3] * ROUNDS, 1)
    for stage in rounds:
        gathering, solving, flattening = stage.split(3, 1, 1)
        lifts = _lifts(model, flattened, means) / np.where(means == 0, np.inf, means)
        ratios = (_ratios(model, pair, lifts.clip(-1, 1)) for pair in gathering.each(flattened))
        shading = solve_shading(frames, ratios, bands, held, expected, solving)
        expected = as_observed(shading[rows])
        # The constant term only steadies the solution: gain and offset do its work better.
        shading[..., 0] = 0
        flattened = list(map(replace(model, shading=shading).flattened, flattening.each(samples)))
        model = LocalModel(frames, shading, *solve_gain_offset(count, flattened, bands))
        flattened = [replace(pair, weights=closeness(model.levelled(pair))) for pair in flattened]
        samples = [replace(pair, weights=flat.weights) for pair, flat in zip(samples, flattened)]
        means = scene_means(count, samples)

    whole = reduce(or_, (frames[label] for label in labels))
    boxes = np.array([frames[label] for label in labels])
    centres = (boxes[:, [1, 0]] + boxes[:, [3, 2]]) / 2
    steps = max(whole.shape) / np.median(boxes[:, 2:] - boxes[:, :2])
    levelled = ((model.levelled(pair), pair.weights) for pair in flattened)
    residual = np.median([colour_difference(a, b, weights) for (a, b), weights in levelled])
    limit = 0.0 if held else DRIFT_PER_RESIDUAL * residual * steps
    level = means[rows].mean(0)[:, None]
    contrast = find_drift(
        whole, centres, np.log(model.gains[rows]), limit / (np.abs(level).max() or 1)
    )
    brightness = find_drift(whole, centres, _lifts(model, flattened, means)[rows], limit)

    corrections = {}
    for label in storing.each(labels):
        step = max(max(frames[label].shape) // FIELD_POINTS, 1)
        cells = frames[label].coarser(step).grown(1)
        down, across = np.mgrid[cells.top : cells.bottom, cells.left : cells.right]
        places = (np.c_[across.ravel(), down.ravel()] + 0.5) * step
        scale = np.exp(-contrast.at(places))
        gain = model.gains[label - 1, :, None] * np.exp(model.log_shading(label, places)) * scale
        offset = (model.offsets[label - 1, :, None] - level) * scale + level - brightness.at(places)
        gain, offset = (
            _compact(f.reshape(bands, *cells.shape).astype("f")) for f in (gain, offset)
        )
        corrections[label] = Correction(gain, offset, cells, step)
    return corrections


def _lifts(model: LocalModel, flattened: Sequence[Samples], means: np.ndarray) -> np.ndarray:
    """How much brighter the model makes each scene."""
    return scene_means(len(means), flattened) * model.gains + model.offsets - means


def _ratios(model: LocalModel, pair: Samples, lifts: np.ndarray) -> Ratios:
    """The total log gain, not just the change, that the first scene needs beyond the second's."""
    rows = [pair.first - 1, pair.second - 1]
    first, second = model.levelled(pair)
    light = (pair.values * model.gains[rows][..., None]).mean(0)
    typical = np.maximum(np.abs(light).mean(1, keepdims=True), 1e-30)
    has = [model.log_shading(row + 1, pair.places) + lifts[row, :, None] for row in rows]
    wanted = (second - first) / np.where(light == 0, np.inf, light) + has[0] - has[1]
    # Dark cells count less, as their ratio is noisy.
    weights = pair.weights * np.square(np.minimum(np.abs(light) / typical, 1))
    return Ratios(pair.first, pair.second, pair.places, wanted, weights)


def _compact(field: np.ndarray) -> np.ndarray:
    """Reduce a constant field to one number per band, which is much faster to apply."""
    corner = field[:, :1, :1]
    return corner if (field == corner).all() else field
