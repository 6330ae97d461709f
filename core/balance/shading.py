"""A smooth gain across each scene, for vignetting and gradients, solved for the block at once.

Each scene's log gain is a polynomial. Overlaps only tell how neighbours differ, so any smooth bend
of the whole block would fit them equally well. What settles it is how large each term is expected
to be: a bend needs gains and tilts that grow across the block, which cameras do not produce.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..raster.window import Window

DEGREE = 4
POWERS = [(i, total - i) for total in range(DEGREE + 1) for i in range(total + 1)]
#: The expected size of a term of each degree, and of vignetting, which is the last term.
EXPECTED = np.array([*([0.15, 0.03, 0.012, 0.006, 0.004][i + j] for i, j in POWERS), 0.15])
TERMS = len(EXPECTED)
TILTS = slice(1, 3)
#: The errors of neighbouring cells are alike, so an overlap is worth at most this many.
INDEPENDENT_CELLS = 150
PRECISION = 2e-3


class Ratios(NamedTuple):
    """At each place, the log gain that `first` should have beyond `second`'s: (bands, places)."""

    first: int
    second: int
    places: np.ndarray
    wanted: np.ndarray
    weights: np.ndarray


def terms(frame: Window, places: np.ndarray) -> np.ndarray:
    """The value of each term at places (column, row): (n, terms). The first term is constant."""
    half = np.array([frame.width, frame.height]) / 2
    centred = places - (frame.left, frame.top) - half
    across, down = (legvander(axis, DEGREE) for axis in (centred / half).clip(-1, 1).T)
    vignetting = np.square(centred).sum(1) / np.square(half).mean() - 2 / 3
    return np.stack([*(across[:, i] * down[:, j] for i, j in POWERS), vignetting], 1)


def solve_shading(
    frames: Mapping[int, Window],
    overlaps: Iterable[Ratios],
    bands: int,
    held: int | None,
    tilt: float,
) -> np.ndarray:
    """Return the coefficients of each scene's log gain: (scenes, bands, terms).

    Label k has row k - 1. The scene `held` gets a constant gain only. `tilt` is the
    expected size of the linear terms.
    """
    count = len(frames)
    normals, unknowns, targets = [], [], np.zeros((bands, count * TERMS))
    for pair in overlaps:
        first, second = (terms(frames[label], pair.places) for label in (pair.first, pair.second))
        design = np.c_[first, -second]
        unknowns.append(
            (np.array([[pair.first - 1], [pair.second - 1]]) * TERMS + range(TERMS)).ravel()
        )
        normal, target = zip(*(_weighted(design, *band) for band in zip(pair.wanted, pair.weights)))
        normals.append(normal)
        targets[:, unknowns[-1]] += target
    columns = np.array(unknowns, np.int32)
    at = (columns.repeat(2 * TERMS, 1).ravel(), np.tile(columns, 2 * TERMS).ravel())
    expected = np.tile(EXPECTED, (count, 1))
    expected[:, TILTS] = tilt
    if held:
        expected[held - 1, 1:] = 1e-9
    prior = sparse.diags(expected.ravel() ** -2)
    solved = []
    for band, target in enumerate(targets):
        entries = np.ravel([normal[band] for normal in normals])
        system = sparse.csc_matrix((entries, at), prior.shape) + prior
        solved.append(spsolve(system, target, permc_spec="MMD_AT_PLUS_A"))
    return np.reshape(solved, (bands, count, TERMS)).transpose(1, 0, 2)


def _weighted(
    design: np.ndarray, ratios: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One overlap's normal equations, weighted by how well a smooth surface can fit it at all."""
    total = max(weights.sum(), 1e-9)
    weighted = design.T * (weights / total)
    normal, target = weighted @ design, weighted @ ratios
    ridge = np.diag(np.tile(EXPECTED, 2) ** -2) * PRECISION**2 / INDEPENDENT_CELLS
    residual: np.ndarray = ratios - design @ np.linalg.solve(normal + ridge, target)
    variance = np.square(residual) @ weights / total + PRECISION**2
    trust = min(total, INDEPENDENT_CELLS) / variance
    return normal * trust, target * trust
