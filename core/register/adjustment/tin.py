"""The TIN (triangulated irregular network) correction, which follows the block adjustment.

As in Wang, Wu and Wang, one affine map for each Delaunay triangle of the tie points removes the
misfit that projective transforms leave, such as relief and lens distortion.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import spatial

from ...runtime.job import Job
from ...runtime.versions import delaunay, sparse
from ..grey import project
from ..projective import corners_of
from .group import Group
from .triangles import barycentric

#: The spacing of the vertices and the reach of the correction, as shares of a view's radius.
SPACING, FADE = 0.035, 0.2
#: Ties that lie farther apart than this share are on something too tall to flatten.
TALLEST = 0.03
#: The costs of moving a vertex, and of neighbours moving differently, where a tie's error costs 1.
RELUCTANCE, STIFFNESS = 0.01, 0.15
#: No triangle is left with less than this share of its area, nor more than the inverse.
LEAST_AREA = 0.4
ROUNDS = 4


@dataclass(frozen=True)
class Tin:
    """`vertices` are adjusted places on the plane, and `moves` how far each has come."""

    vertices: np.ndarray
    moves: np.ndarray

    @cached_property
    def mesh(self) -> spatial.Delaunay:
        return delaunay(self.vertices)

    def blend(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The three vertices around each point, and their weights, which are 0 outside."""
        corners, weights = barycentric(self.mesh, points)
        return corners.T, weights.T

    def move_at(self, points: np.ndarray) -> np.ndarray:
        """The move of whatever ends up at these points."""
        corners, weights = barycentric(self.mesh, points)
        return np.stack([(axis.take(corners) * weights).sum(0) for axis in self.moves.T]).T

    def moved(self, points: np.ndarray) -> np.ndarray:
        """Where points end up."""
        ends = points
        for _ in range(8):
            ends = points + self.move_at(ends)
        return ends

    def area_ratios(self) -> np.ndarray:
        """Each triangle's area before the correction over its area after; negative if folded."""
        before, after = (
            _cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
            for corners in (
                at[self.mesh.simplices] for at in (self.vertices - self.moves, self.vertices)
            )
        )
        return before / after


def relief_position(
    first: np.ndarray, second: np.ndarray, centres: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """Equations 5 and 6: each view displaces a tall point in proportion to its radial distance."""
    near, far = (np.hypot(*(at - centre).T) + 1e-9 for at, centre in zip((first, second), centres))
    return first + (second - first) * (near / (near + far))[:, None]


class _Ties(NamedTuple):
    """Where one view's ties meet their partners on the plane, and how the view lies there."""

    places: np.ndarray
    rim: np.ndarray
    centre: np.ndarray
    radius: float


def fit_tins(group: Group, fixed: Sequence[int], job: Job) -> dict[int, Tin]:
    """Move all views' ties together. A fixed view, or one with no ties, has no TIN."""
    matrices, centres = group.matrices, dict(zip(group.members, group.centres()))
    radii = {view: group.radius(view) for view in group.members}
    meetings: dict[int, list[tuple[np.ndarray, np.ndarray, int]]] = {k: [] for k in group.members}
    gaps, count = [], 0
    for link in group.links:
        a, b = link.first, link.second
        ours, theirs = project(matrices[a], link.base), project(matrices[b], link.other)
        limit = TALLEST * min(radii[a], radii[b])
        low = np.hypot(*(theirs - ours).T) < limit
        ours, theirs = ours[low], theirs[low]
        places = relief_position(ours, theirs, (centres[a], centres[b]))
        places = ours if a in fixed else theirs if b in fixed else places
        for view, sign in ((a, 1), (b, -1)):
            meetings[view].append((count + np.arange(len(places)), places, sign))
        gaps.append(theirs - ours)
        count += len(places)
    meshing, solving = job.split(1, 1)
    tasks = {
        view: _Ties(
            np.concatenate([places for _, places, _ in own]),
            project(matrices[view], corners_of(group.views[view].shape)),
            centres[view],
            radii[view],
        )
        for view, own in meetings.items()
        if view not in fixed and any(len(rows) for rows, _, _ in own)
    }
    tins: dict[int, Tin] = {}
    columns, costs = [], []
    for (tin, corners, weights, cost), view in zip(meshing.map(_meshed, tasks.values()), tasks):
        rows = np.concatenate([part for part, _, _ in meetings[view]])
        signs = np.concatenate([np.full(len(part), sign) for part, _, sign in meetings[view]])
        entries = (weights * signs[:, None]).ravel(), (rows.repeat(3), corners.ravel())
        columns.append(sparse.csc_matrix(entries, (count, len(tin.vertices)))[:, : cost.shape[0]])
        costs.append(cost)
        tins[view] = tin
    if not columns:
        return tins
    ties, cost = sparse.hstack(columns, "csr"), sparse.block_diag(costs, "csr")
    moves = _solve(ties, cost, np.concatenate(gaps), solving.advance)
    parts = np.split(moves, np.cumsum([part.shape[1] for part in columns]))
    for tin, part in zip(tins.values(), parts):
        tin.moves[: len(part)] = part
        unfold(tin)
    return tins


def median_residual(group: Group, tins: dict[int, Tin]) -> float:
    """How far apart ties lie after the correction, judged by a sample of each link's."""
    owners, ends = [], []
    for link in group.links:
        for view, points in ((link.first, link.base), (link.second, link.other)):
            ends.append(project(group.matrices[view], points[::8]))
            owners.append(np.full(len(ends[-1]), view))
    owner, placed = (np.concatenate(parts[::2] + parts[1::2]) for parts in (owners, ends))
    for view, tin in tins.items():
        own = owner == view
        placed[own] = tin.moved(placed[own])
    return float(np.median(np.hypot(*np.subtract(*np.split(placed, 2)).T)))


def _meshed(ties: _Ties) -> tuple[Tin, np.ndarray, np.ndarray, sparse.csr_matrix]:
    """A TIN with no moves yet, its `blend` of the ties, and the cost of its loose vertices."""
    vertices, loose = _vertices(ties.places, ties.rim, ties.radius)
    tin = Tin(vertices, np.zeros(vertices.shape))
    return tin, *tin.blend(ties.places), _cost(tin, ties.centre, ties.radius)[:loose, :loose]


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]


