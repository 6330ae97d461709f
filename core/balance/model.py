"""Fitting a colour model to one group of scenes, and keeping the simplest one that helps.

The fit leaves some samples out. They decide between the local correction, gain and offset alone,
and no correction. The winner's levels are then fitted to all samples, and it loses its drift.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..grid.cells import MEANS, SHARE
from ..grid.window import Window
from ..overlap.agreement import closeness, moments
from ..overlap.samples import Samples
from ..runtime.job import Job
from ..scenes.block import Block
from ..scenes.correction import Correction
from ..scenes.scene import Scene
from .drift import Ground, contrast_tilt, find_tilt
from .evidence import Evidence, split
from .group import Group
from .levels import Levels, solve_levels
from .shading import SLOPES, TERMS, Ratios, Sizes, as_observed, solve_shading, terms

#: Shading and levels are solved in turn, this many times.
ROUNDS = 2
#: A smooth correction is stored at between this many points across a scene and half as many.
FIELD_POINTS = 32
#: A model must bring the overlaps of at least one scene closer by this share.
LEAST_BENEFIT = 0.03
#: The ground is seen in between this many cells across a scene and half as many.
GROUND_CELLS = 16


class Balance(IntEnum):
    AUTOMATIC = 0
    NONE = 1
    GAIN_OFFSET = 2
    LOCAL = 3


@dataclass(frozen=True)
class Model:
    """For each scene of a group: the value times exp(shading), then its haze, then its levels."""

    group: Group
    #: (scenes, bands, terms). It averages 0 over each scene: the levels set its brightness.
    shading: np.ndarray
    levels: Levels
    #: A slope of contrast across every frame, as a logarithm per pixel, (bands, 2), and the
    #: (scenes, bands) brightness that it leaves unchanged.
    haze: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def fit(cls, group: Group, shading: np.ndarray, evidence: Evidence) -> Model:
        """Solve the levels that go with a shading."""
        unsolved = Levels(*np.zeros((3, *shading.shape[:2])))
        shading = shading * (np.arange(TERMS) > 0)
        for row in np.flatnonzero(shading.any((1, 2))):
            shading[row, :, 0] = -shading[row] @ terms(group, row, group.inside[row]).mean(1)
        model = cls(group, shading, unsolved)
        model = model._levelled(evidence)
        gains, _, exposures = model.levels
        tilt = np.zeros((len(evidence.lit), 2))
        if (hazy := evidence.lit & ~evidence.gains_only).any():
            tilt[hazy] = contrast_tilt(group, gains[:, hazy], exposures[:, hazy])
        if not tilt.any():
            return model
        flattened = map(model.flattened, group.samples)
        means = np.array([moments(pair.values, pair.weights)[0] for pair in flattened])
        usual = (means * np.exp(exposures[group.pairs])).mean((0, 1))
        return replace(model, haze=(tilt, usual / np.exp(exposures)))._levelled(evidence)

    def _levelled(self, evidence: Evidence) -> Model:
        flattened = map(self.flattened, self.group.samples)
        return replace(self, levels=solve_levels(self.group, flattened, evidence.gains_only))

    def flattened(self, pair: Samples) -> Samples:
        """The samples with the shading and the haze taken out."""
        fields = (self._fields(row, pair.places) for row in (pair.first, pair.second))
        values = [v * gain + offset for v, (gain, offset) in zip(pair.values, fields)]
        return replace(pair, values=np.array(values, "f"))

    def corrected(self, pair: Samples) -> np.ndarray:
        return self.levels.apply(self.flattened(pair))

    def reweighed(self, group: Group) -> Group:
        """With the shading gone there is no line to fit, so outliers stand out more clearly."""
        samples = [
            replace(pair, weights=closeness(self.corrected(pair)).astype("f"))
            for pair in group.samples
        ]
        return replace(group, samples=samples)

    def ratios(self, pair: Samples) -> Ratios:
        """The whole log gain, not just the change, that one scene needs beyond the other's."""
        corrected, lights, has = [], [], []
        for row, values in zip((pair.first, pair.second), pair.values):
            gain, offset = self._fields(row, pair.places)
            scale, lift, exposure = (part[row, :, None] for part in self.levels)
            lights.append(values * gain * scale)
            corrected.append(lights[-1] + offset * scale + lift)
            has.append(np.log(gain / self._contrast(row, pair.places)) + exposure)
        light = (lights[0] + lights[1]) / 2
        typical = np.maximum(np.abs(light).mean(1, keepdims=True), 1e-30)
        gap = (corrected[1] - corrected[0]) / np.where(light == 0, np.inf, light)
        # Dark cells count less, as their ratio is noisy.
        weights = pair.weights * np.square(np.minimum(np.abs(light) / typical, 1))
        return Ratios(pair.first, pair.second, pair.places, gap + has[0] - has[1], weights)

    def correction(self, row: int, frame: Window) -> Correction:
        step = 1 << int(np.ceil(np.log2(max(max(frame.shape) / FIELD_POINTS, 2))))
        cells = frame.coarser(step).grown(1)
        gain, offset = self._fields(row, _centres(cells, step))
        scale, lift = self.levels.gains[row, :, None], self.levels.offsets[row, :, None]
        gain, offset = (
            field.reshape(-1, *(cells.shape if field.shape[1] > 1 else (1, 1))).astype("f")
            for field in (gain * scale, offset * scale + lift)
        )
        return Correction(gain, offset, cells, step)

    def _fields(self, row: int, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gain and offset before the levels: each (bands, n), or (1, 1) if it is constant."""
        gain, offset = np.ones((1, 1)), np.zeros((1, 1))
        if self.shading[row].any():
            gain = np.exp(self.shading[row] @ terms(self.group, row, places))
        if self.haze:
            contrast = self._contrast(row, places)
            gain, offset = gain * contrast, self.haze[1][row, :, None] * (1 - contrast)
        return gain, offset

    def _contrast(self, row: int, places: np.ndarray) -> np.ndarray:
        if not self.haze:
            return np.ones((1, 1))
        return np.exp(self.haze[0] @ (places - self.group.centres[row]).T)


class Fitted(NamedTuple):
    kind: Balance
    #: None if no correction helps.
    model: Model | None = None
    #: Whether the frames were found to share a slope.
    sunny: bool = False


def fit(block: Block, group: Group, wanted: Balance, evidence: Evidence, job: Job) -> Fitted:
    rounds = ROUNDS if wanted == Balance.LOCAL else 0
    *stages, choosing, viewing = job.split(*[3] * rounds, 1, 1)
    bands, sizes = len(evidence.bands), Sizes()
    trial = replace(group, samples=[split(pair)[0] for pair in group.samples])
    latest = Model.fit(trial, np.zeros((len(group), bands, TERMS)), evidence)
    models = {Balance.NONE: None, Balance.GAIN_OFFSET: latest}
    for stage in stages:
        gathering, solving = stage.split(1, 2)
        if Balance.LOCAL in models:
            trial = latest.reweighed(trial)
        ratios = map(latest.ratios, gathering.each(trial.samples))
        shading = solve_shading(trial, ratios, bands, sizes, solving)
        sizes = as_observed(trial, shading)
        models[Balance.LOCAL] = latest = Model.fit(trial, shading, evidence)
    kind = _simplest_that_helps(group, models, choosing)
    if (model := models[kind]) is None:
        return Fitted(kind)
    if kind == Balance.LOCAL:
        group = model.reweighed(group)
    model = Model.fit(group, model.shading, evidence)
    if group.held.any() or not evidence.lit.any():
        return Fitted(kind, model)

    lit, halves = evidence.lit, group.halves[:, None]
    slopes = model.shading[:, lit][..., SLOPES] / halves
    ground = _ground(block, model, evidence, viewing)
    tilt, sunny = find_tilt(group, model.levels.exposures[:, lit], slopes, ground)
    if tilt.any():
        shading = model.shading.copy()
        shading[np.ix_(range(len(group)), np.flatnonzero(lit), SLOPES)] += tilt * halves
        model = Model.fit(group, shading, evidence)
    return Fitted(kind, model, sunny)


def _simplest_that_helps(group: Group, models: dict[Balance, Model | None], job: Job) -> Balance:
    """Try each model on samples that it was not fitted to. They come simplest first."""
    rows, checking = group.pairs.ravel(), [split(pair)[1] for pair in group.samples]
    best, least = Balance.NONE, None
    for kind, model in models.items():
        job.advance(1)
        misfits = [_misfit(p, model.corrected(p) if model else p.values) for p in checking]
        by_scene = np.bincount(rows, np.repeat(misfits, 2), len(group))
        if least is None or (
            by_scene.sum() < least.sum() and (by_scene < (1 - LEAST_BENEFIT) * least).any()
        ):
            best, least = kind, by_scene
    return best


def _misfit(pair: Samples, values: np.ndarray) -> float:
    """The mean difference as a share of the brightness, so that darkening both gains nothing."""
    difference = np.abs(values[0] - values[1]) @ pair.weights
    return float((difference / (np.abs(values).mean(0) @ pair.weights + 1e-30)).mean())


def _ground(block: Block, model: Model, evidence: Evidence, job: Job) -> Ground:
    group, lit = model.group, evidence.lit
    scenes = [block.scenes[label] for label in group.labels]
    all_places, brightness = [], []
    for row, (places, values, side) in enumerate(job.map(_glance, scenes)):
        values = values[evidence.bands][lit]
        usable = (values > 0).all(0) & evidence.counts(places, side)
        all_places.append(places[usable])
        gain = model.shading[row, lit] @ terms(group, row, places[usable])
        brightness.append(np.log(values[:, usable]) + gain + model.levels.exposures[row, lit, None])
    return Ground(np.concatenate(all_places), np.concatenate(brightness, 1))


def _glance(scene: Scene) -> tuple[np.ndarray, np.ndarray, int]:
    """The places and means of a few large cells, and their side."""
    side = 1 << int(np.ceil(np.log2(max(np.sqrt(scene.frame.area) / GROUND_CELLS, 2))))
    window = scene.frame.coarser(side)
    cells = scene.cells(window, side).reshape(-1, window.area)
    whole = cells[SHARE] > 0.9
    return _centres(window, side)[whole], cells[MEANS][:, whole], side


def _centres(cells: Window, side: int) -> np.ndarray:
    down, across = np.mgrid[cells.top : cells.bottom, cells.left : cells.right]
    return (np.c_[across.ravel(), down.ravel()] + 0.5) * side
