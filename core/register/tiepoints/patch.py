"""The first step of guided matching: finding a patch that gives two images' coarse offset.

Shaker et al. ask the user for a patch that occurs only once. Here every patch of a grid is tried,
and its vote is weighted by how far its best match stands above its second best. The windows of a
repeating facade then count for nothing, and the one door or drainpipe decides.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...runtime.job import checkpoint
from ..corners import largest_near
from ..correlation import BATCH_PIXELS, surfaces
from ..grey import Grey

#: Images are reduced to about this many cells for the search.
SEARCH_CELLS = 80_000
#: A patch's radius in cells, and the most patches tried.
RADIUS, MOST_PATCHES = 9, 160
#: With a bounded offset there are fewer repeats to tell apart, so fewer patches are enough.
MOST_NEAR_PATCHES = 40
#: Patches agree if their offsets differ by at most this many cells, plus STRAIN of the distance
#: between them.
TOLERANCE, STRAIN = 1.5, 0.12
#: Differences in correlation below this are noise.
NOISE = 0.02


class Patch(NamedTuple):
    """A place in the base image, and the (columns, rows) to add to find it in the other."""

    centre: np.ndarray
    offset: np.ndarray
    correlation: float
    #: The side of the cells in which it was matched, and so the offset's precision, in pixels.
    factor: int


def automatic_patches(
    base: Grey, other: Grey, threshold: float = 0.6, reach: int | None = None
) -> list[Patch]:
    """One patch for each distinct offset found, the best supported first.

    The offset is at most `reach` pixels each way; None searches the whole of `other`.
    """
    factor = _factor(base, other)
    if reach is not None:
        factor = min(factor, max(1, reach // 8))
    base, other = base.standardised().reduced(factor), other.standardised().reduced(factor)
    pixels = _grid(base, MOST_PATCHES if reach is None else MOST_NEAR_PATCHES)
    cells = None if reach is None else -(-reach // factor)
    return [
        Patch(centre * factor, offset * factor, correlation, factor)
        for centre, offset, correlation, _ in patches_at(base, other, pixels, threshold, cells)
    ]


def patches_at(
    base: Grey, other: Grey, pixels: np.ndarray, threshold: float, reach: int | None
) -> list[Patch]:
    """The same, for the patches around given (column, row) indices, with nothing reduced."""
    if not len(pixels) or min(other.valid.shape) <= 2 * RADIUS:
        return []
    offsets, best, second = _search(base, other, pixels, reach)
    good = best >= threshold
    pixels, offsets, best = pixels[good], offsets[good], best[good]
    uniqueness = np.log((1 + NOISE - second[good]) / (1 + NOISE - best)) + NOISE
    apart = np.linalg.norm(pixels[:, None] - pixels, axis=2)
    agree = np.linalg.norm(offsets[:, None] - offsets, axis=2) <= TOLERANCE + STRAIN * apart
    # Squared, so that one unique patch outweighs many that only just prefer some repeat.
    weight = uniqueness**2
    patches = []
    while weight.any():
        votes = (agree @ weight) * (weight > 0)
        chosen = int(np.argmax(uniqueness * (votes >= 0.9 * votes.max())))
        patches.append(Patch(pixels[chosen] + 0.5, offsets[chosen] * 1.0, float(best[chosen]), 1))
        weight[agree[chosen]] = 0
    return patches


def hinted_patch(
    base: Grey, other: Grey, hint: tuple[int, int, int, int], threshold: float = 0.6
) -> Patch | None:
    """Find the user's patch, the (top, left, bottom, right) of `base`, anywhere in `other`."""
    top, left, bottom, right = (max(edge, 0) for edge in hint)
    window = Grey(*(plane[top:bottom, left:right] for plane in base.standardised()))
    factor = max(1, min(_factor(base, other), min(window.valid.shape) // (2 * RADIUS)))
    window, other = window.reduced(factor), other.standardised().reduced(factor)
    shape = np.array(window.valid.shape)
    if shape.min() < 3 or (shape > other.valid.shape).any():
        return None
    surface = surfaces(window.values[None], Grey(other.values[None], other.valid[None]))[0]
    if surface.max() < threshold:
        return None
    corner = np.array([left, top], float)
    found = np.array(np.unravel_index(surface.argmax(), surface.shape))[::-1] * factor
    return Patch(corner + shape[::-1] * factor / 2, found - corner, float(surface.max()), factor)


def _factor(base: Grey, other: Grey) -> int:
    coarse = math.ceil(math.sqrt(max(base.valid.size, other.valid.size) / SEARCH_CELLS))
    return max(1, min(coarse, min(*base.valid.shape, *other.valid.shape) // (5 * RADIUS)))


def _grid(image: Grey, count: int) -> np.ndarray:
    """The centres of evenly spread patches that have data throughout."""
    step = max(RADIUS, math.ceil(math.sqrt(image.valid.sum() / count)))
    rows, cols = (np.arange(RADIUS, side - RADIUS, step) for side in image.valid.shape)
    pixels = np.stack(np.meshgrid(cols, rows), -1).reshape(-1, 2)
    return pixels[image.chips(pixels, RADIUS).valid.all((1, 2))]


def _search(
    base: Grey, other: Grey, pixels: np.ndarray, reach: int | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each patch's offset, and the heights of its highest and its second highest peak."""
    if reach is not None and (2 * (RADIUS + reach)) ** 2 > 4 * other.valid.size:
        reach = None
    area = other.valid.size // 8 if reach is None else (2 * (RADIUS + reach)) ** 2
    found = []
    for part in np.array_split(pixels, min(len(pixels), 1 + len(pixels) * area // BATCH_PIXELS)):
        checkpoint()
        if reach is None:
            blocks, origin = Grey(other.values[None], other.valid[None]), RADIUS - part
        else:
            blocks, origin = other.chips(part, RADIUS + reach), np.full_like(part, -reach)
        surface = surfaces(base.chips(part, RADIUS).values, blocks)
        heights = np.where(surface == largest_near(surface), surface, 0).reshape(len(part), -1)
        each, place = np.arange(len(part)), heights.argmax(1)
        best = heights[each, place]
        heights[each, place] = 0
        offset = origin + np.column_stack(np.divmod(place, surface.shape[2])[::-1])
        found.append((offset, best, heights.max(1)))
    offsets, best, second = map(np.concatenate, zip(*found))
    return offsets, best, second
