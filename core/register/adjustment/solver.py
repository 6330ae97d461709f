"""Block adjustment: every view's transform to one plane, solved at once from all tie points.

Errors are measured in the views' own pixels, so shrinking a view gains nothing. Tie points do not
fix the plane itself, so we take Wang, Wu and Wang's middle plane, which distorts the views least.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, linalg

from ...runtime.versions import sparse
from ..features.pairing import Link
from ..features.view import View
from ..grey import project
from ..projective import fit_similarity, misses, scaling, zoom

MOST_CONVEX_STEPS, DAMPING, OVERSHOOT = 20, 0.1, 1.5
#: A link's ties share their errors, so together they count as at most this many independent ones.
FREE_TIES = 40
FINEST_NOISE = 0.03
#: The least spread that is expected of the views' stretch, keystone and scale.
STRETCH, KEYSTONE, SCALE = 0.002, 0.01, 0.04
#: The same for the rotation and scale of scenes, and for positions as a share of the radius.
TURN, POSITION = 0.001, 0.05


class Model(IntEnum):
    """The kind of transform that each view may have."""

    SHIFT = 0
    AFFINE = 1
    PROJECTIVE = 2
    PROJECTIVE_AND_TIN = 3


FREE_TERMS = {Model.SHIFT: (2, 5), Model.AFFINE: tuple(range(6))}


@dataclass(frozen=True)
class Anchors:
    """What is known of the plane beforehand."""

    #: Where the views' centres belong; NaN where that is not known.
    positions: np.ndarray | None = None
    #: Whether the views already have about the plane's scale and direction.
    georeferenced: bool = False
    #: The views that do not move.
    fixed: tuple[int, ...] = ()


class Effort(NamedTuple):
    """The ties taken from each link, and the most steps once the views are near their places."""

    ties: int
    steps: int
    #: Whether to begin with a convex loss, which cannot trap a poor start in a false minimum.
    rough_start: bool


ROUGH, QUICK, EXACT = Effort(48, 4, True), Effort(64, 6, False), Effort(192, 30, False)


def groups_of(count: int, links: Sequence[Link]) -> list[list[int]]:
    """The views that links join, the largest group first."""
    labels = csgraph.connected_components(_graph(count, links), False)[1]
    groups = [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]
    return sorted(groups, key=lambda group: (-len(group), group))


def chained(count: int, links: Sequence[Link], root: int) -> np.ndarray:
    """A start for the adjustment: similarities along the strongest links, from the root's frame."""
    tree = csgraph.minimum_spanning_tree(_graph(count, links))
    order, parents = csgraph.breadth_first_order(tree, root, False)
    by_pair = {(link.first, link.second): link for link in links}
    matrices = np.tile(np.eye(3), (count, 1, 1))
    for view in order[1:].tolist():
        parent = int(parents[view])
        link = by_pair.get((view, parent)) or by_pair[parent, view].reversed()
        step = fit_similarity(link.base, project(link.matrix, link.base))
        matrices[view] = matrices[parent] @ step
    return matrices


