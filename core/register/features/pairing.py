"""Matching two views' features to make a link: their rough transform and first tie points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import spatial

from ...runtime.job import checkpoint
from ..ambiguity import RADIUS, witnesses
from ..grey import project
from ..projective import fit_projective, is_believable, misses, robust_fit, scaling, zoom
from .detection import Features
from .view import View

#: A match's descriptor distance must be below this share of the runner-up's (Lowe's ratio test).
RATIO = 0.85
#: A runner-up this close is a twin, such as the next window, however good the match.
TWIN = 0.24
#: With this share of twins, the alignment must be proved by something that occurs only once.
REPETITIVE = 0.12
#: That proof is sought on at most this many pixels.
WITNESS_PIXELS = 350_000
FEWEST_TIES = 10
#: How far a tie may miss the pair's transform, as a share of the view's radius.
TOLERANCE = 0.005
#: How far a tie on something tall may miss it, and how unlike a guided match may be.
RELIEF, UNLIKE = 0.25, 0.5
#: A predicted overlap is widened by this share of the view's radius, for drift and relief.
MARGIN = 0.1
ROWS = 256

UNMATCHED, AMBIGUOUS = "unmatched", "ambiguous"


class Link(NamedTuple):
    """Two views by number, the transform from the first to the second, and their tie points."""

    first: int
    second: int
    matrix: np.ndarray
    base: np.ndarray
    other: np.ndarray
    #: The number of features that obey the transform.
    strength: int

    def reversed(self) -> Link:
        inverse = np.linalg.inv(self.matrix)
        return Link(self.second, self.first, inverse, self.other, self.base, self.strength)


class Side(NamedTuple):
    number: int
    view: View
    features: Features


def link_views(pair: tuple[Side, Side]) -> Link | str:
    """The link between two views, or why there is none: UNMATCHED or AMBIGUOUS."""
    first, second = pair
    if min(len(side.features.points) for side in pair) < FEWEST_TIES:
        return UNMATCHED
    ours, theirs = first.features.unit_descriptors(), second.features.unit_descriptors()
    own, partner, twins = _distinct_matches(ours, theirs, second.features)
    base, other = _once(first.features.points[own], second.features.points[partner])
    tolerance = max(TOLERANCE * second.view.radius, 2.0)
    fit = robust_fit(base, other, tolerance)
    repetitive = twins > max(REPETITIVE * len(own), 2 * FEWEST_TIES)
    refusal = AMBIGUOUS if repetitive else UNMATCHED
    if fit is None or fit[1].sum() < FEWEST_TIES * 0.6:
        return refusal
    matrix, obeying = fit
    seeds = None
    if repetitive:
        proved = _witnessed(first.view, second.view, matrix, base[obeying])
        if proved.sum() < 4:
            return refusal
        seeds = base[obeying][proved]
        matrix = fit_projective(seeds, other[obeying][proved], first.view.radius)
    matrix, guided = _grown(matrix, pair, (ours, theirs), tolerance, seeds)
    # Any four matches fit a transform, and a few more do by chance. But chance predicts no others.
    chance = FEWEST_TIES + 0.01 * len(base)
    if obeying.sum() < chance and len(guided[0]) < 2.5 * chance:
        return refusal
    if len(guided[0]) < FEWEST_TIES or not _is_spread(guided[0], first.view):
        return refusal
    tall = _on_relief(matrix, base, other, second.view.radius) & (not repetitive)
    base, other = _once(np.r_[guided[0], base[tall]], np.r_[guided[1], other[tall]])
    return Link(first.number, second.number, matrix, base, other, len(guided[0]))


def link_predicted(task: tuple[Side, Side, np.ndarray]) -> Link | str:
    """`link_views`, given about what transform takes the first view to the second.

    The cost goes with the product of the feature counts, so those in the predicted overlap are
    tried first. If they give no link, the prediction may be wrong, and all are tried.
    """
    first, second, matrix = task
    parts = (
        _seen_by(first, second.view, matrix),
        _seen_by(second, first.view, np.linalg.inv(matrix)),
    )
    link = link_views(parts)
    return link if isinstance(link, Link) else link_views((first, second))


def _seen_by(side: Side, other: View, matrix: np.ndarray) -> Side:
    with np.errstate(divide="ignore", invalid="ignore"):
        apart = abs(project(matrix, side.features.points) - other.centre)
    inside = (apart < other.centre + MARGIN * other.radius).all(1)
    return side._replace(features=side.features.take(np.flatnonzero(inside)))


def likeness(ours: np.ndarray, theirs: np.ndarray) -> int:
    """A quick count of distinct matches between two sets of unit descriptors."""
    if min(len(ours), len(theirs)) < 2:
        return 0
    alike = ours @ theirs.T
    best, rows = alike.argmax(1), np.arange(len(ours))
    nearest = 1 - alike[rows, best]
    alike[rows, best] = -1
    return len(np.unique(best[nearest < 0.75**2 * (1 - alike.max(1))]))


def _distinct_matches(
    ours: np.ndarray, theirs: np.ndarray, features: Features
) -> tuple[np.ndarray, np.ndarray, int]:
    """Indices of the matches, the most distinct first, and how many were lost to twins."""
    partner = np.empty(len(ours), np.intp)
    nearest, runner_up = np.empty((2, len(ours)))
    for start in range(0, len(ours), ROWS):
        checkpoint()
        part = np.s_[start : start + ROWS]
        alike = ours[part] @ theirs.T
        rows, best = np.arange(len(alike)), alike.argmax(1)
        partner[part], nearest[part] = best, alike[rows, best]
        rival = best
        # One spot may be listed several times, with other directions or slants.
        while len(rows):
            alike[rows, rival] = -1
            rival = (alike if len(rows) == len(alike) else alike[rows]).argmax(1)
            runner_up[start + rows] = alike[rows, rival]
            apart = np.hypot(*(features.points[rival] - features.points[best[rows]]).T)
            same = (apart < 1.5 * features.sizes[best[rows]]) & (alike[rows, rival] > -1)
            rows, rival = rows[same], rival[same]
    nearest, runner_up = (np.sqrt((2 - 2 * cosine).clip(1e-9)) for cosine in (nearest, runner_up))
    ratio, twinned = nearest / runner_up, runner_up < TWIN
    own = np.flatnonzero((ratio < RATIO) & ~twinned)
    own = own[np.argsort(ratio[own], kind="stable")]
    return own, partner[own], int(twinned.sum())


def _witnessed(first: View, second: View, matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Which points of `first` lie near a witness; none, if there are too few witnesses."""
    ours = first.factor_for(WITNESS_PIXELS)
    theirs = second.nearest_factor(ours * zoom(matrix, points.mean(0)))
    images = first.grey(ours).standardised(), second.grey(theirs).standardised()
    between, cells = scaling(1 / theirs) @ matrix @ scaling(ours), points / ours
    found = witnesses(*images, lambda at: project(between, at), cells)
    return (abs(cells[:, None] - found).max(2) < 1.5 * RADIUS).any(1)


