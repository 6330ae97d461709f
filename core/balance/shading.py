"""Shading, for local balancing: a smooth gain across each scene, for vignetting and gradients.

Each scene's log gain is a polynomial, and all are solved at once. It is the sum of a pattern that
the scene's flight shares and of the scene's own terms. The pattern holds a vignette, which is round
and so turns with the frame, and the sun's light, whose direction is fixed on the map.

Overlaps only tell how neighbours differ, so any smooth bend of the whole block would fit equally
well. A bend needs own terms that grow across the block, so holding those small rules it out.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ..overlap.agreement import weighted_sum
from ..runtime.job import Job
from .equations import Bends, Equations, clusters_of, summing_by
from .group import Group

DEGREE = 4
POWERS = [(i, total - i) for total in range(DEGREE + 1) for i in range(total + 1)]
ACROSS, DOWN = np.array(POWERS).T
#: Each term's kind is its degree. The vignette's two terms come last, and are kinds of their own.
KINDS = np.array([*map(sum, POWERS), DEGREE + 1, DEGREE + 2])
TERMS = len(KINDS)
#: The terms that slope from left to right, and from top to bottom.
SLOPES = [POWERS.index((1, 0)), POWERS.index((0, 1))]
#: The expected size of each term: in a scene's own shading, and in a flight's pattern.
OWN = np.array([0.12, 0.03, 0.012, 0.006, 0.004, 0.03, 0.002])[KINDS]
SHARED = np.array([10, 0.3, 0.03, 0.012, 0.006, 0.2, 0.02])[KINDS]
#: However alike the scenes prove, their own terms may keep this share of the expected size.
LEAST_SHARE = 0.1
#: Neighbouring cells have similar errors, so an overlap counts as at most this many cells.
INDEPENDENT_CELLS = 150
PRECISION = 2e-3
RIDGE = np.diag(np.tile(np.maximum(OWN, SHARED), 2) ** -2) * PRECISION**2 / INDEPENDENT_CELLS


class Ratios(NamedTuple):
    """For a batch of overlaps, the log gain that the first scene should have beyond the second."""

    #: (2, overlaps), and their (2, overlaps, terms, cells).
    scenes: np.ndarray
    terms: np.ndarray
    #: Each is (overlaps, cells), for one band.
    wanted: np.ndarray
    weights: np.ndarray


class Sizes(NamedTuple):
    """How large each term is expected to be: (scenes, terms) and (flights, terms), or (terms,)."""

    own: np.ndarray = OWN
    shared: np.ndarray = SHARED


def terms(group: Group, rows: np.ndarray | int, places: np.ndarray) -> np.ndarray:
    """The value of scenes' terms at places (..., n, 2), as (..., terms, n). The first is constant.

    A held scene's are all 0.
    """
    halves = group.halves.T[:, rows, None].astype("f")
    x = np.minimum(np.maximum(group.from_centre(rows, places) / halves, -1.1), 1.1)
    legendre = np.empty((DEGREE + 1, *x.shape), "f")
    legendre[0], legendre[1] = 1, x
    for n in range(1, DEGREE):
        legendre[n + 1] = (2 * n + 1) / (n + 1) * x * legendre[n] - n / (n + 1) * legendre[n - 1]
    found = np.empty((TERMS, *x.shape[1:]), "f")
    for term, (across, down) in zip(found, POWERS):
        np.multiply(legendre[across, 0], legendre[down, 1], out=term)
    # The squared distance from the centre, and its square. Each is about 0 on average.
    found[-2] = 2 * np.square(halves * x).sum(0) / np.square(halves).sum(0) - 2 / 3
    found[-1] = np.square(found[-2]) - 8 / 45
    found[:, group.held[rows]] = 0
    return np.moveaxis(found, 0, -2)


def as_observed(group: Group, shading: np.ndarray) -> Sizes:
    """The terms' expected sizes, learnt from a solution of (scenes, bands, terms).

    If a flight's scenes barely differ in a kind of term, the next round keeps it small in all of
    them. If they differ much, they share little, and the next round lets each go its own way.
    """
    sizes = Sizes(np.empty((len(group), TERMS)), np.tile(SHARED, (group.flights.max() + 1, 1)))
    curves = (KINDS > 1) & (KINDS <= DEGREE)
    for flight, shared in enumerate(sizes.shared):
        members = group.flights == flight
        own = shading[members]
        scatter = (own.var(0, ddof=1) if len(own) > 1 else np.square(own[0])).mean(0)
        by_kind = np.sqrt(np.bincount(KINDS, scatter) / np.bincount(KINDS))
        sizes.own[members] = by_kind[KINDS] + LEAST_SHARE * OWN
        # Apart from a vignette, it is the sun that curves a pattern, and the sun also slopes it.
        # Without a slope, a slight curve is more likely the chance sum of the scenes' own slopes.
        pattern = own.mean((0, 1))
        sun = np.hypot(*pattern[SLOPES]) / SHARED[SLOPES[0]]
        plain = np.maximum(np.abs(pattern) - SHARED / 2, 0)
        shared[curves] = (SHARED * (0.05 + min(sun, 1) ** 2) + plain)[curves]
    return sizes


def solve_shading(
    group: Group, bands: Sequence[Iterable[Ratios]], sizes: Sizes, jobs: Sequence[Job]
) -> np.ndarray:
    """Return the coefficients of each scene's log gain: (scenes, bands, terms).

    Each band has its ratios and its job. Only one band's equations are held at a time.
    """
    bends, solved = _bends(group), [np.zeros((len(group) + group.flights.max() + 1, TERMS))]
    for overlaps, job in zip(bands, jobs):
        equations, target = _gathered(group, overlaps, sizes)
        # Bands are much alike, so each starts from the solution of the one before.
        solved.append(equations.solve(target, solved[-1 if target.any() else 0], bends, job))
        del equations
    return np.stack(solved[1:], 1)[: len(group)]


def _gathered(
    group: Group, overlaps: Iterable[Ratios], sizes: Sizes
) -> tuple[Equations, np.ndarray]:
    """One band's equations, and their right side."""
    sides, done = (np.s_[:TERMS], np.s_[TERMS:]), 0
    own, ties = _expectations(group, sizes)
    targets, between = np.zeros(own.shape[:2]), np.empty((len(group.samples), TERMS, TERMS))
    for ratios in overlaps:
        design = np.concatenate([ratios.terms[0], -ratios.terms[1]], 1, dtype=float)
        normal, target = _normal_equations(design, ratios.wanted, ratios.weights)
        scenes, summing = summing_by(ratios.scenes.ravel())
        blocks = np.concatenate([normal[:, side, side] for side in sides])
        own[scenes] += (summing @ blocks.reshape(-1, TERMS**2)).reshape(-1, TERMS, TERMS)
        targets[scenes] += summing @ np.concatenate([target[:, side] for side in sides])
        between[done : (done := done + len(design))] = normal[:, :TERMS, TERMS:]
    return Equations(group, own, between, ties), targets


