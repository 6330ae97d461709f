"""Balancing to a reference, whose colours are kept: one of the scenes, or another raster."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..errors import SeamweaveError
from ..files.ancillary import Ancillary
from ..files.input import Input
from ..grid.cells import MEANS, SHARE
from ..overlap.agreement import moments
from ..overlap.samples import Samples, samples_of
from ..runtime.job import Job
from ..scenes.block import Block
from ..scenes.correction import Correction
from ..scenes.scene import Scene

FEWEST_CELLS = 6


@dataclass(frozen=True)
class Anchor:
    """The reference, by label. One that is not a scene gets the label after the last scene's."""

    label: int
    #: The overlaps of such a raster with the scenes, rescaled to about the scenes' own units.
    samples: Sequence[Samples]
    #: Converts the scenes' units to those that the result should have.
    units: Correction


def find_anchor(block: Block, reference: Input, job: Job) -> Anchor:
    """Recognise the reference among the scenes, or else sample it where it overlaps them."""
    bands, label = len(block.bands), len(block.scenes) + 1
    same = Correction.uniform(np.ones(bands), np.zeros(bands))
    for own, scene in block.scenes.items():
        if os.path.realpath(scene.path) == os.path.realpath(reference.path):
            return Anchor(own, (), same)
    raster = Ancillary.on(block.grid, reference)
    if raster.bands < bands:
        raise SeamweaveError(
            f"The reference {raster.path} has {raster.bands} bands, but the scenes have {bands}. "
            "Give it the same bands, in the same order."
        )
    tasks = [(own, label, scene, raster) for own, scene in block.scenes.items()]
    samples = [pair for pair in job.map(_sample, tasks) if pair]
    if not samples:
        raise SeamweaveError(
            f"The reference {raster.path} has too few pixels over any scene. Choose a finer one."
        )
    values, weights = (
        np.concatenate([getattr(s, n) for s in samples], -1) for n in ("values", "weights")
    )
    means, spreads = moments(values.astype(float), weights)
    gain = np.where(spreads.all(0), spreads[1] / np.maximum(spreads[0], 1e-30), 1)
    units = Correction.uniform(gain, means[1] - gain * means[0])
    scaled = [
        replace(
            s, values=np.stack([s.values[0], (s.values[1] - units.offset[:, 0]) / units.gain[:, 0]])
        )
        for s in samples
    ]
    dtype = block.bands.dtype
    if dtype.kind != "f" and ((means[1] > np.iinfo(dtype).max).any() or np.abs(means[1]).max() < 1):
        job.warn(
            f"The values of {raster.path} do not fit {dtype}. The scenes follow its pattern of "
            "light and dark, and keep their own overall level."
        )
        units = same
    return Anchor(label, scaled, units)


def anchored(
    corrections: Mapping[int, Correction],
    anchor: Anchor,
    samples: Sequence[Samples],
    block: Block,
    job: Job,
) -> dict[int, Correction]:
    """Rescale the corrections of all scenes linked to the anchor, so that it keeps its colours."""
    count = len(block.scenes) + 2
    pairs = np.array([(pair.first, pair.second) for pair in samples]).T
    links = sparse.csr_matrix((np.ones(len(samples)), pairs), (count, count))
    group = connected_components(links)[1]
    if apart := [s.name for k, s in block.scenes.items() if group[k] != group[anchor.label]]:
        job.warn(f"No overlaps link {', '.join(apart)} to the reference, so they do not follow it.")
    if anchor.label not in corrections:
        return dict(corrections)
    held = corrections[anchor.label]
    gain = anchor.units.gain / held.gain[:, :1, :1]
    offset = anchor.units.offset - gain * held.offset[:, :1, :1]
    return {
        label: replace(own, gain=own.gain * gain, offset=own.offset * gain + offset)
        if group[label] == group[anchor.label]
        else own
        for label, own in corrections.items()
        if label != anchor.label
    }


def _sample(task: tuple[int, int, Scene, Ancillary]) -> Samples | None:
    own, label, scene, raster = task
    # Cells are several reference pixels wide, or its blur would be mistaken for low contrast.
    side = np.sqrt(scene.frame.area)
    wanted = max(min(4 * raster.pixel, side / 6), raster.pixel, side / 48, 2)
    factor = 1 << int(np.ceil(np.log2(wanted)))
    window = (scene.frame & raster.frame).coarser(factor)
    if window.area < FEWEST_CELLS:
        return None
    cells = scene.cells(window, factor)
    seen = raster.read(window, factor, "average")[: len(cells[MEANS])]
    inside = np.zeros(window.shape, bool)
    inside[(raster.frame.grown(1 - factor).coarser(factor) & window).within(window)] = True
    whole = inside & (cells[SHARE] == 1) & np.isfinite(seen).all(0)
    if whole.sum() < FEWEST_CELLS:
        return None
    return samples_of(own, label, np.stack([cells[MEANS], seen.astype("f")]), whole, window, factor)
