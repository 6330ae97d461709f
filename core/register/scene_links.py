"""Matching and adjusting georeferenced scenes for `register`, as layout.py does for photos.

Scenes start where they already lie. A scene's view covers its frame, and its number is label - 1.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..grid.window import Window
from ..runtime.job import Job, checkpoint
from ..scenes.block import Block
from ..scenes.scene import Scene
from .adjustment.group import Group, joined_groups
from .adjustment.network import overlapping
from .adjustment.solver import EXACT, ROUGH, Anchors, Model, chained
from .features.detection import Features
from .features.pairing import Link, Side, link_views
from .features.view import STRIP_ROWS, USUAL, View, brightness
from .grey import project
from .projective import fit_similarity, scaling
from .tiepoints.guided import Matching, match
from .tiepoints.refinement import OVERLAP_PIXELS, refine_link

#: Correlation searches this far, in pixels, unless the user gives a limit.
USUAL_OFFSET = 100
#: The most scenes that each chooses to be tied to.
NEIGHBOURS = 12
#: A scene that is turned by more than this, in degrees, would not converge from where it lies.
MOST_TURN = 20


class _Linking(NamedTuple):
    scenes: tuple[Scene, Scene]
    sides: tuple[Side, Side]
    max_offset: int


def origin_of(scene: Scene) -> np.ndarray:
    return np.array([scene.frame.left, scene.frame.top], float)


def find_links(block: Block, max_offset: int, job: Job) -> tuple[list[View], list[Link]]:
    viewing, matching = job.split(1, 3)
    scenes, folder = list(block.scenes.values()), Path(tempfile.mkdtemp(dir=job.scratch))
    found = viewing.map(_prepared, [(scene, folder / str(k)) for k, scene in enumerate(scenes)])
    sides = [Side(k, *prepared) for k, prepared in enumerate(found)]
    boxes = {k: scene.frame.grown(max_offset // 2).box for k, scene in enumerate(scenes)}
    tasks = [
        _Linking((scenes[a], scenes[b]), (sides[a], sides[b]), max_offset)
        for a, b in sorted(overlapping(boxes, NEIGHBOURS, least=0))
    ]
    return [side.view for side in sides], list(filter(None, matching.map(_linked, tasks)))


def adjusted_groups(
    scenes: Sequence[Scene],
    views: Sequence[View],
    links: list[Link],
    held: Sequence[int],
    model: Model,
    job: Job,
) -> list[Group]:
    """Adjust each group of linked scenes, and again without any links that prove wrong."""
    given = np.array([scaling(1, *origin_of(scene)) for scene in scenes])
    while True:
        groups, found = [], joined_groups(views, links)
        for group, stage in zip(found, job.split(*(len(group.members) for group in found))):
            group = replace(group, matrices=given)
            fixed = tuple(k for k, view in enumerate(group.members) if view in held)
            anchors = Anchors(group.centres(), True, fixed)
            group = _unturned(group, fixed) if model != Model.SHIFT else group
            rough, exact = stage.split(1, 3)
            group = group.adjusted(anchors, ROUGH, rough, model)
            groups.append(group.adjusted(anchors, EXACT, exact, model))
        # A mere shift leaves large residuals even on correct links, so they are not checked then.
        checked = groups if model != Model.SHIFT else []
        wrong = {link[:2] for group in checked for link in group.contradicted()}
        for group in groups:
            slanted = set(group.too_slanted())
            wrong |= {link[:2] for link in group.links if slanted & set(link[:2])}
        if not wrong:
            return groups
        links, job = [link for link in links if link[:2] not in wrong], replace(job, start=job.end)


def _unturned(group: Group, fixed: tuple[int, ...]) -> Group:
    """Start from the links if some scenes lie the wrong way round, as a bad compass leaves them."""
    turns = [fit_similarity(link.base, link.other)[:2, 0] @ (1, 1j) for link in group.links]
    if np.degrees(abs(np.angle(turns))).max() < MOST_TURN:
        return group
    root = group.members[fixed[0] if fixed else 0]
    free = replace(group, matrices=chained(len(group.views), group.links, root))
    if fixed:
        return free.moved(group.matrices[root])
    return free.moved(fit_similarity(free.centres(), group.centres()))


def _prepared(task: tuple[Scene, Path]) -> tuple[View, Features]:
    scene, prefix = task
    view = View.write(prefix, scene.frame.shape, 1, _strips(scene))
    return view, view.features(USUAL)


def _strips(scene: Scene) -> Iterator[np.ndarray]:
    frame = scene.frame
    for top in range(frame.top, frame.bottom, STRIP_ROWS):
        checkpoint((top - frame.top) / frame.height)
        strip = Window(top, frame.left, top + STRIP_ROWS, frame.right) & frame
        yield brightness(scene.pixels(strip), scene.clear(strip))


def _linked(task: _Linking) -> Link | None:
    """Link by features, which need no guess; else by correlation, for change or thin overlaps."""
    (first, second), (ours, theirs) = task.scenes, task.sides
    limit = task.max_offset or max(ours.view.radius, theirs.view.radius)
    link = link_views(task.sides)
    if isinstance(link, Link):
        # Compare the distance between the scenes' centres, which a wrong heading does not change.
        middle = ours.view.centre[None]
        here, there = middle + origin_of(first), project(link.matrix, middle) + origin_of(second)
        spans = (np.hypot(*(at - origin_of(second) - theirs.view.centre).T) for at in (here, there))
        moved = np.hypot(*(link.base + origin_of(first) - link.other - origin_of(second)).T)
        if np.median(moved) <= limit or (not task.max_offset and abs(np.subtract(*spans)) < limit):
            return refine_link((link, ours.view, theirs.view))
    window = first.frame & second.frame
    if min(window.shape) < 2 * Matching.window:
        return None
    shift = origin_of(first) - origin_of(second)
    guesses = [shift]
    if (found := _correlated(task, window)) is not None:
        guesses.append(found)
    nothing = np.zeros((0, 2))
    links = [Link(ours.number, theirs.number, scaling(1, *g), nothing, nothing, 0) for g in guesses]
    link = max((refine_link((k, ours.view, theirs.view)) for k in links), key=lambda k: len(k.base))
    if not len(link.base) or np.median(np.hypot(*(link.base + shift - link.other).T)) > limit:
        return None
    return link


def _correlated(task: _Linking, window: Window) -> np.ndarray | None:
    """The shift from the first view to the second, by patches of their overlap."""
    reach = task.max_offset or USUAL_OFFSET
    owns = [window.grown(reach).shifted(-s.frame.top, -s.frame.left) for s in task.scenes]
    views = [side.view for side in task.sides]
    factor = min(view.factor_for(OVERLAP_PIXELS, owns[0]) for view in views)
    cells = [own.coarser(factor) for own in owns]
    base, other = (view.grey(factor, part) for view, part in zip(views, cells))
    found = match(base, other, Matching(spacing=16), max_offset=-(-reach // factor))
    if not len(found.base):
        return None
    origins = cells[1].left - cells[0].left, cells[1].top - cells[0].top
    return (np.median(found.other - found.base, 0) + origins) * factor
