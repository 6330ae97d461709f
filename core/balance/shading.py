"""Shading, for local balancing: a smooth gain across each scene, for vignetting and gradients.

Each scene's log gain is a polynomial, and all are solved at once. It is the sum of a pattern that
the scene's flight shares and of the scene's own terms. The pattern holds a vignette, which is round
and so turns with the frame, and the sun's light, whose direction is fixed on the map.

Overlaps only tell how neighbours differ, so any smooth bend of the whole block would fit equally
well. A bend needs own terms that grow across the block, so holding those small rules it out.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from inspect import signature
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..runtime.job import Job
from ..runtime.versions import sparse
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
#: Broad bends settle last. At 1e-4, a block of 100 scenes is still several grey levels off.
TOLERANCE, MOST_STEPS = 1e-6, 20_000


class Ratios(NamedTuple):
    """At each place, the log gain that `first` should have beyond `second`'s: (bands, places)."""

    first: int
    second: int
    places: np.ndarray
    wanted: np.ndarray
    weights: np.ndarray


class Sizes(NamedTuple):
    """How large each term is expected to be: (scenes, terms) and (flights, terms), or (terms,)."""

    own: np.ndarray = OWN
    shared: np.ndarray = SHARED


def terms(group: Group, row: int, places: np.ndarray) -> np.ndarray:
    """The value of a scene's terms at places (column, row): (terms, n). The first is constant."""
    found = np.zeros((TERMS, len(places)))
    if group.held[row]:
        return found
    x = np.minimum(np.maximum(group.in_frame(row, places), -1.1), 1.1)
    legendre = np.empty((DEGREE + 1, *x.shape))
    legendre[0], legendre[1] = 1, x
    for n in range(1, DEGREE):
        legendre[n + 1] = (2 * n + 1) / (n + 1) * x * legendre[n] - n / (n + 1) * legendre[n - 1]
    np.multiply(legendre[ACROSS, 0], legendre[DOWN, 1], out=found[:-2])
    squares = np.square(group.halves[row])
    # The squared distance from the centre, and its square. Each is about 0 on average.
    found[-2] = (squares / squares.mean()) @ np.square(x) - 2 / 3
    found[-1] = np.square(found[-2]) - 8 / 45
    return found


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
    group: Group, overlaps: Iterable[Ratios], bands: int, sizes: Sizes, job: Job
) -> np.ndarray:
    """Return the coefficients of each scene's log gain: (scenes, bands, terms)."""
    count, first, second = len(group), np.s_[:TERMS], np.s_[TERMS:]
    own, ties = _expectations(group, sizes)
    own = np.tile(own, (bands, 1, 1, 1))
    targets = np.zeros(own.shape[:3])
    between = np.empty((bands, len(group.samples), TERMS, TERMS))
    for k, pair in enumerate(overlaps):
        design = np.r_[
            terms(group, pair.first, pair.places), -terms(group, pair.second, pair.places)
        ]
        normal, target = _normal_equations(design, pair.wanted, pair.weights)
        for row, part in ((pair.first, first), (pair.second, second)):
            own[:, row] += normal[:, part, part]
            targets[:, row] += target[:, part]
        between[:, k] = normal[:, first, second]
    solved = [np.zeros(targets.shape[1:])]
    for band, stage in enumerate(job.split(*[1] * bands)):
        # Bands are much alike, so each starts from the solution of the one before.
        start = solved[-1] if targets[band].any() else solved[0]
        solved.append(_solve(group, own[band], between[band], ties, targets[band], start, stage))
    return np.stack(solved[1:], 1)[:count]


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
    """One overlap's equations for each band, trusted less if no smooth surface fits it well."""
    total = np.maximum(weights.sum(1, keepdims=True), 1e-9)
    weighted = design * (weights / total)[:, None]
    # In halves, which are too small for BLAS to start threads that then spin idly.
    halves = weighted.reshape(len(weights), 2, 1, TERMS, -1) @ design.reshape(
        2, TERMS, -1
    ).swapaxes(1, 2)
    normal = halves.swapaxes(2, 3).reshape(len(weights), *RIDGE.shape)
    target = weighted @ wanted[..., None]
    residual = wanted - np.linalg.solve(normal + RIDGE, target)[..., 0] @ design
    variance = (np.square(residual) * weights).sum(1, keepdims=True) / total + PRECISION**2
    trust = np.minimum(total, INDEPENDENT_CELLS) / variance
    return normal * trust[..., None], target[..., 0] * trust


def _solve(
    group: Group,
    own: np.ndarray,
    between: np.ndarray,
    ties: np.ndarray,
    target: np.ndarray,
    start: np.ndarray,
    job: Job,
) -> np.ndarray:
    """Solve the block system by conjugate gradients, which unlike factoring can be cancelled.

    The blocks are used where they lie. A matrix of them would double the memory of a large block.
    """
    count, (first, second), inverse = len(own), group.pairs.T, np.linalg.inv(own)
    scenes, patterns = np.arange(len(group)), len(group) + group.flights
    rows = np.r_[first, second, scenes, patterns]
    summing = sparse.csr_matrix((np.ones(len(rows)), (rows, range(len(rows)))), (count, len(rows)))

    def product(x: np.ndarray) -> np.ndarray:
        parts = _times(between, x[second]), np.einsum("nij,ni->nj", between, x[first])
        pulls = -ties * x[patterns], -ties * x[scenes]
        return _times(own, x) + summing @ np.concatenate([*parts, *pulls])

    def operator(apply: Callable[[np.ndarray], np.ndarray]) -> LinearOperator:
        shape = (count * TERMS,) * 2
        return LinearOperator(shape, lambda x: apply(x.reshape(count, TERMS)).ravel(), dtype=float)

    # scipy 1.12 renamed the tolerance.
    tolerance = {"rtol" if "rtol" in signature(cg).parameters else "tol": TOLERANCE}
    solution, unfinished = cg(
        operator(product),
        target.ravel(),
        start.ravel(),
        M=operator(partial(_times, inverse)),
        atol=1e-12,
        maxiter=MOST_STEPS,
        callback=lambda _: job.advance(0),
        **tolerance,
    )
    if unfinished:
        job.warn("The local colour correction had not fully settled when its solver stopped.")
    return solution.reshape(count, TERMS)


def _times(blocks: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.einsum("nij,nj->ni", blocks, x)
