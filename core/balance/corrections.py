"""Solving the corrections of a block, with some scenes held and some only following the others."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..overlap.batches import batches
from ..overlap.samples import Samples
from ..runtime.job import Job
from ..scenes.block import Block
from ..scenes.correction import Correction
from ..scenes.scene import Scene
from .evidence import CLIPPED, Evidence
from .group import groups_of
from .model import Balance, fit
from .roles import followers
from .water import Water, set_water_apart, with_water

#: Scenes that are not solved for, each with the correction that it has, or None if it has none.
Held = Mapping[int, "Correction | None"]

#: A correction smaller than this share of the values is no correction.
NEGLIGIBLE = 1e-6
#: Values darker than any sample keep this much of the share that the darkest sample keeps, and
#: never less than the second figure.
TOE, LEAST_TOE = 0.5, 0.05
#: Clipped areas are sought in at most this many cells across a scene, and get this `fade`.
CLIPPED_CELLS, WIDE_FADE = 256, 1.5


@dataclass
class Solution:
    """The corrections of the scenes that need one, and what the log should say of them."""

    corrections: dict[int, Correction] = field(default_factory=dict)
    #: The model that each solved scene got in the end.
    kinds: dict[int, Balance] = field(default_factory=dict)
    following: set[int] = field(default_factory=set)
    sunny: set[int] = field(default_factory=set)
    wet: set[int] = field(default_factory=set)


@dataclass(frozen=True)
class Solver:
    block: Block
    wanted: Balance
    evidence: Evidence
    #: Each label's say in the overall colour.
    supply: dict[int, float]
    #: The scenes that the user has left out of the statistics.
    ignored: Collection[int]

    def solve(self, samples: Sequence[Samples], held: Held, job: Job) -> Solution:
        """`samples` have all the block's bands. The result leaves out the held scenes."""
        # An ignored scene that is also held has nothing to give and nothing to take.
        absent = set(self.ignored) & set(held)
        samples = [pair for pair in samples if not {pair.first, pair.second} & absent]
        rest = [pair for pair in samples if not {pair.first, pair.second} & set(self.ignored)]
        usable = self.evidence.usable(rest, len(self.block.scenes))
        solution = Solution(following=followers(self.block, usable, self.supply, held))
        # Ignored scenes come last of all, so that they do not even change the followers.
        stages = [solution.following | set(self.ignored), set(self.ignored), set()]
        done = dict(held)
        for waiting, stage in zip(
            stages, job.split(5, bool(solution.following), bool(self.ignored))
        ):
            pairs = [
                _as_corrected(pair, done)
                for pair in samples
                if not {pair.first, pair.second} & waiting
                and (pair.first not in done or pair.second not in done)
            ]
            self._solve_stage(pairs, done, solution, stage)
            labels = (label for label in self.block.scenes if label not in waiting)
            done = {label: solution.corrections.get(label) for label in labels} | done
        return solution

    def _solve_stage(
        self, samples: Sequence[Samples], held: Collection[int], solution: Solution, job: Job
    ) -> None:
        block, evidence = self.block, self.evidence
        samples, waters = evidence.usable(samples, len(block.scenes)), dict[int, Water]()
        if evidence.lit.all():
            samples, waters = set_water_apart(block, samples, self.supply, held)
        groups = list(groups_of(block, samples, self.supply, held))
        *stages, fitting = job.split(*map(len, groups), sum(map(len, groups)) / 10)
        found = {}
        for group, stage in zip(groups, stages):
            kind, model, sunny = fit(block, group, self.wanted, evidence, stage)
            darkest, size = _ranges(len(group), group.samples)
            for row in np.flatnonzero(~group.held):
                label = group.labels[row]
                solution.kinds[label] = kind
                if model is None:
                    continue
                correction = model.correction(row, block.scenes[label].frame)
                change = np.abs(correction.gain - 1).max() + np.abs(correction.offset).max() / size
                if change > NEGLIGIBLE:
                    found[label] = self._finished(correction, darkest[row])
                    solution.sunny |= {label} if sunny else set()
        for label, water in waters.items():
            colour, gain = self._in_all_bands(water.colour, 0), self._in_all_bands(water.gain, 1)
            waters[label] = Water(colour, gain, water.texture)
        tasks = [(found[label], block.scenes[label], waters.get(label)) for label in found]
        solution.corrections.update(zip(found, fitting.map(_suited_to_scene, tasks, portable=True)))
        solution.wet.update(set(waters) & set(found))

    def _finished(self, correction: Correction, darkest: np.ndarray) -> Correction:
        """Give a correction its limits for dark and bright values, and all the block's bands."""
        gain, offset = correction.gain.min((1, 2)), correction.offset.min((1, 2))
        limited = self.evidence.lit & (offset < 0) & (darkest > 0)
        kept = TOE * (gain + offset / np.where(limited, darkest, 1))
        toe, white = np.where(limited, np.maximum(kept, LEAST_TOE * gain), 0), self.evidence.white
        return replace(
            correction,
            gain=self._in_all_bands(correction.gain, 1),
            offset=self._in_all_bands(correction.offset, 0),
            toe=self._in_all_bands(toe.astype("f"), 0) if toe.any() else None,
            white=self._in_all_bands(white, 0) if white.any() else None,
        )

    def _in_all_bands(self, values: np.ndarray, neutral: float) -> np.ndarray:
        whole = np.full((len(self.block.bands), *values.shape[1:]), neutral, values.dtype)
        whole[self.evidence.bands] = values
        return whole


