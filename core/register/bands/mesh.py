"""Fitting a band's TIN (triangulated irregular network) to its tie points.

As in Wang, Wu and Wang, a projective transform comes first, and one affine map for each Delaunay
triangle takes up the rest. Their vertices are 20 chosen points. Here they are a lattice that
is adjusted to thousands of ties by least squares, so that one false tie bends nothing, and water
or sky with no ties follows the ground around it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import linalg

from ...runtime.job import checkpoint
from ...runtime.versions import sparse
from ..adjustment.tin import Tin, unfold
from ..grey import project
from ..projective import fit_projective, is_believable, misses
from ..resampling import Pose

#: The costs of bending the mesh, of stretching it and of moving it, where a good tie's error
#: costs about 1. The last two only decide what happens far from any tie.
BENDING, STRETCHING, MOVING = 0.01, 0.0003, 1e-6
ROUNDS = 3
#: The mesh starts stiff, so that a false tie stands out and cannot hide in a dent.
STIFFNESS = (10, 1, 1)


class Ties(NamedTuple):
    """The same points in the reference and in a band, each in its own pixels."""

    here: np.ndarray
    there: np.ndarray
    #: How much an error counts, 2 x 2: a tie on a straight edge says nothing along that edge.
    weights: np.ndarray
    #: The side of the cells in which each was matched, in pixels.
    cells: np.ndarray

    def plus(self, other: Ties) -> Ties:
        return Ties(*map(np.concatenate, zip(self, other)))

    def errors(self, pose: Pose) -> np.ndarray:
        """How far a pose leaves each tie from its place in the reference."""
        moves = pose.tin.move_at(self.here) if pose.tin else 0
        return misses(pose.matrix, self.there, self.here - moves)


def lattice(shape: tuple[int, int], spacing: float) -> np.ndarray:
    """(Rows, columns, 2) points that are about `spacing` apart, from edge to edge of an image."""
    rows, cols = (np.linspace(0, side, max(round(side / spacing), 2) + 1) for side in shape)
    return np.stack(np.meshgrid(cols, rows), -1)


def fit_matrix(ties: Ties, start: np.ndarray, radius: float) -> np.ndarray:
    """The projective transform from the band to the reference, without the worst ties."""
    matrix, kept = start, np.ones(len(ties.here), bool)
    for _ in range(ROUNDS):
        matrix = fit_projective(ties.there[kept], ties.here[kept], radius)
        apart = misses(matrix, ties.there, ties.here)
        kept = apart <= 3 * np.median(apart)
    return matrix if is_believable(matrix, ties.there) else start


def fit_tin(ties: Ties, matrix: np.ndarray, nodes: np.ndarray) -> Tin:
    """The TIN that takes the ties the rest of their way, on a `lattice` and a ring around it."""
    nodes = np.pad(nodes, ((1, 1), (1, 1), (0, 0)), "reflect", reflect_type="odd")
    tin = Tin(nodes.reshape(-1, 2), np.zeros((nodes.size // 2, 2)))
    gaps, count = ties.here - project(matrix, ties.there), len(ties.here)
    corners, shares = tin.blend(ties.here)
    entries = shares.ravel(), (np.arange(count).repeat(3), corners.ravel())
    # The unknowns are each vertex's x and y in turn.
    reading = sparse.kron(sparse.csr_matrix(entries, (count, len(tin.vertices))), np.eye(2), "csr")
    cost, trust = sparse.kron(_cost(*nodes.shape[:2]), sparse.eye(2), "csr"), np.ones(count)
    for stiffness in STIFFNESS:
        checkpoint()
        blocks = ties.weights * trust[:, None, None], np.arange(count), np.arange(count + 1)
        weighted = reading.T @ sparse.bsr_matrix(blocks)
        normal = (weighted @ reading + stiffness * cost).tocsc()
        solver = linalg.splu(normal, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        tin.moves[:] = solver.solve(weighted @ gaps.ravel()).reshape(-1, 2)
        left = np.hypot(*(gaps - (reading @ tin.moves.ravel()).reshape(-1, 2)).T) / ties.cells
        trust /= 1 + np.square(left / max(3 * np.median(left), 0.5))
    unfold(tin)
    return tin


def _cost(rows: int, cols: int) -> sparse.csr_matrix:
    """The quadratic form that sums the squared differences of moves over a lattice."""

    def squared(down: int, across: int) -> sparse.csr_matrix:
        steps = (
            sparse.csr_matrix(np.diff(np.eye(side), order, 0))
            for side, order in ((rows, down), (cols, across))
        )
        return sparse.kron(*(step.T @ step for step in steps), "csr")

    bends = squared(2, 0) + 2 * squared(1, 1) + squared(0, 2)
    return BENDING * bends + STRETCHING * (squared(1, 0) + squared(0, 1)) + MOVING * squared(0, 0)
