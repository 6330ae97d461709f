"""How the clear ground of two scenes compares, found although much of it may be under cloud.

Cloud hides the ground's fine detail, so the places where the two scenes' detail agrees show ground
in both. Gains and offsets are fitted there, and then refined on all that fits them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...overlap.boxes import box_mean
from ...overlap.ranks import median, percentiles

#: Detail agrees where its correlation is above this, and chance gives that in a few places in 100.
AGREEING, SURE, BY_CHANCE = 0.65, 0.85, 0.04
MOST_SAMPLES = 3000
#: Even plain ground counts as having this contrast, as a share of its brightness.
LEAST_CONTRAST = 0.15
STEADYING = 0.01
#: Clear ground never differs in haze by this share of its contrast.
VEILED = 0.1
#: A scene that is clipped to white over this much more of the overlap cannot be matched.
BURNT_OUT = 0.5
TINY = 1e-20


class Match(NamedTuple):
    """Takes another scene's values to a scene's own. All but `gain` is in the scene's own units."""

    gain: np.ndarray
    offset: np.ndarray
    #: Each band's usual value on clear ground.
    level: np.ndarray
    #: The range of the clear ground's brightness, from dark to bright.
    contrast: float
    #: How much the two scenes differ on clear ground.
    noise: float
    #: A brightness below the darkest ground, from which shadows are measured.
    black: float
    #: The mix of bands that shows haze best: white passes whole, and the ground's changes least.
    weights: np.ndarray
    #: How much that mix differs on clear ground.
    haze_noise: float
    #: Where haze covers most of the scene, it is taken for ground. This is how thick that haze is.
    veil: float = 0
    #: The scene shows no ground, or next to none, so its values were taken as they are.
    overcast: bool = False

    def apply(self, other: np.ndarray) -> np.ndarray:
        return other * self.gain[:, None, None] + self.offset[:, None, None]


def match(both: np.ndarray, known: np.ndarray) -> tuple[Match, Match]:
    """Match (2, bands, rows, columns) where both scenes are `known`, from either side."""
    alike, strengths = likeness(detail(_mean(both, 1), known))
    places = _sample(known)
    sampled = alike.take(places)
    agreeing = sampled[sampled > AGREEING]
    related = len(agreeing) / len(sampled) > BY_CHANCE
    # Of what agrees take the best, which chance and thin cloud reach least often.
    best = median(agreeing) if related else 1
    ground = _sample(known & (alike >= min(best, percentiles(sampled, 97).item(), SURE)))
    both = both.reshape(*both.shape[:2], -1)
    likely, (a, b) = both.take(ground, -1), (everywhere := both.take(places, -1))
    white = _burnt_out(a) - _burnt_out(b)
    ratios = (strengths[0] + TINY) / (strengths[1] + TINY)
    ratios = np.minimum(np.maximum(ratios, 1e-6), 1e6)
    gain, usual = float(median(ratios.take(ground))), float(median(ratios.take(places)))
    if white > BURNT_OUT or _is_overcast(a, b, min(gain, usual), related):
        found = _as_they_are(b)
        return found._replace(overcast=True), found
    if -white > BURNT_OUT or _is_overcast(b, a, 1 / max(gain, usual), related):
        found = _as_they_are(a)
        return found, found._replace(overcast=True)
    # Scenes of one product often need no gain, and then even a few clear places will show it.
    gains, offsets, _ = min(_fit(likely, gain), _fit(likely, 1.0), key=lambda fit: fit[2])
    gains, offsets = np.array([gains, 1 / gains]), np.array([offsets, -offsets / gains])
    ours, theirs = _described(gains, offsets, likely, everywhere)
    return ours, theirs


def local_mean(values: np.ndarray, where: np.ndarray, size: int) -> np.ndarray:
    """The mean over a square of the cells that are in `where`, or 0 if there are none.

    `values` may be a stack of planes.
    """
    weights = box_mean(where.astype(np.float32), size)
    sums = box_mean(np.where(where, values, np.float32(0)), size)
    return np.where(weights > 0.1 / size**2, sums / np.maximum(weights, np.float32(1e-6)), 0)


