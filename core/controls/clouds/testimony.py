"""What another scene, a witness, says about each cell of a scene that is known to have clouds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .comparing import Comparison, ramps
from .matching import AGREEING, detail, likeness, local_mean, mixed


class Votes(NamedTuple):
    """Masks of where the scene is each of these, by its own doing."""

    #: Whiter than the witness: perhaps, plainly, and by more than any change of crop.
    hazy: np.ndarray
    bright: np.ndarray
    thick: np.ndarray
    #: Hazier than the usual ground.
    pale: np.ndarray
    #: Darker than the witness: perhaps, and plainly.
    dim: np.ndarray
    dark: np.ndarray
    #: On a gradual slope of haze, or of shade.
    soft_haze: np.ndarray
    soft_shade: np.ndarray
    #: Showing the same ground as the witness.
    cleared: np.ndarray
    #: Seen by a witness at all, and by one that has no clouds itself.
    seen: np.ndarray
    seen_clear: np.ndarray


#: A witness that clears a cell votes against this many of the fields of `Votes`, from the first.
CHARGES = Votes._fields.index("cleared")


def testimony(pair: Comparison, cloudy: bool) -> Votes:
    """If the witness is not `cloudy` itself, every difference is held against the scene."""
    matched, known = pair.match, pair.known
    changes = pair.hazier + matched.veil, pair.whiter + matched.veil, pair.darker, pair.lost
    hazier, whiter, darker, lost = local_mean(np.array(changes), known, 3) * known
    ours = our_haze = known
    if cloudy:
        ours, our_haze = known & (pair.blame > 0.5), known & (pair.haze_blame > 0.5)
    glow = (pair.hazes[0] - mixed(matched.weights, matched.level) + matched.veil) / matched.contrast
    white = ours & (whiter > pair.threshold(3.5, 0.1))
    bright = white | our_haze & (hazier > pair.haze_threshold(3, 0.06))
    hazy = our_haze & (hazier > pair.haze_threshold(1.5, 0.025))
    thick = our_haze & (hazier > 0.45 * matched.contrast) & (glow > 0.45)
    same = known & (np.abs(hazier) < pair.haze_threshold(1.5, 0.025)) & (np.abs(darker) < 0.1)
    if cloudy:
        # Cloud in both looks the same too, but does not have the same detail.
        same &= likeness(detail(np.array(pair.greys), known))[0] > AGREEING
    return Votes(
        hazy=bright | hazy | ours & (whiter > pair.threshold(2, 0.04)),
        bright=bright,
        thick=thick | white & (glow > 0.7),
        pale=our_haze & (glow > 0.1),
        dim=ours & (darker > 0.12) & (lost > pair.threshold(1, 0.015)),
        dark=ours & (darker > 0.28) & (lost > pair.threshold(1.5, 0.03)),
        soft_haze=_gradual(pair.hazier, known, pair.haze_threshold(0.25, 0.008)),
        soft_shade=_gradual(pair.logs[0] - pair.logs[1], known, 0.04),
        cleared=same,
        seen=known,
        seen_clear=known & (not cloudy),
    )


def _gradual(change: np.ndarray, known: np.ndarray, least: float) -> np.ndarray:
    lasting, steepest = ramps(change, known)
    return (lasting > least) & (lasting > 0.25 * steepest)
