"""Aligning roughly georeferenced scenes with each other."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import options
from ..errors import SeamweaveError
from ..files.input import Input
from ..grid.grid import Grid
from ..runtime.job import Job
from ..runtime.text import listed
from ..scenes.block import Block, open_block
from ..scenes.reading import Reading
from ..scenes.scene import Scene
from .adjustment.group import Group
from .adjustment.solver import Model
from .adjustment.tin import fit_tins
from .projective import scaling
from .resampling import Pose
from .scene_copy import SceneCopy
from .scene_links import adjusted_groups, find_links, origin_of

MODELS = options.members(Model, "Shift", "Affine", "Projective", "Projective and TIN")
MODEL_HELP = (
    "A shift or an affine map suits satellite scenes. Projective suits photos, and the TIN also "
    "bends the overlaps until relief agrees."
)
REFERENCE_HELP = (
    "Stays where it is, and the scenes move to it: one of them, or another raster with the same "
    "bands. If not set, all scenes move as little as they can."
)


@dataclass(frozen=True)
class Registration:
    model: Model = options.choice("Model", MODEL_HELP, MODELS, Model.PROJECTIVE_AND_TIN)
    reference: Input | None = options.raster("Reference scene", REFERENCE_HELP)
    max_offset: int = options.number(
        "Largest offset (pixels)",
        "Matches that lie farther apart are refused. If not set, about half a scene is allowed.",
        0,
        (1, 10_000),
        blank=True,
        advanced=True,
    )


@dataclass(frozen=True)
class Aligning:
    """Registration as a first step of a mosaic."""

    register: Model | None = options.choice(
        "Register the scenes",
        f"Aligns roughly georeferenced scenes first. {MODEL_HELP}",
        [options.Choice("no", "No", None), *MODELS],
    )
    register_to: Input | None = options.raster(
        "Scene to register to", REFERENCE_HELP, advanced=True
    )


class Residual(NamedTuple):
    """The median distance between a pair's tie points, in pixels."""

    first: str
    second: str
    ties: int
    before: float
    after: float


class Registered(NamedTuple):
    block: Block
    #: The temporary copies of the scenes that moved, by the scene's path.
    copies: dict[str, Input]
    residuals: list[Residual]


@dataclass(frozen=True)
class Moved:
    """How one scene moved, so that its masks can follow."""

    pose: Pose
    #: The grid of the pose's plane.
    after: Grid
    #: The scene's own pixels, where they were.
    before: Grid

    @property
    def crs(self) -> str:
        return self.after.crs

    def backward(self, points: np.ndarray) -> np.ndarray:
        return self.before.to_map(self.pose.backward(self.after.to_pixels(points)))


def registered(
    inputs: Sequence[Input], reading: Reading, settings: Registration, job: Job
) -> list[Input]:
    """The inputs, with a temporary aligned copy standing in for each that had to move."""
    copies = {
        real(path): copy for path, copy in register(inputs, reading, settings, job)[1].items()
    }
    return [copies.get(real(given.origin or given.path), given) for given in inputs]


def real(path: str) -> str:
    return os.path.realpath(path) if os.path.exists(path) else path


def register(
    inputs: Sequence[Input], reading: Reading, settings: Registration, job: Job
) -> Registered:
    stage = job.stages(scanning=2, linking=8, adjusting=1, bending=1, warping=3)
    reference = [settings.reference] if settings.reference else []
    # What lies outside the extent may move into it.
    block = open_block([*inputs, *reference], replace(reading, extent=None), stage["scanning"])
    scenes = list(block.scenes.values())
    held = [k for k, s in enumerate(scenes) if any(real(s.path) == real(r.path) for r in reference)]
    if reference and not held:
        raise SeamweaveError(f"The reference {reference[0].path} has no data. Choose another.")
    views, links = find_links(block, settings.max_offset, stage["linking"])
    groups = adjusted_groups(scenes, views, links, held, settings.model, stage["adjusting"])
    _warn_of_loose(scenes, groups, held, job)
    grid, offset = _lattice(block.grid, [scenes[k] for k in held])
    poses, residuals = {}, []
    for group, part in zip(groups, stage["bending"].split(*(len(g.members) for g in groups))):
        group = group.moved(scaling(1, *-offset))
        bent = settings.model == Model.PROJECTIVE_AND_TIN
        tins = fit_tins(group, held, part) if bent else {}
        poses.update({view: Pose(group.matrices[view], tins.get(view)) for view in group.members})
        for link in group.links:
            a, b = scenes[link.first], scenes[link.second]
            before = link.base + origin_of(a) - link.other - origin_of(b)
            after = poses[link.first].forward(link.base) - poses[link.second].forward(link.other)
            medians = (float(np.median(np.hypot(*gaps.T))) for gaps in (before, after))
            residuals.append(Residual(a.name, b.name, len(before), *medians))
    if residuals:
        counts, before, after = np.array([row[2:] for row in residuals]).T
        before, after = (np.median(of.repeat(counts.astype(int))) for of in (before, after))
        job.info(
            f"{counts.sum():,.0f} tie points in {len(residuals):,} pairs: the median residual "
            f"falls from {before:.2f} to {after:.2f} pixels."
        )
    for view, scene in enumerate(scenes):
        if view not in poses and scene.placement.source.control_points:
            poses[view] = Pose(scaling(1, *origin_of(scene) - offset))
    folder = Path(tempfile.mkdtemp(dir=job.scratch))
    tasks = [
        (
            SceneCopy(scene.placement, scene.frame, scene.has_gaps, pose, grid, reading.resampling),
            scene,
            folder / f"{view}.tif",
        )
        for view, pose in poses.items()
        for scene in [scenes[view]]
        if view not in held or scene.placement.source.control_points
    ]
    copies = {
        scene.path: Input(
            str(path),
            origin=given.origin or given.path,
            mask=given.mask,
            move=Moved(copy.pose, grid, block.grid.cut(scene.frame)),
            copy=copy,
        )
        for copy, scene, path in tasks
        for given in [block.inputs[scene.path]]
    }
    list(stage["warping"].map(_write_copy, tasks))
    return Registered(block, copies, residuals)


def _warn_of_loose(scenes: list[Scene], groups: list[Group], held: list[int], job: Job) -> None:
    tied = {view for group in groups for view in group.members}
    if loose := [scene.path for view, scene in enumerate(scenes) if view not in tied]:
        job.warn(f"No tie points were found for {listed(loose)}: left in place.")
    apart = [scenes[k].path for g in groups if not set(held) & set(g.members) for k in g.members]
    if held and apart:
        job.warn(f"{listed(apart)} are aligned with each other, but not tied to the reference.")


def _lattice(grid: Grid, held: list[Scene]) -> tuple[Grid, np.ndarray]:
    """The grid moved by part of a pixel, so that a reference's pixel edges are its own."""
    offset = np.zeros(2)
    for source in (scene.placement.source for scene in held):
        if source.grid.crs == grid.crs and source.grid.north_up:
            corner = grid.to_pixels(source.to_map(np.zeros((1, 2))))[0]
            offset = corner - corner.round()
    x, y = grid.to_map(offset[None])[0].tolist()
    return replace(grid, transform=(x, *grid.transform[1:3], y, *grid.transform[4:])), offset


def _write_copy(task: tuple[SceneCopy, Scene, Path]) -> None:
    copy, scene, path = task
    copy.write(path, scene=scene)
