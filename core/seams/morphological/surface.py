"""The surface that the morphological method floods. Seams form on its ridges.

In the paper it is the least of the covering scenes' gradients, so only an edge that all of them
show is a ridge. A leaning building shows edges everywhere, though not the same ones, so here the
surface also sinks where the scenes disagree. Such ground floods early and from one side.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...grid.window import Window
from ...overlap.equaliser import Equaliser
from ..partition import Scenes
from .flood import HEIGHTS

#: The heights are whole numbers: this many to a standard deviation of the texture.
STEPS = 8
#: The surface sinks by this many times the scenes' difference, from a level that leaves it room.
SINK, LEVEL = 4, HEIGHTS * 3 // 4


def surface_heights(
    covering: Mapping[int, np.ndarray],
    scenes: Scenes,
    equaliser: Equaliser,
    window: Window,
    radius: int,
    as_published: bool,
) -> np.ndarray:
    """The heights over a window. `covering` gives the pixels of each scene that count."""
    scale = np.float32(STEPS / equaliser.texture**0.5)
    lowest = np.full(window.shape, HEIGHTS - 1, np.float32)
    bands = 0 if as_published else len(equaliser.gains[next(iter(covering))])
    darkest, brightest = np.full((2, bands, *window.shape), np.nan, np.float32)
    for label, mask in covering.items():
        part = window.around(mask)
        if not part.area:
            continue
        around, mask = part.grown(radius), part.crop(mask, window)
        pixels, valid = scenes[label].pixels(around), scenes[label].footprint.mask(around)
        # A scene's gradient is that of its steepest band.
        steepest = ~mask * np.float32(HEIGHTS)
        for band, gain in zip(gradient(pixels, valid, radius), abs(equaliser.gains[label])):
            np.maximum(steepest, np.multiply(band, gain * scale, dtype=np.float32), out=steepest)
        np.minimum(part.crop(lowest, window), steepest, out=part.crop(lowest, window))
        if not as_published:
            values = equaliser.apply(label, part.crop(pixels, around))
            for extreme, pick in ((darkest, np.fmin), (brightest, np.fmax)):
                so_far = part.crop(extreme, window)
                pick(so_far, values, out=so_far, where=mask, casting="unsafe")
    if not as_published:
        with np.errstate(invalid="ignore"):
            apart = np.nan_to_num(brightest - darkest, copy=False, posinf=0).mean(0)
        # Height 0 is kept for obstacles.
        lowest = (LEVEL + lowest - SINK * scale * apart).clip(1, HEIGHTS - 1)
    return lowest.astype(np.uint16)


def gradient(pixels: np.ndarray, valid: np.ndarray, radius: int) -> np.ndarray:
    """Dilation minus erosion of each band by a square, over the valid pixels alone.

    The result lacks a rim of `radius`, and means nothing where the pixel itself is not valid.
    """
    if pixels.dtype.kind != "u":
        pixels = pixels.astype(np.result_type(pixels.dtype, np.float32))
        valid = valid & np.isfinite(pixels)
    lows = highs = pixels
    if not valid.all():
        ends = (0, np.iinfo(pixels.dtype).max) if pixels.dtype.kind == "u" else (-np.inf, np.inf)
        highs, lows = (np.where(valid, pixels, pixels.dtype.type(end)) for end in ends)
    for _ in range(radius):
        highs, lows = _spread(highs, np.maximum), _spread(lows, np.minimum)
    return np.maximum(highs, lows) - lows if pixels.dtype.kind == "u" else (highs - lows).clip(0)


def _spread(values: np.ndarray, pick: np.ufunc) -> np.ndarray:
    values = pick(pick(values[:, :-2], values[:, 2:]), values[:, 1:-1])
    return pick(pick(values[..., :-2], values[..., 2:]), values[..., 1:-1])
