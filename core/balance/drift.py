"""Drift: a trend across the whole block, which overlaps cannot show and balancing must not add.

If every frame is brighter on the side away from the sun, making neighbours agree piles that slope
up across the block. Overlaps cannot tell such a slope from a run of exposures, because a tilt of
the whole mosaic leaves every overlap as it is. So the tilt is chosen by three witnesses:

- the frames' own gains, which should have no trend;
- the frames' mean slope, which is 0 unless the sun has shaded them;
- the ground, which is unlikely to slope in brightness if it is otherwise even.

Each witness is a few normal distributions of the tilt, since its own precision is not known.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ..overlap.agreement import moments, weighted_sum
from ..overlap.batches import Batch
from .group import Group

#: All sizes here are in log brightness, and slopes are per half frame.
#: How much the frames' own gains may scatter, and how steep and how likely a true run of them is.
GAIN_SCATTERS = np.array([0.02, 0.04, 0.06, 0.09, 0.13, 0.2, 0.4])
RUN, RUN_CHANCE = 0.1, 0.05
#: The slope that a weak and a strong sun give to a frame.
SUNS = np.array([0.08, 0.25])
#: Ground that looks even may still slope by this much over the block, with this chance.
GROUND_SLOPE, GROUND_SLOPE_CHANCE = 0.25, 0.1
#: The sun shades the bands differently by about this share of its whole effect.
TINT = 0.25
#: The chance of a sun slope, by what the overlaps show: no shading, some, or one that all share.
FLAT, SHADED, PATTERNED = 0.03, 0.4, 0.8
#: Less shading than this across an overlap is none.
LEAST_SHADING = 0.01

#: How much haze usually makes contrast differ from exposure, and how many standard errors high a
#: trend in that must be to count.
CONTRAST_SCATTER, SIGNIFICANCE = 0.05, 3


class Ground(NamedTuple):
    """A coarse picture of a group, with the corrections so far."""

    places: np.ndarray
    #: (bands, n), as logarithms.
    brightness: np.ndarray


class _Witness(NamedTuple):
    """Normal distributions of the tilt: log chances (n,), means (n, 2) and covariances."""

    chances: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    def __and__(self, other: _Witness) -> _Witness:
        """What both say together. Answers on which they disagree lose their chance."""
        mine, theirs = np.indices((len(self.chances), len(other.chances))).reshape(2, -1)
        own, both = self.covariances[mine], self.covariances[mine] + other.covariances[theirs]
        inverse, gap = np.linalg.inv(both), (other.means[theirs] - self.means[mine])[..., None]
        surprise = (gap * (inverse @ gap)).sum((1, 2)) + np.linalg.slogdet(both)[1]
        return _Witness(
            self.chances[mine] + other.chances[theirs] - surprise / 2,
            self.means[mine] + (own @ inverse @ gap)[..., 0],
            own @ inverse @ other.covariances[theirs],
        )

    def verdict(self) -> tuple[float, np.ndarray]:
        """The log of the whole chance, and the expected tilt."""
        whole = np.logaddexp.reduce(self.chances)
        return whole, np.exp(self.chances - whole) @ self.means


def find_tilt(
    group: Group,
    samples: Sequence[Batch],
    exposures: np.ndarray,
    slopes: np.ndarray,
    ground: Ground,
) -> tuple[np.ndarray, bool]:
    """The (bands, 2) log gain per pixel to add across the group, and whether the sun causes it.

    `exposures` are the (scenes, bands) log gains so far, and `slopes` the (scenes, bands, 2) slopes
    of the corrections so far, per pixel.
    """
    main = group.flights == np.bincount(group.flights, group.weights).argmax()
    unit = np.sqrt(group.halves[main][0].prod())
    centres, chance = group.centres / unit, _chance_of_sun(group, samples, main, unit)
    # The bands' mean decides whether there is sun. What each band adds to it is a tint.
    parts = np.eye(exposures.shape[1]) - 1 / exposures.shape[1]
    parts = np.r_[np.full((1, len(parts)), 1 / len(parts)), parts]
    tilts, sunny = [], 0.0
    for k, part in enumerate(parts):
        scale, own = TINT if k else 1, (part @ slopes[main]) * unit
        mean = np.average(own, 0, group.weights[main])
        others = _gains(group, centres, exposures @ part, scale) & _ground(
            ground.places / unit, part @ ground.brightness, scale
        )
        error = np.sqrt(np.square(own - mean).mean() / max(len(own) - 1, 1))
        without, plain = (_round(-mean, np.array([error])) & others).verdict()
        with_sun, lit = (_round(-mean, np.hypot(SUNS * scale, error)) & others).verdict()
        if k == 0 and chance:
            odds = np.clip(with_sun - without + np.log(chance / (1 - chance)), -50, 50)
            # A faint suspicion of sun must leave no tilt at all.
            sunny = np.clip((1 / (1 + np.exp(-odds)) - 0.3) / 0.3, 0, 1)
        tilts.append(plain + sunny * (lit - plain))
    return (tilts[0] + np.array(tilts[1:])) / unit, sunny > 0


def _round(mean: np.ndarray, sizes: np.ndarray) -> _Witness:
    """Equally likely distributions of these sizes, the same in every direction."""
    count = len(sizes)
    covariances = sizes[:, None, None] ** 2 * np.eye(2)
    return _Witness(np.full(count, -np.log(count)), np.tile(mean, (count, 1)), covariances)


def _gains(group: Group, centres: np.ndarray, gains: np.ndarray, scale: float) -> _Witness:
    """The tilt that leaves no trend in the gains within any flight."""
    trend, inverse, left, spare = _trend(group, centres, gains[:, None])
    scatters = GAIN_SCATTERS * scale
    chances = -spare * np.log(scatters) - left / (2 * scatters**2)
    covariances = scatters[:, None, None] ** 2 * inverse
    return _Witness(
        np.r_[chances + np.log(1 - RUN_CHANCE), chances + np.log(RUN_CHANCE)],
        np.tile(-trend.T, (2 * len(scatters), 1)),
        np.r_[covariances, covariances + (RUN * scale) ** 2 * np.eye(2)],
    )


def _ground(places: np.ndarray, brightness: np.ndarray, scale: float) -> _Witness:
    """The tilt that levels the ground. It counts only if the ground has no broad bends either."""
    if len(places) < 30:
        return _round(np.zeros(2), np.array([100.0]))
    places = places - places.mean(0)
    spread = places.T @ places / len(places) + 1e-6 * np.eye(2)
    whitening = np.linalg.inv(np.linalg.cholesky(spread))
    shapes = np.linalg.qr(_polynomials(places @ whitening.T / 2, 3))[0]
    bends = np.sqrt(np.square(brightness @ shapes[:, 3:]).mean() / len(places))
    # In a landscape, broader shapes are stronger. Where bends are strong, as on a coast, the ground
    # says nothing of the light, so the doubt grows faster than they do.
    doubt = 2.5 * bends + 50 * bends**2 / scale + 0.002 * scale
    inverse = np.linalg.inv(spread)
    slope = inverse @ places.T @ (brightness - brightness.mean()) / len(places)
    sizes = np.hypot(doubt, [0, GROUND_SLOPE * scale])
    chances = np.log([1 - GROUND_SLOPE_CHANCE, GROUND_SLOPE_CHANCE])
    return _Witness(chances, np.tile(-slope, (2, 1)), sizes[:, None, None] ** 2 * inverse)


def _chance_of_sun(group: Group, samples: Sequence[Batch], main: np.ndarray, unit: float) -> float:
    """How likely a flight is to have a sun slope, judged by the shading that its overlaps show.

    Flat scans and finished orthophotos show none. A vignette or a hot spot gives each overlap a
    slope that follows from the step between the two frames' centres.
    """
    inside = main[group.pairs].all(1)
    steps = np.diff(group.centres[group.pairs[inside]], axis=1)[:, 0] / unit
    # Scenes of one extent, such as several dates, cannot pile anything up.
    if not len(steps) or np.abs(steps).max() < 0.2:
        return 0
    equations = zip(*(_ratio_slopes(batch, unit) for batch in samples))
    spreads, sums = (np.concatenate(parts)[inside] for parts in equations)
    slopes = np.linalg.solve(spreads, sums[..., None])[..., 0]
    shading = (slopes * sums).sum(1)
    if np.median(shading) < LEAST_SHADING**2:
        return FLAT * (main.sum() > 2)
    if main.sum() == 2:
        # One overlap can show no pattern but a vignette: a slope up towards each frame's centre.
        along = (slopes[0] @ steps[0]) / (np.hypot(*slopes[0]) * np.hypot(*steps[0]))
        return SHADED if along > 0.9 else FLAT
    # Fit one 2 x 2 matrix that turns each step into its slope.
    normal = np.einsum("nik,nj,nl->ijkl", spreads, steps, steps).reshape(4, 4)
    target = (sums.T @ steps).ravel()
    explained = target @ np.linalg.lstsq(normal, target, rcond=0.02)[0] / shading.sum()
    return PATTERNED if explained > 0.5 + 0.5 / len(steps) else SHADED


def _ratio_slopes(batch: Batch, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """The normal equations for the slope of the two scenes' ratio across each overlap."""
    share = batch.weights / batch.weights.sum(1, float, keepdims=True)
    grey = batch.values.mean(2, dtype=float)
    grey /= weighted_sum(np.abs(grey), share)[..., None] + 1e-30
    means, spreads = (part[..., None] for part in moments(grey, share))
    # Match the contrast first, or haze would turn a slope of the ground into one of the ratio.
    contrast = spreads + 1e-3
    ratio = np.diff((grey - means) / contrast, axis=0)[0] * contrast.mean(0)
    places = (batch.places - share[:, None] @ batch.places) / unit
    weighted = places.swapaxes(1, 2) * share[:, None]
    return weighted @ places + 1e-6 * np.eye(2), weighted_sum(weighted, ratio[:, None])


