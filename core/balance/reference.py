"""Balancing to a reference, whose colours are kept: one of the scenes, or another raster."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import SeamweaveError
from ..files.ancillary import Ancillary
from ..files.input import Input
from ..grid.cells import MEANS, SHARE
from ..overlap.agreement import moments
from ..overlap.samples import Samples, comparable_bands, samples_of
from ..runtime.job import Job
from ..runtime.text import listed
from ..scenes.block import Block
from ..scenes.scene import Scene
from .group import linked
from .roles import scene_paths

FEWEST_CELLS = 6


class Anchor(NamedTuple):
    """The reference, by label. One that is not a scene gets the label after the last scene's."""

    label: int
    #: The overlaps of such a raster with the scenes, in the units that the result should have.
    samples: Sequence[Samples] = ()


def find_anchor(block: Block, reference: Input, job: Job) -> Anchor:
    """Recognise the reference among the scenes, or else sample it where it overlaps them."""
    if own := scene_paths(block).get(os.path.realpath(reference.path)):
        return Anchor(own)
    raster, label = Ancillary.on(block.grid, reference), len(block.scenes) + 1
    if raster.bands < len(block.bands):
        raise SeamweaveError(
            f"The reference {raster.path} has {raster.bands} bands, but the scenes have "
            f"{len(block.bands)}. Give it the same bands, in the same order."
        )
    bands = comparable_bands(block.bands)
    tasks = [(own, label, scene, raster, bands) for own, scene in block.scenes.items()]
    samples = [pair for pair in job.map(_sample, tasks) if pair]
    if not samples:
        raise SeamweaveError(
            f"The reference {raster.path} has too few pixels over any scene. Choose a finer one."
        )
    values, weights = (
        np.concatenate([getattr(s, n) for s in samples], -1) for n in ("values", "weights")
    )
    means, spreads = (part[..., None] for part in moments(values.astype(float), weights))
    dtype, level = block.bands.dtype, means[1, bands]
    if dtype.kind != "f" and ((level > block.bands.highest).any() or np.abs(level).max() < 1):
        job.warn(
            f"The values of {raster.path} do not fit {dtype}. The scenes follow its pattern of "
            "light and dark, and keep their own overall level."
        )
        gain = np.where(spreads.all(0), spreads[0] / np.maximum(spreads[1], 1e-30), 1)
        samples = [
            replace(
                s, values=np.array([s.values[0], (s.values[1] - means[1]) * gain + means[0]], "f")
            )
            for s in samples
        ]
    return Anchor(label, samples)


def warn_of_unlinked(block: Block, anchor: Anchor, samples: Sequence[Samples], job: Job) -> None:
    sets = linked(block, samples)
    if apart := [s.name for k, s in block.scenes.items() if sets[k] != sets[anchor.label]]:
        job.warn(f"No overlaps link {listed(apart)} to the reference, so they do not follow it.")


def _sample(task: tuple[int, int, Scene, Ancillary, list[int]]) -> Samples | None:
    own, label, scene, raster, bands = task
    # Cells are several reference pixels wide, or its blur would be mistaken for low contrast.
    side = np.sqrt(scene.frame.area)
    wanted = max(min(4 * raster.pixel, side / 6), raster.pixel, side / 48, 2)
    factor = 1 << int(np.ceil(np.log2(wanted)))
    window = (scene.frame & raster.frame).coarser(factor)
    if window.area < FEWEST_CELLS:
        return None
    both = np.stack([scene.cells(window, factor)] * 2)
    both[1, MEANS] = raster.read(window, factor, "average")[: len(both[0, MEANS])]
    inside = np.zeros(window.shape, bool)
    inside[(raster.frame.grown(1 - factor).coarser(factor) & window).within(window)] = True
    whole = inside & (both[0, SHARE] == 1) & np.isfinite(both[1]).all(0)
    if whole.sum() < FEWEST_CELLS:
        return None
    return replace(samples_of(own, label, both, whole, window, factor, bands), texture=None)