def _once(base: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keep the first match of each spot, in either view."""
    for side in range(2):
        spots = ((base, other)[side] // 3) @ (1, 1 << 24)
        first = np.sort(np.unique(spots, return_index=True)[1])
        base, other = base[first], other[first]
    return base, other


def _grown(
    matrix: np.ndarray,
    pair: tuple[Side, Side],
    descriptors: tuple[np.ndarray, np.ndarray],
    tolerance: float,
    seeds: np.ndarray | None,
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Match again near where the transform predicts, with no ratio test, and fit again.

    Given `seeds`, it spreads from them in steps, so that it never jumps to a pattern's next repeat.
    """
    (first, second), (ours, theirs) = (side.features for side in pair), descriptors
    tree, radius = spatial.cKDTree(second.points), pair[0].view.radius
    base = other = np.zeros((0, 2))
    steps = [(np.inf, 3.0), (np.inf, 1.5)]
    distance = np.zeros(len(first.points))
    if seeds is not None:
        steps[:1] = [(reach, 2.0) for reach in np.geomspace(0.12 * radius, 2 * radius, 9)]
        distance = spatial.cKDTree(seeds).query(first.points)[0]
    for reach, slack in steps:
        with np.errstate(divide="ignore", invalid="ignore"):
            expected = np.fmax(np.fmin(project(matrix, first.points), 1e9), -1e9)
        apart, near = tree.query(expected, 3, distance_upper_bound=slack * tolerance)
        own, rank = np.nonzero(np.isfinite(apart) & (distance < reach)[:, None])
        partner = near[own, rank]
        alike = np.einsum("ij,ij->i", ours[own], theirs[partner])
        order = np.argsort(-alike, kind="stable")[: (alike > 1 - UNLIKE**2 / 2).sum()]
        base, other = _once(first.points[own[order]], second.points[partner[order]])
        if len(base) < FEWEST_TIES:
            continue
        close = misses(fit_projective(base, other, radius), base, other) < tolerance
        if close.sum() >= FEWEST_TIES:
            better = fit_projective(base[close], other[close], radius)
            matrix = better if is_believable(better, base) else matrix
    return matrix, (base, other)


def _is_spread(points: np.ndarray, view: View) -> bool:
    """A line of points, or a speck such as a date stamp, does not fix a transform."""
    narrow, wide = np.sqrt(np.linalg.eigvalsh(np.cov(points.T)).clip(0)) / view.radius
    return bool(narrow > 0.008 and wide > 0.04)


def _on_relief(
    matrix: np.ndarray, base: np.ndarray, other: np.ndarray, radius: float
) -> np.ndarray:
    """Matches on tall things: they miss the transform moderately, and as their neighbours do."""
    near = np.flatnonzero(misses(matrix, base, other) < RELIEF * radius)
    kept = np.zeros(len(base), bool)
    if len(near) > 6:
        moves = other[near] - project(matrix, base[near])
        apart, index = spatial.cKDTree(base[near]).query(base[near], range(2, 7))
        allowed = TOLERANCE * radius + 0.15 * apart * zoom(matrix, base[near].mean(0))
        kept[near] = (np.linalg.norm(moves[index] - moves[:, None], axis=2) < allowed).sum(1) >= 2
    return kept