def adjust(
    views: Sequence[View],
    links: Sequence[Link],
    start: np.ndarray,
    anchors: Anchors,
    model: Model,
    advance: Callable[[float], None],
    effort: Effort,
) -> np.ndarray:
    """Robust Gauss-Newton from `start`. The views must be one group."""
    # In each view's own frame its centre is 0 and its radius 1.
    frames = np.array([scaling(view.radius, *view.centre) for view in views])
    poses = start @ frames
    poses /= poses[:, 2:, 2:]
    ties = _Ties(views, links, np.linalg.inv(frames), effort.ties)
    free = np.zeros((len(views), 8), bool)
    free[:, FREE_TERMS.get(model, range(8))] = True
    free[list(anchors.fixed)] = False
    free = free.ravel()
    own_terms = np.arange(len(free)).reshape(-1, 8)
    terms = np.r_[ties.terms.ravel(), own_terms.ravel()]
    rows = np.r_[ties.terms.repeat(16, 1).ravel(), own_terms.repeat(8, 1).ravel()]
    cols = np.r_[np.tile(ties.terms, 16).ravel(), np.tile(own_terms, 8).ravel()]
    kept, number = free[rows] & free[cols], np.cumsum(free) - 1
    # The pattern of the normal equations is the same in every step, so it is sorted only once.
    size = int(free.sum())
    entries, slots = np.unique(number[cols[kept]] * size + number[rows[kept]], return_inverse=True)
    pattern = entries % size, np.searchsorted(entries, np.arange(size + 1) * size)
    radii = np.array([view.radius for view in views])
    convex, remaining = effort.rough_start, effort.steps
    for step in range(MOST_CONVEX_STEPS + effort.steps):
        advance(step / (step + remaining))
        blocks, right, noise = ties.equations(poses, convex)
        own, pull = _prior_equations(poses, radii, anchors, step >= 2 * effort.rough_start)
        # A little damping holds whatever nothing else decides, such as the plane's origin.
        own += DAMPING * np.eye(8)
        sums = np.bincount(slots, np.r_[blocks.ravel(), own.ravel()][kept])
        normal = sparse.csc_matrix((sums, *pattern), (size, size))
        right = np.bincount(terms, np.r_[right.ravel(), pull.ravel()])
        change = np.zeros((len(views), 8))
        change.ravel()[free] = linalg.spsolve(normal, -right[free])
        # Reweighted least squares takes steps that are too short, so lengthen them.
        change *= 1 if convex else OVERSHOOT
        reach = float(abs(change[:, [0, 1, 3, 4, 6, 7]]).max())
        # Far from the answer, a whole step could carry a view across its horizon.
        poses = _moved(poses, change * min(1, 0.3 / max(reach, 1e-12)))
        remaining -= not convex
        if not convex and (not remaining or (abs(change).max(1) * radii).max() < 0.1 * noise):
            break
        convex &= step < 2 or (reach > 0.01 and step < MOST_CONVEX_STEPS - 1)
    return poses @ np.linalg.inv(frames)


def residuals(link: Link, matrices: np.ndarray) -> np.ndarray:
    """How far apart a link's ties lie on the plane."""
    return misses(matrices[link.first], link.base, project(matrices[link.second], link.other))


def _graph(count: int, links: Sequence[Link]) -> sparse.csr_matrix:
    rows, cols = [link.first for link in links], [link.second for link in links]
    costs = [1 / (1 + link.strength) for link in links]
    return sparse.csr_matrix((costs, (rows, cols)), (count, count))


def _moved(poses: np.ndarray, change: np.ndarray) -> np.ndarray:
    moved = poses @ (np.eye(3) + np.c_[change, np.zeros(len(change))].reshape(-1, 3, 3))
    return moved / moved[:, 2:, 2:]


class _Ties:
    """`count` ties for each link, in the views' own frames. A link with fewer repeats its ties."""

    def __init__(
        self, views: Sequence[View], links: Sequence[Link], inward: np.ndarray, count: int
    ) -> None:
        self.pairs = np.array([link[:2] for link in links])
        self.base, self.other = np.ones((len(links), 3, count)), np.ones((len(links), 2, count))
        self.pixels, scatter = np.empty((2, len(links)))
        for k, link in enumerate(links):
            kept = np.arange(count) * len(link.base) // count
            self.base[k, :2] = project(inward[link.first], link.base[kept]).T
            self.other[k] = project(inward[link.second], link.other[kept]).T
            # A tie is as exact as the coarser of its two views.
            coarser = max(zoom(link.matrix, link.base.mean(0)), 1)
            self.pixels[k] = views[link.second].radius / coarser
            scatter[k] = np.median(misses(link.matrix, link.base, link.other)) / coarser
        #: The true noise: the error left when each link is fitted alone. Any more is misfit.
        self.scatter = max(float(np.median(scatter)), FINEST_NOISE)
        self.shares = np.array([min(len(link.base), FREE_TIES) / count for link in links])
        self.terms = 8 * self.pairs.repeat(8, 1) + np.r_[:8, :8]

    def equations(self, poses: np.ndarray, convex: bool) -> tuple[np.ndarray, np.ndarray, float]:
        """Each link's 16 x 16 normal equations, and the ties' noise in pixels.

        The base is the line between the two cameras. Relief moves a point only along it, so errors
        along and across it are weighed separately, and a treetop still ties the views across it.
        """
        between = np.linalg.inv(poses)[self.pairs[:, 1]] @ poses[self.pairs[:, 0]]
        base = self.pixels * np.exp(1j * np.arctan2(between[:, 1, 2], between[:, 0, 2]))
        axes = np.stack([base.real, base.imag, -base.imag, base.real], 1).reshape(-1, 2, 2)
        mapped = between @ self.base
        arrived = mapped / mapped[:, 2:]
        errors = axes @ (arrived[:, :2] - self.other)
        medians = np.median(abs(errors), (0, 2))
        noise = max(1.5 * float(medians.max() if convex else medians.min()), FINEST_NOISE)
        squares = np.square(errors / noise)
        # An error across the base means a false match, so it lowers the weight along it too.
        squares[:, 0] += squares[:, 1]
        # The base's direction is only roughly known, so what is very tall counts less across it.
        squares[:, 1] += 0.1 * squares[:, 0]
        weights = (1 + squares) ** -0.5 if convex else 1 / (1 + squares / 2)
        roots = np.sqrt(weights * self.shares[:, None, None] / noise / min(noise, self.scatter))
        normal, right = np.empty((len(roots), 16, 16)), np.empty((len(roots), 16))
        for start in range(0, len(roots), 16):
            part = np.s_[start : start + 16]
            # The error's derivatives by the point after mapping (late) and before it (early).
            late = np.empty((len(roots[part]), 2, 3, roots.shape[2]))
            late[:, :, :2], late[:, :, 2] = axes[part, :, :, None], -axes[part] @ arrived[part, :2]
            late *= roots[part, :, None]
            early = between[part, None].transpose(0, 1, 3, 2) @ late / mapped[part, None, 2:]
            rows = np.concatenate([_terms(early, self.base[part]), -_terms(late, arrived[part])], 1)
            normal[part] = rows @ rows.transpose(0, 2, 1)
            right[part] = (rows @ (errors * roots)[part].reshape(len(rows), -1, 1))[..., 0]
        return normal, right, noise


