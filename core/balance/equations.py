"""Solving the equations of shading: a block of terms for each scene, tied to its neighbours'.

Conjugate gradients do it, as factoring a large block would take gigabytes and could not be
cancelled. By themselves they need hundreds of steps, since a broad bend spreads by one scene a
step. So each step also solves a *coarse* problem exactly, in which clusters of scenes bend as one.
"""

from __future__ import annotations

from collections.abc import Callable
from inspect import signature
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg, splu

from ..runtime.job import Job
from ..runtime.versions import sparse
from .group import Group

#: Broad bends settle last. At 1e-4, a block of 100 scenes is still several grey levels off.
TOLERANCE, MOST_STEPS = 1e-6, 20_000
#: Clusters have at most this many scenes, unless that gives more clusters than the second figure.
CLUSTER_SCENES, MOST_CLUSTERS = 4, 1024
#: The coarse problem is gathered from this many overlaps at a time.
GATHERED = 1024

Operator = Callable[[np.ndarray], np.ndarray]


class Bends(NamedTuple):
    """The ways in which each cluster of scenes can bend without any overlap inside it showing."""

    #: (scenes,): each scene's cluster, from 0.
    clusters: np.ndarray
    #: (scenes, terms, bends): what each bend of its cluster adds to a scene's terms.
    shapes: np.ndarray


def clusters_of(centres: np.ndarray) -> np.ndarray:
    """Halve the scenes across their longer side, again and again, and number the parts."""
    parts = [np.arange(len(centres))]
    while max(map(len, parts)) > CLUSTER_SCENES and len(parts) < MOST_CLUSTERS:
        along = (centres[part, np.ptp(centres[part], axis=0).argmax()] for part in parts)
        ranked = (part[np.argsort(key, kind="stable")] for part, key in zip(parts, along))
        parts = [half for part in ranked for half in np.array_split(part, 2)]
    clusters = np.empty(len(centres), int)
    for number, part in enumerate(parts):
        clusters[part] = number
    return clusters


class Equations(NamedTuple):
    """A symmetric system. Its unknowns are the terms of each scene, then of each flight's pattern.

    The blocks are used where they lie. A matrix of them would double the memory of a large block.
    """

    group: Group
    #: (scenes + flights, terms, terms): the blocks on the diagonal.
    own: np.ndarray
    #: (overlaps, terms, terms): the first scene's rows, and the second's columns.
    between: np.ndarray
    #: (scenes, terms): how firmly each term is tied to the same term of the pattern.
    ties: np.ndarray

    def solve(self, target: np.ndarray, start: np.ndarray, bends: Bends, job: Job) -> np.ndarray:
        """`target`, `start` and the result are (scenes + flights, terms)."""

        def operator(apply: Operator) -> LinearOperator:
            shape = (target.size,) * 2
            return LinearOperator(
                shape, lambda x: apply(x.reshape(target.shape)).ravel(), dtype=float
            )

        # scipy 1.12 renamed the tolerance.
        tolerance = {"rtol" if "rtol" in signature(cg).parameters else "tol": TOLERANCE}
        solution, unfinished = cg(
            operator(self._product()),
            target.ravel(),
            start.ravel(),
            M=operator(self._rough_inverse(bends, job)),
            atol=1e-12,
            maxiter=MOST_STEPS,
            callback=lambda _: job.advance(0),
            **tolerance,
        )
        if unfinished:
            job.warn("The local colour correction had not fully settled when its solver stopped.")
        return solution.reshape(target.shape)

    def _product(self) -> Operator:
        (first, second), count = self.group.pairs.T, len(self.group)
        patterns = count + self.group.flights
        _, summing = summing_by(np.r_[first, second, :count, patterns])

        def product(x: np.ndarray) -> np.ndarray:
            parts = _times(self.between, x.take(second, 0)), _by(x.take(first, 0), self.between)
            pulls = -self.ties * x.take(patterns, 0), -self.ties * x[:count]
            return _times(self.own, x) + summing @ np.concatenate([*parts, *pulls])

        return product

    def _rough_inverse(self, bends: Bends, job: Job) -> Operator:
        """The preconditioner: what each scene would do by itself, plus what its cluster would."""
        inverse, count, clusters = np.linalg.inv(self.own), len(self.group), bends.clusters
        # Leave out of each bend what the scene's overlaps do not hold it to.
        shapes = bends.shapes - inverse[:count] @ (self.ties[..., None] * bends.shapes)
        _, summing = summing_by(clusters)
        coarse = self._coarse(Bends(clusters, shapes), job)
        solve = splu(coarse, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve

        def rough_inverse(x: np.ndarray) -> np.ndarray:
            forces, result = summing @ _by(x[:count], shapes), _times(inverse, x)
            bent = solve(forces.ravel()).reshape(forces.shape)
            result[:count] += _times(shapes, bent.take(clusters, 0))
            return result

        return rough_inverse

    def _coarse(self, bends: Bends, job: Job) -> Any:
        """The sparse matrix of the equations for the bends of all clusters."""
        (clusters, shapes), count = bends, len(self.group)
        size, number = shapes.shape[2], clusters.max() + 1
        # With half of each block on the diagonal, the whole is this plus its transpose.
        ends = np.r_[self.group.pairs, np.arange(count).repeat(2).reshape(-1, 2)]
        keys, slots = np.unique(clusters[ends] @ (number, 1), return_inverse=True)
        sums, done = np.zeros((len(keys), size * size)), 0
        for blocks, share in ((self.between, 1), (self.own[:count], 0.5)):
            for part in np.array_split(blocks, -(-len(blocks) // GATHERED)):
                job.advance(0)
                taken = np.s_[done : (done := done + len(part))]
                first, second = shapes[ends[taken].T]
                bent = (first.swapaxes(1, 2) @ part @ second).reshape(len(part), -1)
                used, summing = summing_by(slots[taken])
                sums[used] += share * (summing @ bent)
        starts = np.searchsorted(keys, np.arange(number + 1) * number)
        layout = sums.reshape(-1, size, size), keys % number, starts
        half = sparse.bsr_matrix(layout, (number * size,) * 2)
        matrix = (half + half.T).tocsc()
        # A bend that no overlap sees, as in a cluster of held scenes, would make it singular.
        return matrix + sparse.diags(1e-10 * matrix.diagonal() + 1e-6)


def summing_by(keys: np.ndarray) -> tuple[np.ndarray, Any]:
    """The distinct keys, and the sparse matrix that adds up an array's rows by their keys."""
    distinct, rows = np.unique(keys, return_inverse=True)
    layout = np.ones(len(keys)), rows, np.arange(len(keys) + 1)
    return distinct, sparse.csc_matrix(layout, (len(distinct), len(keys)))


def _times(blocks: np.ndarray, x: np.ndarray) -> np.ndarray:
    return (blocks @ x[..., None])[..., 0]


def _by(x: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    return (x[:, None] @ blocks)[:, 0]
