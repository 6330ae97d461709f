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
from .comparing import Comparison, ramps, read
from .kinds import CLOUD, GLINT, SHADOW
from .matching import TINY, Match, detail, match, mixed, whiteness

#: An overlap is reduced to the usual number of cells, but by no more than this factor unless it
#: would exceed the most.
COARSEST, USUAL_CELLS, MOST_CELLS = 16, 16_000, 1 << 18
#: It is reduced further while the least patch, and a quarter of the overlap, fill this many cells.
AMPLE_CELLS = 256
#: A smaller overlap says nothing reliable.
SMALLEST_OVERLAP = 400
#: How many patches of each sign are looked at closely, and in a window of how many cells a side.
CANDIDATES, CLOSE_SIDE = 5, 160
#: The least area of a patch that can be proof, in pixels and in square metres.
LEAST_PIXELS, LEAST_AREA = 40, 1500
#: Edges are judged in cells of at least this many metres, in which even a blurred roof is sharp.
EDGE_METRES = 1.0
#: In pixels of this many metres, no roof or bare patch is large enough to pass for cloud.
NO_ROOFS = 60
#: Pixels finer than this, in metres, are mostly taken from below the clouds.
UNDER_THE_CLOUDS = 1


class Pair(NamedTuple):
    first: Scene
    second: Scene
    bands: list[int]
    #: The side of a pixel on the ground, or 0 if it is not known.
    metres: float

    @property
    def least_patch(self) -> float:
        """In pixels."""
        return max(LEAST_PIXELS, LEAST_AREA / self.metres**2 if self.metres else 0)


class Verdict(NamedTuple):
    """What one overlap shows of one of its scenes."""

    match: Match
    kinds: frozenset[int]


class Marks(NamedTuple):
    """What a close look shows of a patch that is hazier or darker than in the other scene."""

    cells: int
    #: How much of the slope along its outline lasts (see `ramps`): at a usual place, and in all.
    soft: float
    partly_soft: float
    #: The share of that lasting slope that lies in the scene itself, and not in the other.
    own: float
    #: The rise over two cells at the outline, as a share of the whole. Vignetting has very little.
    steep: float
    #: The strength of the ground's detail there, where 1 is as in the other scene.
    detail: float
    #: The correlation of that detail between the scenes.
    alike: float
    #: Near 1 if all bands gain alike.
    white: float
    #: How much hazier it is than the ground around it, as a share of the ground's contrast.
    glow: float
    #: Its own detail, as a share of its height.
    sparkle: float
    #: Whether the other scene shows something dark and smooth there, as water is.
    on_water: bool


def survey(pair: Pair) -> tuple[Verdict, Verdict] | None:
    """Judge both scenes of a pair, or neither if they share too little."""
    shared, factor = pair.first.frame & pair.second.frame, 1
    # Fine pixels can be averaged further, while the least patch still fills 16 cells.
    coarsest = max(COARSEST, np.sqrt(pair.least_patch) / 8)
    while shared.area / factor**2 > (USUAL_CELLS if factor < coarsest else MOST_CELLS):
        factor *= 2
    while min(pair.least_patch, shared.area / 4) / (2 * factor) ** 2 >= AMPLE_CELLS:
        factor *= 2
    window = shared.coarser(factor)
    (a, in_a), (b, in_b) = (read(scene, pair.bands, window, factor) for scene in pair[:2])
    known = in_a & in_b
    if np.count_nonzero(known) < SMALLEST_OVERLAP or min(window.shape) < 5:
        return None
    ours, theirs = match(np.array([a, b]), known)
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
    least = pair.least_patch / factor**2
    veil = coarse.match.veil
    cuts = [(True, 0.0, coarse.haze_threshold(3, 0.08)), (False, 0.0, 0.35)]
    if veil > 0.15 * coarse.match.contrast:
        # If cloud covers most of the overlap, it was taken for the ground, and the gaps stand out.
        cuts.insert(1, (True, -veil, -veil / 2))
    for bright, base, cut in cuts:
        for patch, box in _candidates(coarse, bright, base, cut, least):
            place = box.shifted(window.top, window.left)
            marks = _examine(pair, coarse.match, bright, base, patch, place, factor)
            if marks and (kind := _proven(marks, bright, pair.metres)):
                kinds.add(kind)
                if kind != GLINT:
                    return Verdict(coarse.match, frozenset(kinds))
    return Verdict(coarse.match, frozenset(kinds))


