"""How the clear ground of two scenes compares, found although much of it may be under cloud.

Cloud hides the ground's fine detail, so the places where the two scenes' detail agrees show ground
in both. Gains and offsets are fitted there, and then refined on all that fits them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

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


def match(first: np.ndarray, second: np.ndarray, known: np.ndarray) -> tuple[Match, Match]:
    """Match two (bands, rows, columns) arrays where both are `known`, from either side."""
    details = [detail(values.mean(0), known) for values in (first, second)]
    alike, *strengths = likeness(*details)
    places = _sample(known)
    sampled = alike.ravel()[places]
    related = (sampled > AGREEING).mean() > BY_CHANCE
    a, b = (values.reshape(len(values), -1) for values in (first, second))
    # Of what agrees take the best, which chance and thin cloud reach least often.
    best = np.median(sampled[sampled > AGREEING]) if related else 1
    ground = _sample(known & (alike >= min(best, _percentiles(sampled, 97)[0], SURE)))
    white = _burnt_out(a[:, places]) - _burnt_out(b[:, places])
    ratios = ((strengths[0] + TINY) / (strengths[1] + TINY)).ravel().clip(1e-6, 1e6)
    gain, usual = float(np.median(ratios[ground])), float(np.median(ratios[places]))
    if white > BURNT_OUT or _is_overcast(a[:, places], b[:, places], min(gain, usual), related):
        found = _as_they_are(b[:, places])
        return found._replace(overcast=True), found
    if -white > BURNT_OUT or _is_overcast(
        b[:, places], a[:, places], 1 / max(gain, usual), related
    ):
        found = _as_they_are(a[:, places])
        return found, found._replace(overcast=True)
    a, b, all_a, all_b = a[:, ground], b[:, ground], a[:, places], b[:, places]
    # Scenes of one product often need no gain, and then even a few clear places will show it.
    fits = [_fit(a, b, gain), _fit(a, b, 1.0)]
    gains, offsets, _ = min(fits, key=lambda fit: fit[2])
    return (
        _described(gains, offsets, a, b, all_a, all_b),
        _described(1 / gains, -offsets / gains, b, a, all_b, all_a),
    )


def local_mean(values: np.ndarray, where: np.ndarray, size: int) -> np.ndarray:
    """The mean over a square of the cells that are in `where`, or 0 if there are none."""
    weights = ndimage.uniform_filter(where.astype(np.float32), size)
    sums = ndimage.uniform_filter(np.where(where, values, np.float32(0)), size)
    return np.where(weights > 0.1 / size**2, sums / np.maximum(weights, np.float32(1e-6)), 0)


def detail(grey: np.ndarray, known: np.ndarray) -> np.ndarray:
    return (grey - local_mean(grey, known, 3)) * known


def likeness(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The local correlation of two scenes' detail, and the local strength of each."""
    a, b = (np.sqrt(ndimage.uniform_filter(x * x, 7).clip(0)) for x in (first, second))
    return ndimage.uniform_filter(first * second, 7) / (a * b + TINY), a, b


def _sample(where: np.ndarray) -> np.ndarray:
    places = np.flatnonzero(where)
    if len(places) <= MOST_SAMPLES:
        return places
    # Steps of the golden ratio spread evenly, and cannot fall in step with the rows.
    return places[(np.arange(MOST_SAMPLES) * 0.6180339887 % 1 * len(places)).astype(int)]


def _percentiles(values: np.ndarray, *percents: float) -> list[float]:
    """As np.percentile, whose preparations take longer than sorting so few values."""
    ranked, last = np.sort(values), len(values) - 1
    places = (divmod(percent * last / 100, 1) for percent in percents)
    return [
        (1 - part) * float(ranked[int(k)]) + part * float(ranked[min(int(k) + 1, last)])
        for k, part in places
    ]


def _contrast(values: np.ndarray) -> float:
    dark, usual, bright = _percentiles(values.mean(0), 2, 50, 98)
    return float(max(bright - dark, LEAST_CONTRAST * abs(usual), TINY))


def _burnt_out(values: np.ndarray) -> float:
    """The share of (bands, places) that is stuck at the highest value, if anything is lower."""
    highest = values.max()
    return float((values >= 0.99 * highest).any(0).mean()) * bool(values.min() < 0.9 * highest)


def _is_overcast(own: np.ndarray, other: np.ndarray, rough: float, related: bool) -> bool:
    """Far brighter in every band, yet with little detail: `rough` times the other scene's.

    A higher gain would raise the detail too, and a blurred scene would keep the broad pattern.
    """
    if related and rough > 0.4:
        return False
    levels = np.median(own, 1), np.median(other, 1)
    a, b = (values.mean(0, float) - values.mean() for values in (own, other))
    return bool(
        rough * levels[1].mean() < 0.6 * levels[0].mean()
        and (a * b).sum() < max(0.4 * (b * b).sum(), 0.3 * np.sqrt((a * a).sum() * (b * b).sum()))
        and whiteness(levels[0] - levels[1]) > 0.6 * _contrast(other)
    )