def _suited_to_scene(task: tuple[Correction, Scene, Water | None]) -> Correction:
    """Add what depends on the whole scene: its water, and how its highlights fade to white."""
    correction, scene, water = task
    if water:
        correction = with_water(correction, scene, water)
    if correction.white is None:
        return correction
    factor = 1 << int(np.ceil(np.log2(max(np.sqrt(scene.frame.area) / CLIPPED_CELLS, 4))))
    visible = np.flatnonzero(correction.white)[:3]
    means = scene.cells(scene.frame.coarser(factor), factor)[visible]
    is_clipped = (means >= CLIPPED * correction.white[visible, None, None]).all(0).any()
    # Beside a clipped area lies nearly clipped ground, whose grain a short fade would magnify.
    return replace(correction, fade=WIDE_FADE) if is_clipped else correction


def between(weak: Correction | None, strong: Correction | None, share: float) -> Correction:
    """The correction that lies a share of the way from one to another. One of them may be None.

    If scenes agree under both sets of corrections, they also agree under this one.
    """
    known = [one for one in (strong, weak) if one]
    ones = np.ones(len(known[0].gain))
    first, second = (one or Correction.uniform(ones, 0 * ones) for one in (weak, strong))
    mixed = replace(
        next((one for one in known if one.water is not None), known[0]),
        gain=first.gain + np.float32(share) * (second.gain - first.gain),
        offset=first.offset + np.float32(share) * (second.offset - first.offset),
    )
    toes = [one.toe for one in known if one.toe is not None]
    mixed = replace(mixed, toe=np.max(toes, 0) * np.float32(TOE) if toes else None)
    if mixed.water is None:
        return mixed
    gains = [ones if one.water is None else one.water[1] for one in (first, second)]
    gain = gains[0] + share * (gains[1] - gains[0])
    return replace(mixed, water=np.array([mixed.water[0], gain], "f"))


def _as_corrected(pair: Samples, held: Held) -> Samples:
    """The samples as they are with the held scenes' corrections."""
    corrections = held.get(pair.first), held.get(pair.second)
    if not any(corrections):
        return pair
    values = [c.at(v, pair.places) if c else v for c, v in zip(corrections, pair.values)]
    return replace(pair, values=np.array(values, "f"))


def _ranges(count: int, samples: Sequence[Samples]) -> tuple[np.ndarray, float]:
    """Each scene's darkest sample, as (scenes, bands), and the usual size of the values."""
    darkest, size = np.full((count, samples[0].values.shape[1]), np.inf), 0.0
    for batch in batches(samples):
        trusted = (batch.values > 0) & (batch.weights > 0)[:, None]
        np.minimum.at(darkest, batch.scenes, np.where(trusted, batch.values, np.inf).min(-1))
        size += ((np.abs(batch.values).mean((0, 2)) * batch.own).sum(1) / batch.counts).sum()
    return darkest, size / len(samples) + 1e-30
