"""Finding where one band lies on the reference band, from coarse to fine.

Reduced copies give a shift, turn and scale. Then, at each level of the pyramid, windows on a
lattice are matched with the band as the fit so far bends it, and the fit is made again. Only those
windows are read, so neither memory nor the time to match grows with the image.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...runtime.job import checkpoint
from ..features.view import View
from ..projective import scaling, zoom
from ..resampling import Pose
from .edges import RADIUS, RIM, TAPER, best_shift, peaks
from .mesh import Ties, fit_matrix, fit_tin, lattice

#: The first search works on at most this many cells, and tries these turns (degrees) and scales.
SEARCH_CELLS = 16_000
TURNS, SCALES = (0, -3, 3, -6, 6), (1, 0.95, 1.05, 0.9, 1.1)
#: Windows are at least this many cells apart, and there are at most about this many.
SPACING, MOST_WINDOWS = 8, 4_000
#: How far a window is sought, in cells.
REACH = 5
#: A level is matched again while that gives this many times more ties, as the fit spreads outward.
GROWTH, MOST_PASSES = 1.02, 10
#: Unrelated windows seldom correlate this well.
LEAST_CORRELATION = 0.25
#: A level is believed if this many of its windows match, and this share of those with data.
FEWEST_TIES, LEAST_SHARE = 20, 0.15
#: The ties of the level before still count this much, where a finer level finds none.
EARLIER = 0.05
BATCH = 256


class Placed(NamedTuple):
    """A band, and its way to the reference's pixels."""

    view: View
    pose: Pose

    def level(self, factor: int) -> int:
        """Its own level that is most like this one of the reference."""
        return self.view.nearest_factor(factor / zoom(self.pose.matrix, self.view.centre))


class Alignment(NamedTuple):
    """A band's way to the reference, and its tie points' distances in the reference's pixels."""

    pose: Pose
    #: The same with its TIN, even if the user wants none, to guide other bands.
    bent: Pose
    before: np.ndarray
    after: np.ndarray
    #: The share of the windows with data that matched.
    share: float
    #: The side of the finest cells in which the bands still matched, in the band's own pixels.
    cell: int


def align(
    reference: View, guide: Placed, band: Placed, max_offset: float, bend: bool
) -> Alignment | None:
    """Improve a band's rough place, by matching it with the reference or a band that lies on it.

    None if the two do not match. Without `bend` there is no TIN.
    """
    view, start = band
    if min(*reference.shape, *view.shape) < 2 * RADIUS:
        return None
    pose = Pose(_first_guess(reference, guide, band, max_offset))
    # Cells finer than the band's own pixels would show nothing more.
    finest = reference.nearest_factor(zoom(start.matrix, view.centre))
    coarsest = max(reference.factor_for(SEARCH_CELLS), finest)
    found, earlier = None, None
    for factor in sorted((f for f in reference.levels if finest <= f <= coarsest), reverse=True):
        spacing = max(SPACING * factor, (np.prod(reference.shape) / MOST_WINDOWS) ** 0.5)
        nodes = lattice(reference.shape, spacing)
        trial, ties, share = _fitted(guide, Placed(view, pose), nodes, factor, earlier)
        if len(ties.here) >= FEWEST_TIES and share >= LEAST_SHARE:
            pose, earlier = trial, ties._replace(weights=EARLIER * ties.weights)
            final = pose if bend else Pose(pose.matrix)
            errors = ties.errors(start), ties.errors(final)
            found = Alignment(final, pose, *errors, share, factor // finest)
    return found


def _first_guess(reference: View, guide: Placed, band: Placed, max_offset: float) -> np.ndarray:
    factor = reference.factor_for(SEARCH_CELLS)
    shape = reference.levels[factor].frame.shape
    centres = (np.indices(shape)[::-1].reshape(2, -1).T + 0.5) * factor

    def seen(one: Placed) -> np.ndarray:
        return one.view.sample(one.level(factor), *one.pose.backward(centres).T).reshape(shape)

    ours, about, guesses = seen(guide), scaling(1, *reference.centre), []
    for change in np.outer(SCALES, np.exp(1j * np.radians(TURNS))).ravel():
        checkpoint()
        turn = np.array([[change.real, -change.imag, 0], [change.imag, change.real, 0], [0, 0, 1]])
        matrix = about @ turn @ np.linalg.inv(about) @ band.pose.matrix
        shift, score = best_shift(ours, seen(Placed(band.view, Pose(matrix))), max_offset / factor)
        guesses.append((score, scaling(1, *-shift * factor) @ matrix))
    return max(guesses, key=lambda guess: guess[0])[1]


def _fitted(
    guide: Placed, band: Placed, nodes: np.ndarray, factor: int, earlier: Ties | None
) -> tuple[Pose, Ties, float]:
    """Match and fit in turn at one level. Returns the last pose, ties, and share that matched."""
    count = 0
    for _ in range(MOST_PASSES):
        ties, share = _tracked(guide, band, nodes.reshape(-1, 2), factor)
        if len(ties.here) < FEWEST_TIES:
            break
        every = ties.plus(earlier) if earlier else ties
        matrix = fit_matrix(every, band.pose.matrix, band.view.radius)
        band = Placed(band.view, Pose(matrix, fit_tin(every, matrix, nodes)))
        if len(ties.here) < GROWTH * count:
            break
        count = len(ties.here)
    return band.pose, ties, share


def _tracked(guide: Placed, band: Placed, points: np.ndarray, factor: int) -> tuple[Ties, float]:
    """The ties near some points of the reference, and the share of the windows that gave one."""
    centres, found = (points // factor + 0.5) * factor, []
    for first in range(0, len(centres), BATCH):
        checkpoint()
        part = centres[first : first + BATCH]
        windows = _chips(guide, part, factor, RADIUS + RIM)
        found.append(peaks(windows, _chips(band, part, factor, RADIUS + RIM + REACH)))
    middles, shifts, correlations, sharpness = map(np.concatenate, zip(*found))
    good = np.nan_to_num(correlations) >= LEAST_CORRELATION
    places, steps = _axes(band.pose, centres, factor)
    there = places + np.einsum("nij,nj->ni", steps, middles + shifts)
    # Chance alone gives a little correlation, which must not count.
    weights = sharpness * ((correlations - 0.2) / (1.1 - correlations))[:, None, None]
    columns = centres + middles * factor, there, weights, np.full(len(centres), factor)
    share = good.sum() / max(np.isfinite(correlations).sum(), 1)
    return Ties(*(column[good] for column in columns)), share


def _axes(pose: Pose, centres: np.ndarray, factor: int) -> tuple[np.ndarray, np.ndarray]:
    """Where windows lie in a band, and as columns, what one cell across and one down are there."""
    ways = TAPER * factor * np.eye(2)
    spans = [pose.backward(centres + way) - pose.backward(centres - way) for way in ways]
    return pose.backward(centres), np.stack(spans, 2) / (2 * TAPER)


def _chips(band: Placed, centres: np.ndarray, factor: int, radius: int) -> np.ndarray:
    """A band in the square of cells around each of these points of the reference."""
    places, steps = _axes(band.pose, centres, factor)
    line = np.arange(-radius, radius + 1.0)
    x, y = (
        (places[:, k, None] + steps[:, k, 1:] * line)[..., None] + steps[:, k, :1, None] * line
        for k in range(2)
    )
    return band.view.sample(band.level(factor), x, y)