def whiteness(excess: np.ndarray) -> np.ndarray:
    """What all bands gain. Cloud brightens them all, and a change of crop only some.

    With more than three bands the lowest are passed over, as ground can outshine cloud in the
    infrared.
    """
    passed = max(len(excess) - 2, 0) // 2
    return np.partition(excess, passed, 0)[passed] if passed else excess.min(0)


def _as_they_are(clear: np.ndarray) -> Match:
    ones, contrast = np.ones(len(clear), np.float32), _contrast(clear)
    level, noise = np.median(clear, 1), 0.03 * contrast
    return Match(ones, 0 * ones, level, contrast, noise, 0, ones / len(ones), noise)


def _densest(values: np.ndarray, share: float) -> np.ndarray:
    """The positions of the values in the shortest interval that holds this share of them."""
    order, count = np.argsort(values, kind="stable"), max(int(share * len(values)), 1)
    ranked = values[order]
    start = int(np.argmin(ranked[count - 1 :] - ranked[: len(ranked) - count + 1]))
    return order[start : start + count]


def _fit(own: np.ndarray, other: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Each band's gain and offset, and the misfit, from likely ground and a guess at the gain."""
    gain = np.full(len(own), scale, np.float32)
    for _ in range(2):
        best = _densest((own - gain[:, None] * other).mean(0), 0.5)
        a, b = own[:, best], other[:, best]
        spreads = (a.std(1) + TINY) / (b.std(1) + TINY)
        # Seasons change one band's spread more than a gain would, so go only part of the way.
        gain = (scale * (spreads / scale).clip(0.5, 2) ** 0.7).astype(np.float32)
    mapped = gain[:, None] * b
    misfit = (a - mapped).mean(0).std() / (min(a.mean(0).std(), mapped.mean(0).std()) + TINY)
    return gain, (a - mapped).mean(1), float(misfit)


def _described(gain: np.ndarray, offset: np.ndarray, *samples: np.ndarray) -> Match:
    """`samples` are the scene's and the other's likely ground, and then all of each."""
    own, other, all_own, all_other = samples
    other, all_other = (gain[:, None] * values + offset[:, None] for values in (other, all_other))
    ground = other[:, _densest((own - other).mean(0), 0.6)]
    # Cloud only widens the range of a scene, so the narrower range is nearer the ground's.
    widest = min(_contrast(all_own), _contrast(all_other))
    darker = np.minimum(all_own.mean(0), all_other.mean(0))
    narrowest = float(np.ptp(_percentiles(darker, 2, 80)))
    contrast, excess = min(widest, 1.5 * max(_contrast(ground), narrowest)), all_own - all_other
    level = np.median(ground, 1)
    weights = _haze_weights(np.hstack([excess, ground - level[:, None]]), contrast)
    noises = (_spread(x) for x in ((own - other).mean(0), mixed(weights, own - other)))
    noise, haze_noise = (max(value, 0.01 * contrast) for value in noises)
    dark = min(_percentiles(all_other.mean(0), 1)[0], level.mean())
    black = float(dark - max(0.4 * (level.mean() - dark), 0.1 * contrast))
    veil = 0.0
    if haze_noise > VEILED * contrast:
        # The gaps in the haze show how thick it is. It cannot exceed what the scene gained in all.
        gaps = -_percentiles(mixed(weights, excess), 4)[0]
        veil = max(float(min(gaps, mixed(weights, level - (level - offset) / gain))), 0)
    return Match(gain, offset, level, contrast, noise, black, weights, haze_noise, veil)


def mixed(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.einsum("b,b...->...", weights, values)


def _spread(values: np.ndarray) -> float:
    """The deviation of the values' peak, whatever lies to one side of it."""
    return float(np.ptp(values[_densest(values, 0.5)])) / 1.35


def _haze_weights(excess: np.ndarray, contrast: float) -> np.ndarray:
    """The weights that sum to 1 and give the differences the least variance.

    Cloud adds about the same to every band, so it passes any such weights and does not sway them.
    Over farmland they come out near twice blue less red, whatever the order of the bands.
    """
    size = np.sqrt(np.square(excess).mean(0))
    # The largest differences are cloud, which would drown what the ground has to say.
    limited = (excess * (size < 0.8 * contrast) / np.maximum(size, 0.3 * contrast)).astype(float)
    moments = np.einsum("an,bn->ab", limited, limited) / limited.shape[1]
    # Without this, the weights would grow large to cancel the last of the differences.
    moments += np.eye(len(moments)) * (STEADYING * moments.diagonal().mean() + 1e-6)
    weights = np.linalg.solve(moments, np.ones(len(moments)))
    return (weights / weights.sum()).astype(np.float32)
