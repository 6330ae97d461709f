"""Fitting a colour model to one group of scenes, and keeping the simplest one that helps.

The fit leaves some samples out. They decide between the local correction, gain and offset alone,
and no correction. The winner's levels are then fitted to all samples, and it loses its drift.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..grid.cells import MEANS, SHARE
from ..grid.window import Window
from ..overlap.agreement import closeness, weighted_sum
from ..overlap.batches import Batch, batches
from ..overlap.gain_offset import compare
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
    #: (scenes, terms): the mean of each term over a scene.
    term_means: np.ndarray
    #: (scenes, bands, terms). It averages 0 over each scene: the levels set its brightness.
    shading: np.ndarray
    levels: Levels
    #: A slope of contrast across every frame, as a logarithm per pixel, (bands, 2), and the
    #: (scenes, bands) brightness that it leaves unchanged.
    haze: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def neutral(cls, group: Group, bands: int) -> Model:
        """The model that changes nothing."""
        means = [terms(group, row, places).mean(1) for row, places in enumerate(group.inside)]
        zeros = np.zeros((len(group), bands))
        shading = np.zeros((*zeros.shape, TERMS))
        return cls(group, np.array(means), shading, Levels(zeros + 1, zeros, zeros))

    def with_shading(
        self, shading: np.ndarray, samples: Sequence[Batch], evidence: Evidence, job: Job
    ) -> Model:
        """Solve the haze and the levels that go with a shading."""
        group, (first, second) = self.group, job.split(1, 1)
        shading = shading * (np.arange(TERMS) > 0)
        shading[..., 0] = -weighted_sum(shading, self.term_means[:, None])
        model = replace(self, shading=shading, haze=None)
        compared = compare(map(model.flattened, first.each(samples)))
        gains, _, exposures = levels = solve_levels(group, compared, evidence.gains_only)
        tilt = np.zeros((len(evidence.lit), 2))
        if (hazy := evidence.lit & ~evidence.gains_only).any():
            tilt[hazy] = contrast_tilt(group, gains[:, hazy], exposures[:, hazy])
        if tilt.any():
            usual = (compared[:2] * np.exp(exposures[group.pairs.T])).mean((0, 1))
            model = replace(model, haze=(tilt, usual / np.exp(exposures)))
            compared = compare(map(model.flattened, second.each(samples)))
            levels = solve_levels(group, compared, evidence.gains_only)
        return replace(model, levels=levels)

    def flattened(self, batch: Batch) -> Batch:
        """The samples with the shading and the haze taken out."""
        gain, offset = self._fields(batch.scenes, batch.places)
        return batch._replace(values=batch.values * gain + offset)

    def corrected(self, batch: Batch) -> np.ndarray:
        scale, lift, _ = (part[batch.scenes, :, None] for part in self.levels)
        return self.flattened(batch).values * scale + lift

    def reweighed(self, batch: Batch) -> Batch:
        """With the shading gone there is no line to fit, so outliers stand out more clearly."""
        return batch._replace(weights=closeness(self.corrected(batch), batch.own).astype("f"))

    def _of_band(self, band: int) -> Model:
        only = np.s_[:, band : band + 1]
        haze = self.haze and (self.haze[0][band : band + 1], self.haze[1][only])
        levels = Levels(*(part[only] for part in self.levels))
        return replace(self, shading=self.shading[only], levels=levels, haze=haze)

    def ratios(self, samples: Iterable[Batch], band: int) -> Iterator[Ratios]:
        """The whole log gain, not just the change, that one scene needs beyond the other's."""
        model = self._of_band(band)
        for batch in samples:
            rows, known = batch.scenes, terms(self.group, batch.scenes, batch.places)
            shade = model._shade(rows, known)
            gain, offset = model._with_haze(np.exp(shade), rows, batch.places)
            scale, lift, exposure = (part[rows, :, None] for part in model.levels)
            lights = batch.values[:, :, band, None] * gain * scale
            corrected, has = (
                (lights + (offset * scale + lift))[:, :, 0],
                (shade + exposure)[:, :, 0],
            )
            light = (lights[0, :, 0] + lights[1, :, 0]) / 2
            typical = weighted_sum(np.abs(light), batch.own / batch.counts[:, None])
            gap = (corrected[1] - corrected[0]) / np.where(light == 0, np.inf, light)
            # Dark cells count less, as their ratio is noisy.
            lit = np.minimum(np.abs(light) / np.maximum(typical, 1e-30)[:, None], 1)
            yield Ratios(rows, known, gap + has[0] - has[1], batch.weights * np.square(lit))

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

    def _fields(self, rows: np.ndarray | int, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gain and offset before the levels: each (..., bands, n), or (1, 1) if constant."""
        gain = np.ones((1, 1), "f")
        if self.shading[rows].any():
            gain = np.exp(self._shade(rows, terms(self.group, rows, places)))
        return self._with_haze(gain, rows, places)

    def _shade(self, rows: np.ndarray | int, known: np.ndarray) -> np.ndarray:
        """The log gain where the terms have these values."""
        return self.shading[rows].astype("f") @ known

    def _with_haze(
        self, gain: np.ndarray, rows: np.ndarray | int, places: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if not self.haze:
            return gain, np.zeros((1, 1), "f")
        tilt, unchanged = self.haze[0].astype("f"), self.haze[1][rows, :, None].astype("f")
        contrast = np.exp(tilt @ np.moveaxis(self.group.from_centre(rows, places), 0, -2))
        return gain * contrast, unchanged * (1 - contrast)


class Fitted(NamedTuple):
    kind: Balance
    #: None if no correction helps.
    model: Model | None = None
    #: Whether the frames were found to share a slope.
    sunny: bool = False


def fit(block: Block, group: Group, wanted: Balance, evidence: Evidence, job: Job) -> Fitted:
    trying, levelling, viewing, tilting = job.split(14 if wanted == Balance.LOCAL else 2, 1, 1, 1)
    kind, model = _best_model(group, wanted, evidence, trying)
    if kind == Balance.NONE:
        return Fitted(kind)
    samples = [model.reweighed(b) if kind == Balance.LOCAL else b for b in batches(group.samples)]
    model = model.with_shading(model.shading, samples, evidence, levelling)
    if group.held.any() or not evidence.lit.any():
        return Fitted(kind, model)

    lit, halves = evidence.lit, group.halves[:, None]
    slopes = model.shading[:, lit][..., SLOPES] / halves
    ground = _ground(block, model, evidence, viewing)
    tilt, sunny = find_tilt(group, samples, model.levels.exposures[:, lit], slopes, ground)
    if tilt.any():
        shading = model.shading.copy()
        shading[np.ix_(range(len(group)), np.flatnonzero(lit), SLOPES)] += tilt * halves
        model = model.with_shading(shading, samples, evidence, tilting)
    return Fitted(kind, model, sunny)


def _best_model(
    group: Group, wanted: Balance, evidence: Evidence, job: Job
) -> tuple[Balance, Model]:
    """Fit each model up to the wanted one to some of the samples, and choose by the others."""
    levelling, *stages, choosing = job.split(1, *[6] * ROUNDS * (wanted == Balance.LOCAL), 1)
    bands, sizes = len(evidence.bands), Sizes()
    trial, checking = zip(*map(split, batches(group.samples)))
    neutral = Model.neutral(group, bands)
    latest = neutral.with_shading(neutral.shading, trial, evidence, levelling)
    models = {Balance.NONE: neutral, Balance.GAIN_OFFSET: latest}
    for stage in stages:
        *steps, levelling = stage.split(*[2, 3] * bands, bands)
        if Balance.LOCAL in models:
            trial = tuple(map(latest.reweighed, trial))
        ratios = [latest.ratios(step.each(trial), band) for band, step in enumerate(steps[::2])]
        shading = solve_shading(group, ratios, sizes, steps[1::2])
        sizes = as_observed(group, shading)
        models[Balance.LOCAL] = latest = latest.with_shading(shading, trial, evidence, levelling)
    kind = _simplest_that_helps(group, models, checking, choosing)
    return kind, models[kind]


def _simplest_that_helps(
    group: Group, models: dict[Balance, Model], checking: Sequence[Batch], job: Job
) -> Balance:
    """Try each model on samples that it was not fitted to. They come simplest first."""
    best, least = Balance.NONE, None
    for kind, model in models.items():
        job.advance(1)
        misfits = np.concatenate([_misfits(model.corrected(b), b.weights) for b in checking])
        by_scene = np.bincount(group.pairs.ravel(), misfits.repeat(2), len(group))
        if least is None or (
            by_scene.sum() < least.sum() and (by_scene < (1 - LEAST_BENEFIT) * least).any()
        ):
            best, least = kind, by_scene
    return best


def _misfits(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each mean difference as a share of the brightness, so that darkening both gains nothing."""
    difference = weighted_sum(np.abs(values[0] - values[1]), weights[:, None])
    return (difference / (weighted_sum(np.abs(values).mean(0), weights[:, None]) + 1e-30)).mean(1)


def _ground(block: Block, model: Model, evidence: Evidence, job: Job) -> Ground:
    group, lit = model.group, evidence.lit
    scenes = [block.scenes[label] for label in group.labels]
    all_places, brightness = [], []
    for row, (places, values, side) in enumerate(job.map(_glance, scenes, portable=True)):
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
