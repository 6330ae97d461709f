"""Choosing a balancing model, and turning its solution into each scene's correction."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from .. import options
from ..files.bands import Bands
from ..files.input import Input
from ..grid.tilemap import TileMap
from ..overlap.gain_offset import solve_gain_offset
from ..overlap.samples import Samples
from ..runtime.job import Job
from ..scenes.block import Block
from ..scenes.correction import Correction
from .local import local_corrections
from .reference import anchored, find_anchor

#: A correction smaller than this share of the values is no correction.
NEGLIGIBLE = 1e-6


class Balance(IntEnum):
    AUTOMATIC = 0
    NONE = 1
    GAIN_OFFSET = 2
    LOCAL = 3


@dataclass(frozen=True)
class Colour:
    balance: Balance = options.choice(
        "Colour balancing",
        "Automatic gives imagery the local correction, and leaves classes and elevation alone.",
        options.members(
            Balance,
            "Automatic",
            "None",
            "Gain and offset per scene",
            "Gain, offset and local correction",
        ),
    )
    reference: Input | None = options.raster(
        "Colour reference",
        "One of the scenes, or a coarser raster such as a satellite image, to match.",
        advanced=True,
    )


def _choose_model(asked: Balance, bands: Bands, job: Job) -> Balance:
    """Resolve AUTOMATIC, and say in the log what is done."""
    if bands.categorical:
        say = job.info if asked in (Balance.AUTOMATIC, Balance.NONE) else job.warn
        say("Balancing: none, because the values are classes.")
        return Balance.NONE
    if asked == Balance.AUTOMATIC and not bands.imagery:
        job.info(f"Balancing: none, because one band of {bands.dtype} is taken for measurements.")
        return Balance.NONE
    model = Balance.LOCAL if asked == Balance.AUTOMATIC else asked
    described = ["none", "gain and offset per scene", "gain, offset and a smooth local correction"]
    job.info(f"Balancing: {described[model - 1]}.")
    return model


def balance(
    block: Block, samples: Sequence[Samples], partition: TileMap | None, colour: Colour, job: Job
) -> Mapping[int, Correction]:
    """Each label's correction. Scenes that need none are left out, and so pass bit for bit."""
    model = _choose_model(colour.balance, block.bands, job)
    bands, reference = len(block.bands), colour.reference
    if model == Balance.NONE:
        if reference:
            job.warn(f"The reference {reference.path} is not used, as there is no balancing.")
        return {}
    frames = {label: scene.frame for label, scene in block.scenes.items()}
    anchoring, job = job.split(bool(reference), 1)
    anchor = find_anchor(block, reference, anchoring) if reference else None
    if anchor:
        frames.setdefault(anchor.label, block.grid.frame)
        samples = [*samples, *anchor.samples]
    if not samples:
        job.info("No overlap is large enough to balance with, so the scenes stay as they are.")
        return {}
    if model == Balance.LOCAL:
        corrections = local_corrections(
            frames, samples, bands, anchor.label if anchor else None, job
        )
    else:
        solved = solve_gain_offset(len(frames), samples, bands)
        corrections = {k: Correction.uniform(*rest) for k, *rest in zip(frames, *solved)}
    if anchor:
        corrections = anchored(corrections, anchor, samples, block, job)
    size = np.mean([np.abs(pair.values).mean() for pair in samples])
    return {
        label: correction
        for label, correction in corrections.items()
        if np.abs(correction.gain - 1).max() > NEGLIGIBLE
        or np.abs(correction.offset).max() > NEGLIGIBLE * size
    }
