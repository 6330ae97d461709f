"""Choosing a balancing model, and turning its solution into each scene's correction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum

import numpy as np

from ..job import Job
from ..raster.bands import Bands
from ..raster.block import Block
from ..raster.window import Window
from .correction import Correction
from .gain_offset import solve_gain_offset
from .samples import Samples
from .shading import EXPECTED, solve_shading, terms

#: A smooth gain is stored at about this many points across a scene.
FIELD_POINTS = 32
ROUNDS = 2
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


def balance(block: Block, samples: Sequence[Samples], model: Balance) -> dict[int, Correction]:
    """Each label's correction. Scenes that need none are left out, and so pass bit for bit."""
    if model == Balance.NONE or not samples:
        return {}
    count, bands = len(block.scenes), len(block.bands)
    frames = {label: scene.frame for label, scene in block.scenes.items()}
    gains, offsets = solve_gain_offset(count, samples, bands)
    shading = np.zeros((count, bands, len(EXPECTED)))
    for _ in range(ROUNDS if model == Balance.LOCAL else 0):
        shading = solve_shading(frames, samples, -offsets / gains)
        # The constant term only steadies the solution: gain and offset do its work better.
        shading[..., 0] = 0
        flattened = [_flattened(pair, frames, shading) for pair in samples]
        gains, offsets = solve_gain_offset(count, flattened, bands)
    size = np.mean([np.abs(pair.values).mean() for pair in samples])
    return {
        label: _correction(frames[label], gain, offset, coefficients)
        for label, gain, offset, coefficients in zip(frames, gains, offsets, shading)
        if np.abs(np.r_[gain - 1, coefficients.ravel()]).max() > NEGLIGIBLE
        or np.abs(offset).max() > NEGLIGIBLE * size
    }


def _flattened(pair: Samples, frames: dict[int, Window], shading: np.ndarray) -> Samples:
    fields = [shading[k - 1] @ terms(frames[k], pair.places).T for k in (pair.first, pair.second)]
    return replace(pair, values=(pair.values * np.exp(fields)).astype("f"))


def _correction(
    frame: Window, gain: np.ndarray, offset: np.ndarray, shading: np.ndarray
) -> Correction:
    correction = Correction.uniform(gain, offset)
    if not shading.any():
        return correction
    step = max(max(frame.shape) // FIELD_POINTS, 1)
    cells = frame.coarser(step).grown(1)
    rows, cols = np.mgrid[cells.top : cells.bottom, cells.left : cells.right]
    field = np.exp(shading @ terms(frame, (np.c_[cols.ravel(), rows.ravel()] + 0.5) * step).T)
    smooth = correction.gain * field.reshape(-1, *cells.shape).astype("f")
    return Correction(smooth, correction.offset, cells, step)