def contrast_tilt(group: Group, gains: np.ndarray, exposures: np.ndarray) -> np.ndarray:
    """The (bands, 2) log contrast per pixel that ends the trend in gains beyond their exposures.

    The bright side of a frame is often just paler, from haze or hidden shadows, and has no more
    contrast than the dark side. Contrast then piles up where brightness no longer does. A trend
    that chance could explain is left alone.
    """
    bands, unit = gains.shape[1], np.median(group.halves)
    changes = np.log(gains) - exposures
    trend, inverse, left, spare = _trend(group, group.centres / unit, changes)
    if group.held.any() or spare < 0:
        return np.zeros((bands, 2))
    # With few scenes, the scatter that they show is eked out with the usual one.
    scatter = (left.mean() + 2 * CONTRAST_SCATTER**2) / (spare + 2)
    sureness, directions = np.linalg.eigh(np.linalg.inv(inverse))
    along = directions.T @ trend
    chance = SIGNIFICANCE**2 * scatter / (sureness * np.square(along.mean(1)) + 1e-30)
    return -(directions @ (along * (1 - np.minimum(chance, 1) ** 2)[:, None])).T / unit


def _trend(
    group: Group, centres: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Fit a slope to each column of (scenes, n) values. Each flight has its own mean.

    Returns the (2, n) slopes, their covariance if the values scatter by 1, the sums of squares
    that are left, and the degrees of freedom.
    """
    say = (group.weights / np.median(group.weights)).clip(0, 1)
    table, totals = np.c_[centres, values], np.bincount(group.flights, say)
    for column in table.T:
        column -= (np.bincount(group.flights, column * say) / totals)[group.flights]
    places, values = np.hsplit(table * np.sqrt(say)[:, None], [2])
    # The small term makes the slope across a single strip unsure, and not undefined.
    inverse = np.linalg.inv(places.T @ places + 1e-6 * np.eye(2))
    trend = inverse @ places.T @ values
    return trend, inverse, np.square(values - places @ trend).sum(0), len(group) - len(totals) - 2


def _polynomials(places: np.ndarray, degree: int) -> np.ndarray:
    """(n, terms) at places from about -1 to 1, in order of degree."""
    across, down = (legvander(axis, degree) for axis in places.T)
    return np.stack(
        [across[:, i] * down[:, n - i] for n in range(degree + 1) for i in range(n + 1)], 1
    )
