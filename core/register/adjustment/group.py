"""A group: views connected by links (matched pairs), with the transforms that place them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...runtime import shapely2 as shapely
from ...runtime.job import Job
from ..features.pairing import Link
from ..features.view import View
from ..grey import project
from ..projective import corners_of, zoom
from .solver import Anchors, Effort, Model, adjust, groups_of, residuals

#: A link is wrong if four in five of its ties miss by more than this share of a view's radius.
CONTRADICTION = 0.06
#: A view is too slanted for the plane if a corner is this much nearer its horizon than its centre.
STEEPEST = 0.25


@dataclass(frozen=True)
class Group:
    """`members` and `links` hold indices into `views`. `matrices[k]` takes view k to the plane."""

    views: Sequence[View]
    members: list[int]
    links: list[Link]
    matrices: np.ndarray

    def with_links(self, links: Iterable[Link]) -> Group:
        own = set(self.members)
        return replace(self, links=[k for k in links if k.first in own and k.second in own])

    def moved(self, matrix: np.ndarray) -> Group:
        return replace(self, matrices=matrix @ self.matrices)

    def adjusted(
        self, anchors: Anchors, effort: Effort, job: Job, model: Model = Model.PROJECTIVE
    ) -> Group:
        """The group after a block adjustment. `anchors` are indexed by position in `members`."""
        if not self.links:
            return self
        local = {view: k for k, view in enumerate(self.members)}
        links = [k._replace(first=local[k.first], second=local[k.second]) for k in self.links]
        views, matrices = [self.views[view] for view in self.members], self.matrices.copy()
        start = matrices[self.members]
        matrices[self.members] = adjust(views, links, start, anchors, model, job.advance, effort)
        return replace(self, matrices=matrices)

    def contradicted(self) -> list[Link]:
        return [
            link
            for link in self.links
            if np.quantile(residuals(link, self.matrices), 0.2)
            > CONTRADICTION * max(self.radius(link.first), self.radius(link.second))
        ]

    def too_slanted(self) -> list[int]:
        def nearest(view: int) -> float:
            points = np.r_[corners_of(self.views[view].shape), [self.views[view].centre]]
            depths = np.c_[points, np.ones(5)] @ self.matrices[view][2]
            return float((depths / depths[-1]).min())

        return [view for view in self.members if not nearest(view) > STEEPEST]

    def between(self, first: int, second: int) -> np.ndarray:
        """The transform from one view to another."""
        return np.linalg.inv(self.matrices[second]) @ self.matrices[first]

    def zoom(self, view: int) -> float:
        return zoom(self.matrices[view], self.views[view].centre)

    def radius(self, view: int) -> float:
        return self.zoom(view) * self.views[view].radius

    def centres(self) -> np.ndarray:
        return np.concatenate(
            [project(self.matrices[view], self.views[view].centre[None]) for view in self.members]
        )

    def footprints(self) -> dict[int, shapely.Polygon]:
        rims = {k: project(self.matrices[k], corners_of(self.views[k].shape)) for k in self.members}
        return {view: shapely.Polygon(rim).convex_hull for view, rim in rims.items()}


def joined_groups(views: Sequence[View], links: Sequence[Link]) -> list[Group]:
    """The groups of two or more, the largest first, with nothing moved yet."""
    still = np.tile(np.eye(3), (len(views), 1, 1))
    groups = groups_of(len(views), links)
    return [Group(views, group, [], still).with_links(links) for group in groups if group[1:]]