def detail(greys: np.ndarray, known: np.ndarray) -> np.ndarray:
    return (greys - local_mean(greys, known, 3)) * known


def likeness(details: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The local correlation of two scenes' detail, and the local strength of each."""
    products = box_mean(details[[0, 1, 0]] * details[[0, 1, 1]], 7)
    strengths = np.sqrt(np.maximum(products[:2], 0))
    return products[2] / (strengths[0] * strengths[1] + TINY), strengths


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    """As the method, whose checks take longer than adding so few values."""
    return np.add.reduce(values, axis) / values.dtype.type(values.shape[axis])


def _deviation(values: np.ndarray) -> np.ndarray:
    """The standard deviation along the last axis."""
    return np.sqrt(_mean(np.square(values - _mean(values, -1)[..., None]), -1))


def _sample(where: np.ndarray) -> np.ndarray:
    places = np.flatnonzero(where)
    if len(places) <= MOST_SAMPLES:
        return places
    # Steps of the golden ratio spread evenly, and cannot fall in step with the rows.
    return places[(np.arange(MOST_SAMPLES) * 0.6180339887 % 1 * len(places)).astype(int)]


def _contrast(grey: np.ndarray) -> np.ndarray:
    return _range(*percentiles(grey, 2, 50, 98).T)


def _range(dark: np.ndarray, usual: np.ndarray, bright: np.ndarray) -> np.ndarray:
    return np.maximum(np.maximum(bright - dark, LEAST_CONTRAST * np.abs(usual)), TINY)


def _burnt_out(values: np.ndarray) -> float:
    """The share of (bands, places) that is stuck at the highest value, if anything is lower."""
    highest = values.max()
    stuck = np.count_nonzero((values >= 0.99 * highest).any(0))
    return stuck / values.shape[1] * bool(values.min() < 0.9 * highest)


def _is_overcast(own: np.ndarray, other: np.ndarray, rough: float, related: bool) -> bool:
    """Far brighter in every band, yet with little detail: `rough` times the other scene's.

    A higher gain would raise the detail too, and a blurred scene would keep the broad pattern.
    """
    if related and rough > 0.4:
        return False
    levels = median(own), median(other)
    a, b = (values.mean(0, float) - values.mean() for values in (own, other))
    return bool(
        rough * levels[1].mean() < 0.6 * levels[0].mean()
        and (a * b).sum() < max(0.4 * (b * b).sum(), 0.3 * np.sqrt((a * a).sum() * (b * b).sum()))
        and whiteness(levels[0] - levels[1]) > 0.6 * _contrast(_mean(other, 0))
    )


def whiteness(excess: np.ndarray) -> np.ndarray:
    """What all bands gain. Cloud brightens them all, and a change of crop only some.

    With more than three bands the lowest are passed over, as ground can outshine cloud in the
    infrared.
    """
    passed = max(len(excess) - 2, 0) // 2
    return np.partition(excess, passed, 0)[passed] if passed else excess.min(0)


def _as_they_are(clear: np.ndarray) -> Match:
    ones, contrast = np.ones(len(clear), np.float32), float(_contrast(_mean(clear, 0)))
    level, noise = median(clear), 0.03 * contrast
    return Match(ones, 0 * ones, level, contrast, noise, 0, ones / len(ones), noise)


def _densest(values: np.ndarray, share: float) -> np.ndarray:
    """The positions of the values in the shortest interval that holds this share of them."""
    order = values.argsort(kind="stable")
    widths = _widths(values[order], share)
    return order[widths.argmin() :][: len(values) + 1 - len(widths)]


def _widths(ranked: np.ndarray, share: float) -> np.ndarray:
    """Of each interval that holds this share of the sorted values, along the last axis."""
    count = max(int(share * ranked.shape[-1]), 1)
    return ranked[..., count - 1 :] - ranked[..., : ranked.shape[-1] - count + 1]


def _fit(likely: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Each band's gain and offset, and the misfit, from likely ground and a guess at the gain."""
    own, other = likely
    gain = np.full(len(own), scale, np.float32)
    for _ in range(2):
        best = likely.take(_densest(_mean(own - gain[:, None] * other, 0), 0.5), -1)
        spreads = _deviation(best) + TINY
        # Seasons change one band's spread more than a gain would, so go only part of the way.
        change = np.minimum(np.maximum(spreads[0] / spreads[1] / scale, 0.5), 2)
        gain = (scale * change**0.7).astype(np.float32)
    mapped = gain[:, None] * best[1]
    left = best[0] - mapped
    misfit, *spreads = _deviation(_mean(np.array([left, best[0], mapped]), 1)).tolist()
    return gain, _mean(left, 1), misfit / (min(spreads) + TINY)


def _described(
    gains: np.ndarray, offsets: np.ndarray, likely: np.ndarray, everywhere: np.ndarray
) -> list[Match]:
    """Both sides at once: each array has a row for each. The last two are the scenes' samples."""
    others, all_others = (
        gains[..., None] * values[::-1] + offsets[..., None] for values in (likely, everywhere)
    )
    misses, excess = likely - others, everywhere - all_others
    grey_misses = _mean(misses, 1)
    ground = np.array([one.take(_densest(miss, 0.6), 1) for one, miss in zip(others, grey_misses)])
    levels = median(ground)
    contrasts, darks = _contrasts(_mean(everywhere, 1), _mean(all_others, 1), _mean(ground, 1))
    weights = _haze_weights(np.concatenate([excess, ground - levels[..., None]], -1), contrasts)
    haze_misses = np.einsum("sb,sbn->sn", weights, misses)
    # The deviation of the differences' peak, whatever lies to one side of it.
    peaks = _widths(np.sort([grey_misses, haze_misses]), 0.5).min(-1).astype(float) / 1.35
    noises, matches = np.maximum(peaks, 0.01 * contrasts).T.tolist(), []
    for side, (gain, offset, level, mix) in enumerate(zip(gains, offsets, levels, weights)):
        (noise, haze_noise), contrast = noises[side], float(contrasts[side])
        usual, veil = float(_mean(level, 0)), 0.0
        dark = min(float(darks[side]), usual)
        black = dark - max(0.4 * (usual - dark), 0.1 * contrast)
        if haze_noise > VEILED * contrast:
            # The gaps in the haze show how thick it is. It cannot exceed what the scene gained.
            gaps = -percentiles(mixed(mix, excess[side]), 4).item()
            veil = max(float(min(gaps, mixed(mix, level - (level - offset) / gain))), 0)
        matches.append(Match(gain, offset, level, contrast, noise, black, mix, haze_noise, veil))
    return matches


def _contrasts(
    own: np.ndarray, other: np.ndarray, ground: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each side, the ground's contrast and the other scene's darkest values, from greys."""
    darks, *others = percentiles(other, 1, 2, 50, 98).T
    # Cloud only widens the range of a scene, so the narrower range is nearer the ground's.
    widest = np.minimum(_contrast(own), _range(*others))
    low, high = percentiles(np.minimum(own, other), 2, 80).T
    return np.minimum(widest, 1.5 * np.maximum(_contrast(ground), high - low)), darks


def mixed(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.einsum("b,b...->...", weights, values)


def _haze_weights(excess: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    """For each side, the weights that sum to 1 and give the differences the least variance.

    Cloud adds about the same to every band, so it passes any such weights and does not sway them.
    Over farmland they come out near twice blue less red, whatever the order of the bands.
    """
    size, bands = np.sqrt(_mean(np.square(excess), 1)), excess.shape[1]
    most, least = ((share * contrasts[:, None]).astype(np.float32) for share in (0.8, 0.3))
    # The largest differences are cloud, which would drown what the ground has to say.
    limited = (excess / np.where(size < most, np.maximum(size, least), np.inf)[:, None]).astype(
        float
    )
    moments = limited @ limited.swapaxes(1, 2) / limited.shape[2]
    # Without this, the weights would grow large to cancel the last of the differences.
    steadying = STEADYING * moments.trace(0, 1, 2) / bands + 1e-6
    moments += np.eye(bands) * steadying[:, None, None]
    weights = np.linalg.solve(moments, np.ones((len(moments), bands, 1)))[..., 0]
    return (weights / weights.sum(1, keepdims=True)).astype(np.float32)