def _vertices(places: np.ndarray, rim: np.ndarray, radius: float) -> tuple[np.ndarray, int]:
    """Vertices (spaced ties, then a lattice between), and how many of the first may move."""
    spacing, fade = max(SPACING * radius, 8), FADE * radius
    cells = places / spacing
    order = np.argsort(np.square(cells % 1 - 0.5).sum(1), kind="stable")
    ties = places[order[np.unique(np.floor(cells[order]) @ (1, 1 << 24), return_index=True)[1]]]
    crowded = spatial.cKDTree(ties).query_pairs(spacing / 2, output_type="ndarray")
    ties = np.delete(ties, crowded[:, 1], 0)
    step = max(fade / 2, 2 * spacing)
    low, high = rim.min(0) - fade - step, rim.max(0) + fade + 2 * step
    lines = (np.arange(start, stop, step) for start, stop in zip(low, high))
    lattice = np.stack(np.meshgrid(*lines), -1).reshape(-1, 2)
    apart = spatial.cKDTree(ties).query(lattice)[0]
    loose = np.r_[ties, lattice[(apart > 1.5 * spacing) & (apart < fade)]]
    return np.r_[loose, lattice[apart >= fade]], len(loose)


def _cost(tin: Tin, centre: np.ndarray, radius: float) -> sparse.csr_matrix:
    """A move costs its square over its radial distance; a pair's optimum is `relief_position`."""
    starts, neighbours = tin.mesh.vertex_neighbor_vertices
    counts, each = np.diff(starts), np.arange(len(tin.vertices))
    rows, cols = np.r_[each.repeat(counts), each], np.r_[neighbours, each]
    stiff = np.r_[np.full(len(neighbours), -STIFFNESS / 6), STIFFNESS / 6 * counts + RELUCTANCE]
    share = (np.hypot(*(tin.vertices - centre).T) / radius).clip(0.05) ** -0.5
    return sparse.csr_matrix((share[rows] * stiff * share[cols], (rows, cols)))


def _solve(
    ties: sparse.csr_matrix,
    cost: sparse.csr_matrix,
    gaps: np.ndarray,
    advance: Callable[[float], None],
) -> np.ndarray:
    """Robust least squares by conjugate gradients, with x and y as one complex number."""
    gap, across = gaps @ (1, 1j), ties.T.tocsr()
    moves = np.zeros(ties.shape[1], complex)
    for round_ in range(ROUNDS):
        left = abs(gap - ties @ moves)
        weights = 1 / (1 + np.square(left / max(3 * np.median(left), 0.5)))
        normal = (across @ sparse.diags(weights) @ ties + cost).astype(complex)
        scale = 1 / normal.diagonal().real
        rest = across @ (weights * gap) - normal @ moves
        direction, size = scale * rest, np.vdot(rest, scale * rest).real
        for _ in range(150):
            advance(round_ / ROUNDS)
            if size < 1e-6 * len(moves):
                break
            pushed = normal @ direction
            length = size / np.vdot(direction, pushed).real
            moves += length * direction
            rest -= length * pushed
            size, earlier = np.vdot(rest, scale * rest).real, size
            direction = scale * rest + size / earlier * direction
    return np.c_[moves.real, moves.imag]


def unfold(tin: Tin) -> None:
    """Even out the moves, in place, around triangles that they would crush or fold."""
    triangles = tin.mesh.simplices
    moving = tin.moves.any(1)
    for attempt in range(10_000):
        ratios = tin.area_ratios()
        bad = triangles[(ratios < LEAST_AREA) | (ratios > 1 / LEAST_AREA)]
        if not len(bad):
            return
        # If evening out does not help, shrinking must: with no move, nothing folds.
        means = tin.moves[bad].mean(1, keepdims=True) * (attempt < 50)
        tin.moves[bad] += 0.3 * (means - tin.moves[bad]) * moving[bad, None]