def _candidates(
    coarse: Comparison, bright: bool, base: float, cut: float, least: float
) -> Iterator[tuple[np.ndarray, Window]]:
    """The patches above `cut` that differ most by the scene's own doing, as masks over their boxes.

    `base` is the difference on clear ground, and `least` the least number of cells.
    """
    # A cell counts as having some light, so it must lose this much of it. Mostly too few do.
    if not bright and np.count_nonzero(coarse.lost > 0.99 * cut * coarse.least_light) < least:
        return
    change = coarse.hazier if bright else coarse.darker
    strong = coarse.known & (change > cut)
    if np.count_nonzero(strong) < least:
        return
    patches, _ = ndimage.label(strong)
    owners = patches[strong]
    sizes = np.bincount(owners)
    if sizes.max() < least:
        return
    weights = (change[strong] - base) ** 2
    mass = np.bincount(owners, weights)
    blamed = np.bincount(
        owners, weights * coarse.holds_edges(*(coarse.hazes if bright else coarse.logs))[strong]
    )
    mass[(sizes < least) | (blamed < 0.5 * mass)] = 0
    boxes = ndimage.find_objects(patches)
    for label in np.argsort(-mass, kind="stable")[: min(CANDIDATES, np.count_nonzero(mass))]:
        rows, cols = boxes[label - 1]
        yield patches[rows, cols] == label, Window(rows.start, cols.start, rows.stop, cols.stop)


def _examine(
    pair: Pair,
    matched: Match,
    bright: bool,
    base: float,
    patch: np.ndarray,
    box: Window,
    coarse: int,
) -> Marks | None:
    """Look closely at a patch of coarse cells."""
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
    # A median takes out the ground's texture, and leaves a step a step and a ramp a ramp.
    change = close.hazier - base if bright else ndimage.median_filter(close.darker, 5)
    height = float(np.percentile(change[inside], 90)) if inside.any() else 0
    body = inside & (change > height / 2)
    outline = ndimage.maximum_filter(body, 3) & ~ndimage.minimum_filter(body, 3)
    lasting, steepest = (slope[outline] for slope in ramps(change, close.known))
    if height <= 0 or np.count_nonzero(steepest) < 12:
        return None
    planes = close.hazes if bright else close.logs
    (own_lasting, own_steepest), (other_lasting, _) = (
        [slope[outline] for slope in ramps(plane, close.known)] for plane in planes
    )
    sloping = steepest > 0
    shares = lasting / (steepest + TINY), own_lasting / (own_steepest + TINY)
    excess = close.excess[:, body].mean(1) - base
    mine, theirs = (detail(grey, close.known)[body] for grey in close.greys)
    usual = mixed(matched.weights, matched.level) + 0.3 * matched.contrast
    around = min(np.percentile(close.hazes[1][close.known], 75), usual)
    glow = np.median(close.hazes[0][body]) - around
    return Marks(
        cells=int(body.sum()),
        soft=min(float(np.median(share[sloping])) for share in shares[: 1 + bright]),
        partly_soft=lasting.sum() / steepest.sum(),
        own=own_lasting.sum() / (own_lasting.sum() + other_lasting.sum() + TINY),
        steep=float(np.median(steepest[sloping])) / height,
        detail=mine @ theirs / (theirs @ theirs + TINY),
        alike=mine @ theirs / (np.sqrt(float(mine @ mine) * float(theirs @ theirs)) + TINY),
        white=float(whiteness(excess)) / (abs(excess.mean()) + TINY),
        glow=(glow - base) / matched.contrast,
        sparkle=float(np.median(np.abs(mine))) / height,
        on_water=bool(
            np.percentile(close.greys[1][body], 90) < matched.level.mean() + 0.1 * height
            and np.percentile(np.abs(theirs), 90) < 0.03 * height
        ),
    )


def _proven(marks: Marks, bright: bool, metres: float) -> int:
    """The kind that these marks prove, or 0."""
    soft = marks.soft > 0.12 and marks.cells >= 100
    if not bright:
        # A shadow shows the same ground more dimly, which a ploughed field does not.
        dimmed = marks.alike > 0.2 and marks.detail < 0.8 and marks.own > 0.8
        return SHADOW if soft and dimmed and marks.steep > 0.04 else 0
    veil = soft and marks.own > 0.8 and marks.detail < 1.1
    veil = veil and marks.white > 0.75 and marks.glow > 0.05
    # Heaped cloud ends abruptly, and in coarse pixels all cloud does. No field is as white.
    lumpy = marks.partly_soft > 0.05 or metres >= NO_ROOFS
    heap = marks.glow > 0.7 and marks.white > 0.85 and marks.own > 0.55 and lumpy
    if veil or (heap and marks.alike < 0.45):
        return GLINT if marks.on_water and 0 < metres < UNDER_THE_CLOUDS else CLOUD
    return GLINT if marks.on_water and marks.sparkle > 0.1 and marks.white > 0.75 else 0
