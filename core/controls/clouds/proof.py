"""Deciding whether a scene has cloud, shadow or glint at all, from one overlap.

Fields, roofs and cars differ between scenes too, so a difference proves nothing by itself. The
largest differences in a reduced copy are looked at closely, and must have the marks of their kind.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...grid.window import Window
from ...scenes.scene import Scene
from .comparing import Comparison, read
from .kinds import CLOUD, GLINT, SHADOW
from .matching import TINY, Match, detail, match, whiteness

#: An overlap is surveyed in cells of up to this many pixels a side, within these numbers of cells.
COARSEST, FEWEST_CELLS, MOST_CELLS = 16, 6000, 1 << 18
#: A smaller overlap says nothing reliable.
SMALLEST_OVERLAP = 400
#: How many patches of each sign are looked at closely, and in a window of how many cells a side.
CANDIDATES, CLOSE_SIDE = 5, 160
#: The least area of a patch that can be proof, in pixels and in square metres.
LEAST_PIXELS, LEAST_AREA = 40, 1500
#: Edges are judged in cells of at least this many metres, in which even a blurred roof is sharp.
EDGE_METRES = 1.0
#: The share of its rise over 9 cells that a soft edge makes within 3. A ramp has 0.25, a step 1.
SOFT = 0.56


class Pair(NamedTuple):
    first: Scene
    second: Scene
    bands: list[int]
    #: The side of a pixel on the ground, or 0 if it is not known.
    metres: float


class Verdict(NamedTuple):
    """What one overlap shows of one of its scenes."""

    match: Match
    kinds: frozenset[int]


def survey(pair: Pair) -> tuple[Verdict, Verdict] | None:
    """Judge both scenes of a pair, or neither if they share too little."""
    shared, factor = pair.first.frame & pair.second.frame, 1
    while shared.area / factor**2 > (4 * FEWEST_CELLS if factor < COARSEST else MOST_CELLS):
        factor *= 2
    window = shared.coarser(factor)
    (a, in_a), (b, in_b) = (read(scene, pair.bands, window, factor) for scene in pair[:2])
    known = in_a & in_b
    if known.sum() < SMALLEST_OVERLAP or min(window.shape) < 5:
        return None
    ours, theirs = match(a, b, known)
    turned = pair._replace(first=pair.second, second=pair.first)
    return (
        _judge(pair, Comparison(a, ours.apply(b), known, ours), window, factor),
        _judge(turned, Comparison(b, theirs.apply(a), known, theirs), window, factor),
    )


def _judge(pair: Pair, coarse: Comparison, window: Window, factor: int) -> Verdict:
    """The verdict on the pair's first scene."""
    if coarse.match.overcast:
        return Verdict(coarse.match, frozenset({CLOUD}))
    kinds: set[int] = set()
    least = max(LEAST_PIXELS, LEAST_AREA / pair.metres**2 if pair.metres else 0) / factor**2
    for bright in (True, False):
        for patch, box in _candidates(coarse, bright, least):
            place = box.shifted(window.top, window.left)
            if kind := _examine(pair, coarse.match, bright, patch, place, factor):
                kinds.add(kind)
                if kind != GLINT:
                    return Verdict(coarse.match, frozenset(kinds))
    return Verdict(coarse.match, frozenset(kinds))


def _candidates(
    coarse: Comparison, bright: bool, least: float
) -> Iterator[tuple[np.ndarray, Window]]:
    """The patches that differ most by the scene's own doing, each as a mask over its box."""
    change = coarse.whiter if bright else coarse.darker
    strong = change > coarse.threshold(3.5, 0.15)
    if strong.sum() < least:
        return
    patches, _ = ndimage.label(strong)
    owners = patches[strong]
    sizes = np.bincount(owners)
    if sizes.max() < least:
        return
    weights = change[strong] ** 2
    mass = np.bincount(owners, weights)
    blamed = np.bincount(owners, weights * coarse.blame[strong])
    mass[(sizes < least) | (blamed < 0.6 * mass)] = 0
    boxes = ndimage.find_objects(patches)
    for label in np.argsort(-mass, kind="stable")[: min(CANDIDATES, np.count_nonzero(mass))]:
        rows, cols = boxes[label - 1]
        yield patches[rows, cols] == label, Window(rows.start, cols.start, rows.stop, cols.stop)


def _examine(
    pair: Pair, matched: Match, bright: bool, patch: np.ndarray, box: Window, coarse: int
) -> int:
    """The kind that a patch proves, or 0."""
    factor = 1
    while factor < coarse and (
        0 < factor * pair.metres < EDGE_METRES or box.area * (coarse / factor) ** 2 > CLOSE_SIDE**2
    ):
        factor *= 2
    zoom = coarse // factor
    window = box.finer(zoom).grown(8)
    (own, in_own), (other, in_other) = (read(s, pair.bands, window, factor) for s in pair[:2])
    close = Comparison(own, matched.apply(other), in_own & in_other, matched)
    inside = np.pad(patch.repeat(zoom, 0).repeat(zoom, 1), 8) & close.known
    change = close.whiter if bright else close.darker
    height = float(np.percentile(change[inside], 90))
    body = inside & (change > height / 2)
    outline = ndimage.maximum_filter(body, 3) & ~ndimage.minimum_filter(body, 3)
    outline &= ndimage.minimum_filter(close.known, 9)
    if height <= 0 or outline.sum() < 12:
        return 0
    gap = close.excess.mean(0)
    rises = [ndimage.morphological_gradient(gap, size)[outline] for size in (3, 9)]
    sharpness = float(np.median(rises[0] / (rises[1] + TINY)))
    excess = close.excess[:, body].mean(1)
    mine, theirs = (detail(grey, close.known)[body] for grey in close.greys)
    shows = float(mine @ theirs / (theirs @ theirs + TINY))
    white = float(whiteness(excess) / (excess.mean() + TINY))
    above = float(np.percentile(whiteness(own[:, body] - matched.level[:, None]), 90))
    depth = height / matched.contrast
    steep = float(np.median(rises[1])) / height
    if bright:
        dazzling = above > 1.5 * matched.contrast and sharpness < 0.8
        veiling = sharpness < SOFT and shows < 0.9 and above > 0.25 * matched.contrast
        return CLOUD if white > 0.6 and (dazzling or veiling) else 0
    return SHADOW if sharpness < SOFT and depth > 0.25 and steep > 0.3 and shows < 0.8 else 0
