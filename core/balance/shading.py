"""Shading, for local balancing: a smooth gain across each scene, for vignetting and gradients.

Each scene's log gain is a polynomial, and all are solved at once. Overlaps only tell how neighbours
differ, so any smooth bend of the whole block would fit equally well. Each term is therefore held
near its expected size: a bend needs terms that grow across the block, which no camera causes.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from inspect import signature
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from ..grid.window import Window
from ..runtime.job import Job

DEGREE = 4
POWERS = [(i, total - i) for total in range(DEGREE + 1) for i in range(total + 1)]
#: The expected size of a term of each degree, and of vignetting, which is the last term.
EXPECTED = np.array([*([0.15, 0.03, 0.012, 0.006, 0.004][i + j] for i, j in POWERS), 0.15])
TERMS = len(EXPECTED)
#: Neighbouring cells have similar errors, so an overlap counts as at most this many cells.
INDEPENDENT_CELLS = 150
PRECISION = 2e-3
LEAST_SHARE = 0.07
TOLERANCE, MOST_STEPS = 1e-7, 20_000


class Ratios(NamedTuple):
    """At each place, the log gain that `first` should have beyond `second`'s: (bands, places)."""

    first: int
    second: int
    places: np.ndarray
    wanted: np.ndarray
    weights: np.ndarray


def terms(frame: Window, places: np.ndarray) -> np.ndarray:
    """The value of each term at places (column, row): (terms, n). The first term is constant."""
    half = np.array([[frame.width], [frame.height]]) / 2
    centred = places.T - half - [[frame.left], [frame.top]]
    x = np.minimum(np.maximum(centred / half, -1), 1)
    legendre = [np.ones_like(x), x]
    for n in range(1, DEGREE):
        legendre.append(((2 * n + 1) * x * legendre[n] - n * legendre[n - 1]) / (n + 1))
    vignetting = np.square(centred).sum(0) / np.square(half).mean() - 2 / 3
    return np.array([*(legendre[i][0] * legendre[j][1] for i, j in POWERS), vignetting])


def as_observed(shading: np.ndarray) -> np.ndarray:
    """The terms' expected sizes, learnt from a solution of (scenes, bands, terms).

    If the scenes barely differ in a kind of term, the next round keeps it small in all of them.
    """
    degrees, scatter = np.sum(POWERS, 1), shading.std(0).mean(0)
    sizes = EXPECTED.copy()
    for degree in range(1, DEGREE + 1):
        group = np.flatnonzero(degrees == degree)
        sizes[group] = scatter[group].mean() + LEAST_SHARE * EXPECTED[group]
    return sizes


def solve_shading(
    frames: Mapping[int, Window],
    overlaps: Iterable[Ratios],
    bands: int,
    held: int | None,
    sizes: np.ndarray,
    job: Job,
) -> np.ndarray:
    """Return the coefficients of each scene's log gain: (scenes, bands, terms).

    Label k has row k - 1. The scene `held` gets a constant gain only. `sizes` says how large each
    term is expected to be.
    """
    count, first, second = len(frames), np.s_[:TERMS], np.s_[TERMS:]
    expected = np.tile(sizes, (count, 1))
    if held:
        expected[held - 1, 1:] = 1e-9
    own = np.tile(np.eye(TERMS) / expected[..., None] ** 2, (bands, 1, 1, 1))
    targets, shared, pairs = np.zeros((bands, count, TERMS)), [], []
    for pair in overlaps:
        design = np.r_[
            terms(frames[pair.first], pair.places), -terms(frames[pair.second], pair.places)
        ]
        normal, target = _normal_equations(design, pair.wanted, pair.weights)
        for label, part in ((pair.first, first), (pair.second, second)):
            own[:, label - 1] += normal[:, part, part]
            targets[:, label - 1] += target[:, part]
        shared.append(normal[:, first, second].copy())
        pairs.append((pair.first - 1, pair.second - 1))
    solved, rows = [], np.array(pairs)
    for band, stage in enumerate(job.split(*[1] * bands)):
        between = np.array([block[band] for block in shared])
        solved.append(_solve(own[band], between, rows, targets[band], stage))
    return np.stack(solved, 1)


def _normal_equations(
    design: np.ndarray, wanted: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One overlap's equations for each band, trusted less if no smooth surface fits it well."""
    total = np.maximum(weights.sum(1, keepdims=True), 1e-9)
    weighted = design * (weights / total)[:, None]
    normal, target = weighted @ design.T, weighted @ wanted[..., None]
    ridge = np.diag(np.tile(EXPECTED, 2) ** -2) * PRECISION**2 / INDEPENDENT_CELLS
    residual = wanted - np.linalg.solve(normal + ridge, target)[..., 0] @ design
    variance = (np.square(residual) * weights).sum(1, keepdims=True) / total + PRECISION**2
    trust = np.minimum(total, INDEPENDENT_CELLS) / variance
    return normal * trust[..., None], target[..., 0] * trust


def _solve(
    own: np.ndarray, shared: np.ndarray, pairs: np.ndarray, target: np.ndarray, job: Job
) -> np.ndarray:
    """Solve the block system by conjugate gradients, which unlike factoring can be cancelled."""
    count, scenes = len(own), np.arange(len(own))

    def matrix(blocks: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> sparse.bsr_matrix:
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(count + 1))
        return sparse.bsr_matrix((blocks[order], cols[order], starts), (count * TERMS,) * 2)

    rows, cols = (np.r_[scenes, pairs[:, k], pairs[:, 1 - k]] for k in (0, 1))
    system = matrix(np.r_[own, shared, shared.transpose(0, 2, 1)], rows, cols)
    # scipy 1.12 renamed the tolerance.
    tolerance = {"rtol" if "rtol" in signature(cg).parameters else "tol": TOLERANCE}
    solution, unfinished = cg(
        system,
        target.ravel(),
        M=matrix(np.linalg.inv(own), scenes, scenes),
        atol=1e-12,
        maxiter=MOST_STEPS,
        callback=lambda _: job.advance(0),
        **tolerance,
    )
    if unfinished:
        job.warn("The local colour correction had not fully settled when its solver stopped.")
    return solution.reshape(count, TERMS)
