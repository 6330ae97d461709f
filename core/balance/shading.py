"""A smooth gain across each scene, for vignetting and gradients, solved for the block at once.

Each scene's log gain is a polynomial. Overlaps only tell how neighbours differ, so any smooth bend
of the whole block would fit them equally well. What settles it is how large each term is expected
to be: a bend needs gains and tilts that grow across the block, which cameras do not produce.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..job import checkpoint
from ..raster.window import Window
from .samples import Samples

DEGREE = 4
POWERS = [(i, total - i) for total in range(DEGREE + 1) for i in range(total + 1)]
#: The expected size of a term of each degree, and of vignetting, which is the last term.
EXPECTED = np.array([*([0.15, 0.03, 0.012, 0.006, 0.004][i + j] for i, j in POWERS), 0.15])
#: The errors of neighbouring cells are alike, so an overlap is worth at most this many.
INDEPENDENT_CELLS = 150
PRECISION = 2e-3


def terms(frame: Window, places: np.ndarray) -> np.ndarray:
    """The value of each term at places (column, row): (n, terms). The first term is constant."""
    half = np.array([frame.width, frame.height]) / 2
    centred = places - (frame.left, frame.top) - half
    across, down = (legvander(axis, DEGREE) for axis in (centred / half).clip(-1, 1).T)
    vignetting = np.square(centred).sum(1) / np.square(half).mean() - 2 / 3
    return np.stack([*(across[:, i] * down[:, j] for i, j in POWERS), vignetting], 1)


def solve_shading(
    frames: Mapping[int, Window], samples: Sequence[Samples], black: np.ndarray
) -> np.ndarray:
    """Return the coefficients of each scene's log gain: (scenes, bands, terms).

    `black` is (scenes, bands): the value that each scene would show with no light. Label k has
    row k - 1.
    """
    (count, bands), size = black.shape, len(EXPECTED)
    normals = np.empty((bands, len(samples), 2 * size, 2 * size), np.float64)
    targets = np.zeros((bands, count * size))
    unknowns = np.empty((len(samples), 2 * size), np.int32)
    for k, pair in enumerate(samples):
        checkpoint()
        rows = np.array([pair.first, pair.second]) - 1
        unknowns[k] = (rows[:, None] * size + np.arange(size)).ravel()
        design = np.c_[terms(frames[pair.first], pair.places), -terms(frames[pair.second], pair.places)]
        ratios, weights = _log_ratios(pair.values - black[rows][..., None], pair.weights)
        for band in range(bands):
            normals[band, k], target = _weighted(design, ratios[band], weights[band])
            targets[band, unknowns[k]] += target
    at = (unknowns.repeat(2 * size, 1).ravel(), np.tile(unknowns, 2 * size).ravel())
    prior = sparse.diags(np.tile(EXPECTED**-2, count))
    solved = [
        spsolve(
            sparse.csc_matrix((normal.ravel(), at), prior.shape) + prior,
            target,
            permc_spec="MMD_AT_PLUS_A",
        )
        for normal, target in zip(normals, targets)
    ]
    return np.reshape(solved, (bands, count, size)).transpose(1, 0, 2)


def _log_ratios(light: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How much brighter the second scene is. Dark cells count less, as their ratio is noisy."""
    lit = (light > 0).all(0)
    first, second = np.where(lit, light, 1)
    brightness = np.sqrt(first * second) * lit
    typical = np.maximum(brightness.mean(1, keepdims=True), 1e-30)
    return np.log(second / first), weights * np.square(np.minimum(brightness / typical, 1))


def _weighted(
    design: np.ndarray, ratios: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One overlap's normal equations, weighted by how well a smooth surface can fit it at all."""
    total = max(weights.sum(), 1e-9)
    weighted = design.T * (weights / total)
    normal, target = weighted @ design, weighted @ ratios
    ridge = np.diag(np.tile(EXPECTED, 2) ** -2) * PRECISION**2 / INDEPENDENT_CELLS
    residual = ratios - design @ np.linalg.solve(normal + ridge, target)
    variance = np.square(residual) @ weights / total + PRECISION**2
    trust = min(total, INDEPENDENT_CELLS) / variance
    return normal * trust, target * trust