def _expectations(group: Group, sizes: Sizes) -> tuple[np.ndarray, np.ndarray]:
    """The equations that keep scenes near their flight's pattern, and that pattern small.

    Each pattern is solved as if it were one more scene, after the real ones. Returns the blocks on
    the diagonal, and how firmly each term of each scene is tied to its pattern's.
    """
    # A scene that supplies little bends more readily than its neighbours.
    say = (group.weights / np.median(group.weights)).clip(0.1, 1)
    firmness = say[:, None] / sizes.own**2
    alone = np.bincount(group.flights)[:, None] == 1
    patterns = np.where(alone & (KINDS > 0), OWN, sizes.shared) ** -2.0
    np.add.at(patterns, group.flights, firmness)
    return np.r_[firmness, patterns][..., None] * np.eye(TERMS), firmness


def _normal_equations(
    design: np.ndarray, wanted: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each overlap's equations for one band, trusted less if no smooth surface fits it well."""
    total = np.maximum(weights.sum(1, float, keepdims=True), 1e-9)
    shares = weights / total
    weighted = design * shares[:, None]
    normal, target = weighted @ design.swapaxes(1, 2), weighted @ wanted.astype(float)[..., None]
    residual = wanted - (np.linalg.solve(normal + RIDGE, target).swapaxes(1, 2) @ design)[:, 0]
    variance = weighted_sum(np.square(residual), shares)[:, None] + PRECISION**2
    trust = np.minimum(total, INDEPENDENT_CELLS) / variance
    normal *= trust[..., None]
    return normal, target[..., 0] * trust


def _bends(group: Group) -> Bends:
    """The polynomials across each cluster. Over a scene, each is a sum of the scene's own terms."""
    clusters = clusters_of(group.centres)
    low, high = np.full((2, clusters.max() + 1, 2), [[[np.inf]], [[-np.inf]]])
    np.minimum.at(low, clusters, group.centres - group.halves)
    np.maximum.at(high, clusters, group.centres + group.halves)
    # Along each axis, match the polynomials at as many points as they have coefficients.
    points = np.linspace(-1, 1, DEGREE + 1)
    places = (group.centres - low[clusters])[..., None] + group.halves[..., None] * points
    values = legvander(2 * places / (high - low)[clusters, :, None] - 1, DEGREE)
    across, down = (np.linalg.inv(legvander(points, DEGREE)) @ values).swapaxes(0, 1)
    shapes = np.zeros((len(group), TERMS, len(POWERS)))
    shapes[:, : len(POWERS)] = across[:, ACROSS[:, None], ACROSS] * down[:, DOWN[:, None], DOWN]
    return Bends(clusters, shapes)