def _terms(answers: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The errors' derivatives by a transform's eight terms: (links, 8, errors)."""
    products = answers.transpose(0, 2, 1, 3)[:, :, None] * points[:, None, :, None]
    return products.reshape(len(points), 9, -1)[:, :8]


def _traits(poses: np.ndarray) -> np.ndarray:
    """At each view's centre: stretch (2), keystone (2), log scale, rotation, and position (2)."""
    (a, b), (c, d) = (poses[:, :2, :2] - poses[:, :2, 2:] * poses[:, 2:, :2]).transpose(1, 2, 0)
    turn = (a + d + 1j * (c - b)) / 2
    stretch = (a - d + 1j * (c + b)) / 2 / turn
    shape = stretch.real, stretch.imag, poses[:, 2, 0], poses[:, 2, 1]
    return np.c_[np.column_stack(shape), np.log(abs(turn)), np.angle(turn), poses[:, :2, 2]]


def _prior_equations(
    poses: np.ndarray, radii: np.ndarray, anchors: Anchors, settled: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each view's 8 x 8 normal equations that keep it undistorted and near its known position.

    How far each trait may vary is estimated from the views themselves, so level photos are held
    level, while a set of slanted ones is left free.
    """
    traits, tiny = _traits(poses), 1e-6
    nudged = _moved(poses.repeat(8, 0), np.tile(tiny * np.eye(8), (len(poses), 1)))
    rows = _traits(nudged).reshape(-1, 8, 8).transpose(0, 2, 1) - traits[..., None]
    rows[:, 5] = (rows[:, 5] + np.pi) % (2 * np.pi) - np.pi
    rows /= tiny
    errors = traits.copy()
    errors[:, 4] -= np.log(radii)
    # Slant stretches a view by about its keystone squared, so allow at least that much stretch.
    keystone = float(np.median(np.hypot(*traits[:, 2:4].T)))
    kinds = [([0, 1], max(STRETCH, keystone**2)), ([2, 3], KEYSTONE)]
    if anchors.georeferenced:
        kinds.append(([4, 5], TURN))
    else:
        # Photos of one block cover about as much as each other, whatever their size in pixels.
        errors[:, 4] = traits[:, 4] - traits[:, 4].mean()
        if anchors.positions is None or np.isfinite(anchors.positions[:, 0]).sum() < 2:
            kinds.append(([4], SCALE))
    if anchors.positions is not None:
        errors[:, 6:] -= anchors.positions
        kinds.append(([6, 7], POSITION * float(np.exp(np.median(traits[:, 4])))))
    weights = np.zeros(errors.shape)
    for columns, least in kinds:
        sizes = np.linalg.norm(errors[:, columns], axis=1)
        known = np.isfinite(sizes)
        spread = max(least, float(np.median(sizes[known])) * settled)
        relative = 1 + np.square(sizes[known] / spread / 2)
        weights[np.ix_(known, columns)] = (relative**-0.5 / spread**2)[:, None]
    weighted = (rows * weights[..., None]).transpose(0, 2, 1)
    return weighted @ rows, (weighted @ np.nan_to_num(errors)[..., None])[..., 0]
