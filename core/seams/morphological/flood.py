"""The watershed that places morphological seams: labels flood a gradient and meet on its ridges."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...runtime.compiled import kernel, why_uncompiled
from ...runtime.job import checkpoint

#: The surface is in whole numbers below this.
HEIGHTS = 4096
#: A pixel's state. A marker holds minus its label, and a flooded pixel its label.
FREE, WALL = 0, -32768
#: The pixels between checks for cancelling: few enough to respond quickly even without numba.
BATCH = 1 << 16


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


def flood(state: np.ndarray, surface: np.ndarray, heights: np.ndarray, queue: np.ndarray) -> None:
    """Spread the markers of `state` over its FREE pixels, in place. None may be on its rim.

    `heights` counts the free pixels at each height, and `queue` has room for them all. The lowest
    pixel that has been reached spreads next, to its four neighbours; of equals, the first reached.
    """
    width, state, surface = state.shape[1], state.ravel(), surface.ravel()
    tails = heights.cumsum() - heights
    heads = tails.copy()
    if why_uncompiled():
        # Plain Python indexes these several times faster than arrays.
        views: list[Any] = [array.data for array in (state, surface, queue, heads, tails)]
        state, surface, queue, heads, tails = views
    for start in range(0, len(state), BATCH):
        checkpoint()
        _seed(state, surface, width, queue, tails, start, min(start + BATCH, len(state)))
    while _flood(state, surface, width, queue, heads, tails, BATCH):
        checkpoint()


@kernel
def _seed(
    state: np.ndarray,
    surface: np.ndarray,
    width: int,
    queue: np.ndarray,
    tails: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Label and queue the free pixels from `start` to `stop` that lie beside a marker."""
    for pixel in range(start, stop):
        if state[pixel] == FREE:
            for other in (pixel - width, pixel - 1, pixel + 1, pixel + width):
                if WALL < state[other] < 0:
                    state[pixel] = -state[other]
                    queue[tails[surface[pixel]]] = pixel
                    tails[surface[pixel]] += 1
                    break


@kernel
def _flood(
    state: np.ndarray,
    surface: np.ndarray,
    width: int,
    queue: np.ndarray,
    heads: np.ndarray,
    tails: np.ndarray,
    steps: int,
) -> bool:
    """Spread up to `steps` pixels; False once none is left. Each height has a part of `queue`."""
    level = 0
    for _ in range(steps):
        while heads[level] == tails[level]:
            level += 1
            if level == len(heads):
                return False
        pixel = int(queue[heads[level]])
        heads[level] += 1
        for other in (pixel - width, pixel - 1, pixel + 1, pixel + width):
            if state[other] == FREE:
                state[other] = state[pixel]
                height = int(surface[other])
                queue[tails[height]] = other
                tails[height] += 1
                level = min(level, height)
    return True
