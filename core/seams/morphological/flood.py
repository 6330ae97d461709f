"""The watershed that places morphological seams: labels flood a gradient and meet on its ridges."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...runtime.compiled import kernel, kernel_or, why_uncompiled
from ...runtime.job import checkpoint

#: The surface is in whole numbers below this.
HEIGHTS = 4096
#: A pixel's state. A marker holds minus its label, and a flooded pixel its label.
FREE, WALL = 0, -32768
#: The pixels between checks for cancelling: few enough to respond quickly even without numba.
BATCH = 1 << 16


def flood(state: np.ndarray, surface: np.ndarray, blank: Callable[[DTypeLike], np.ndarray]) -> None:
    """Spread the markers of `state` over its FREE pixels, in place. None may be on its rim.

    The lowest pixel that has been reached spreads next, to its four neighbours; of equals, the
    first reached. `blank` gives working space of the same size as `state`.
    """
    width, state, surface = state.shape[1], state.ravel(), surface.ravel()
    queue = blank(np.int32 if len(state) < 2**31 else np.int64).ravel()
    batches = [
        slice(start, min(start + BATCH, len(state))) for start in range(0, len(state), BATCH)
    ]
    counts = np.zeros(HEIGHTS, np.int64)
    for batch in batches:
        checkpoint()
        counts += np.bincount(surface[batch][state[batch] == FREE], minlength=HEIGHTS)
    tails = counts.cumsum() - counts
    heads = tails.copy()
    for batch in batches:
        checkpoint()
        _seed(state, surface, width, queue, tails, batch.start, batch.stop)
    if why_uncompiled():
        # Plain Python indexes these several times faster than arrays.
        views: list[Any] = [array.data for array in (state, surface, queue, heads, tails)]
        state, surface, queue, heads, tails = views
    while _flood(state, surface, width, queue, heads, tails, BATCH):
        checkpoint()


def _seed_by_arrays(
    state: np.ndarray,
    surface: np.ndarray,
    width: int,
    queue: np.ndarray,
    tails: np.ndarray,
    start: int,
    stop: int,
) -> None:
    pixels = start + np.flatnonzero(state[start:stop] == FREE)
    # Backwards, so that the first marker has the last word.
    for step in (width, 1, -1, -width):
        others = state[pixels + step]
        beside = (others > WALL) & (others < 0)
        state[pixels[beside]] = -others[beside]
    pixels = pixels[state[pixels] != FREE]
    pixels = pixels[np.argsort(surface[pixels], kind="stable")]
    heights = surface[pixels]
    queue[tails[heights] + np.arange(len(pixels)) - heights.searchsorted(heights)] = pixels
    tails += np.bincount(heights, minlength=len(tails))


@kernel_or(_seed_by_arrays)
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
