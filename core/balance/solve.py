"""Choosing a balancing model, and turning its solution into each scene's correction."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import IntEnum

import numpy as np

from ..job import Job
from ..raster.bands import Bands
from ..raster.block import Block
from .correction import Correction
from .gain_offset import solve_gain_offset
from .local import local_corrections
from .samples import Samples

#: A correction smaller than this share of the values is no correction.
NEGLIGIBLE = 1e-6


class Balance(IntEnum):
    AUTOMATIC = 0
    NONE = 1
    GAIN_OFFSET = 2
    LOCAL = 3


def choose_model(asked: Balance, bands: Bands, job: Job) -> Balance:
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


def balance(block: Block, samples: Sequence[Samples], model: Balance) -> Mapping[int, Correction]:
    """Each label's correction. Scenes that need none are left out, and so pass bit for bit."""
    if model == Balance.NONE or not samples:
        return {}
    bands = len(block.bands)
    frames = {label: scene.frame for label, scene in block.scenes.items()}
    if model == Balance.LOCAL:
        corrections = local_corrections(frames, samples, bands, None)
    else:
        solved = solve_gain_offset(len(frames), samples, bands)
        corrections = {k: Correction.uniform(*rest) for k, *rest in zip(frames, *solved)}
    size = np.mean([np.abs(pair.values).mean() for pair in samples])
    return {
        label: correction
        for label, correction in corrections.items()
        if np.abs(correction.gain - 1).max() > NEGLIGIBLE
        or np.abs(correction.offset).max() > NEGLIGIBLE * size
    }
