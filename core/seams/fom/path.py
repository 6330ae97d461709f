"""Kang's repeated Dijkstra: the path through tie points on which five costs count alike."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from ...runtime.job import checkpoint
from ...runtime.versions import sparse

FACTORS = 5
MOST_PASSES = 20


class Weighting(IntEnum):
    FIVE_FACTORS = 0
    FOUR_FACTORS = 1
    DISTANCE_ONLY = 2

    @property
    def coefficients(self) -> np.ndarray:
        """Those of the first pass."""
        return (np.arange(FACTORS) < (5, 4, 1)[self]).astype(float)


class Graph(NamedTuple):
    """A directed graph from its first vertex to its last."""

    #: (edges, 2): the vertex that each edge leaves, v, and the one that it reaches, u.
    edges: np.ndarray
    #: (edges, FACTORS)
    factors: np.ndarray
    #: What an edge costs besides, in typical edges. No coefficient weighs it down.
    tolls: np.ndarray
    vertices: int


class Pass(NamedTuple):
    """One column of the paper's Table 7. The sums are weighted by the coefficients."""

    coefficients: np.ndarray
    sums: np.ndarray
    path: list[int]


def edge_factors(
    edges: np.ndarray, points: np.ndarray, shifts: np.ndarray, astray: np.ndarray, merit: np.ndarray
) -> np.ndarray:
    """Equations 15 to 18, and 100 - FOM.

    Per vertex: `shifts` runs between its two positions, and `astray` is its distance from the
    coarse seam.
    """
    v, u = edges.T
    return np.column_stack(
        [
            np.hypot(*(points[v] - points[u]).T),
            astray[u],
            np.hypot(*shifts[u].T),
            np.hypot(*(abs(shifts[v]) + abs(shifts[u])).T),
            100 - merit[u],
        ]
    )


def reweighted(coefficients: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """The coefficients that would make each sum equal the total. A sum of 0 keeps its own."""
    counted = sums > 1e-6 * sums.sum()
    return coefficients * np.where(counted, sums.sum() / np.where(counted, sums, 1), 1)


def repeated_dijkstra(graph: Graph, weighting: Weighting) -> list[Pass]:
    """Reweight until a path comes again; the last pass holds the seam, if there is one."""
    coefficients, passes = weighting.coefficients, list[Pass]()
    shape, (v, u) = (graph.vertices, graph.vertices), graph.edges.T
    number = sparse.csr_matrix((np.arange(len(v)), (v, u)), shape)
    while len(v) and len(passes) < MOST_PASSES:
        checkpoint()
        weights = graph.factors @ coefficients
        weights = weights + graph.tolls * np.median(weights)
        matrix = sparse.csr_matrix((weights[number.data], number.indices, number.indptr), shape)
        before = csgraph.dijkstra(matrix, indices=0, return_predecessors=True)[1]
        path = [graph.vertices - 1]
        while before[path[-1]] >= 0:
            path.append(int(before[path[-1]]))
        if path[-1] != 0:
            break
        path.reverse()
        taken = np.asarray(number[path[:-1], path[1:]]).ravel()
        seen = any(path == earlier.path for earlier in passes)
        passes.append(Pass(coefficients, coefficients * graph.factors[taken].sum(0), path))
        if seen or weighting == Weighting.DISTANCE_ONLY:
            break
        coefficients = reweighted(coefficients, passes[-1].sums)
    return passes
