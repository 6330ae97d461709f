"""Finding the neat line of a scanned map sheet, so that the margin outside it can be dropped.

The paper is flooded from the outside, round lettering and legends, until the map's frame stops it.
Four sides are fitted to the largest part that stays dry. The flood then starts again just inside
them, and finds the inner line if the frame is double.

A map's own grid also stops a flood in straight lines. So each find must pass for a frame: there is
only bare paper outside it, and its lines end at its corners.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...files.outputs import discard
from ...files.reader import SourceReader
from ...files.source import Collar
from ...grid.quadrilateral import Quadrilateral, fit_quadrilateral
from ...grid.tilemap import TILE, TileMap
from ...grid.window import Window
from ...runtime.job import checkpoint
from .paper import DULLEST, Scan, has_paper_in_its_corners, may_be_printed, read_scan

#: Ink is darker than the paper by this share, in some band. Stains and yellowing are not. A tint
#: is darker by TINT, or differs that much between its bands.
INK, TINT = 0.22, 0.06
#: The least share of the file that the map covers.
LEAST_MAP = 0.25
#: As shares of the map's shorter side: the widest space in a double frame, and the thickest line.
WIDEST_GAP, THICKEST = 0.12, 0.04
#: At most: the paper's own edge, and three lines of a frame.
MOST_FRAMES = 4
#: A line is measured at this many places along each side.
PROFILES = 96


@dataclass(frozen=True)
class Margin(Collar):
    """All that lies outside the neat line. The line stays, since it may straddle the map's edge."""

    #: How many pixels along the edge of what is kept belong to the line.
    line_width: int = 0


class _Frame(NamedTuple):
    #: The outer edge of the line, in pixels.
    sides: Quadrilateral
    #: In pixels; 0 if no line is drawn.
    line_width: int


def find_margin(reader: SourceReader, scratch: Path) -> Margin | None:
    source = reader.source
    if not (may_be_printed(source.bands) and has_paper_in_its_corners(reader)):
        return None
    try:
        found = _innermost_frame(read_scan(reader, scratch))
    finally:
        discard(scratch)
    # A palette may as well be that of land cover, whose white class is data.
    if found is None or (source.bands.categorical and not found.line_width):
        return None
    outside, frame = TileMap(np.uint8), source.grid.frame
    for key in frame.tiles(TILE):
        checkpoint()
        tile = Window.tile(*key, TILE) & frame
        outside.write(tile, ~found.sides.inside(tile))
    return Margin(outside, noisy=True, line_width=found.line_width)


def _innermost_frame(scan: Scan) -> _Frame | None:
    cells = Window(0, 0, *scan.reduced.shape[1:])
    within, found = _within_the_scanned_area(scan.reduced), None
    for _ in range(MOST_FRAMES):
        checkpoint()
        sheet = _Sheet.of(scan.reduced, within)
        step = sheet.next_frame(scan, inner=bool(found and found.line_width)) if sheet else None
        if sheet is None or step is None:
            break
        coarse = step.sides.finer(1 / scan.factor)
        # With no line, the outline may be the edge of the paper, of a photo or of a field in snow.
        if step.line_width or sheet.is_lettered(coarse):
            found = step
        within = coarse.inside(cells, step.line_width / scan.factor + 0.5 + (scan.factor > 1))
    return found


def _within_the_scanned_area(reduced: np.ndarray) -> np.ndarray:
    """Leave out the scanner's bed, and the black or empty collar of a sheet that was warped."""
    dark = np.pad(reduced.max(0) < DULLEST * 0.8, 5, constant_values=True)
    labels = ndimage.label(ndimage.minimum_filter(dark, 5))[0]
    return ~ndimage.maximum_filter(labels == labels[0, 0], 9)[5:-5, 5:-5]


@dataclass(frozen=True)
class _Sheet:
    """The cells `within` the last frame, compared with the paper at their rim."""

    within: np.ndarray
    rim: np.ndarray
    #: (bands, rows, columns): how much darker than the paper each cell is, from 0 to 1.
    shade: np.ndarray

    @classmethod
    def of(cls, reduced: np.ndarray, within: np.ndarray) -> _Sheet | None:
        rim = within & ~ndimage.minimum_filter(within, 7, mode="constant")
        if not rim.any():
            return None
        paper = np.percentile(reduced[:, rim], 70, axis=1).astype(np.float32)
        if paper.max() < DULLEST or not paper.all():
            return None
        return cls(within, rim, 1 - reduced / paper[:, None, None])

    def next_frame(self, scan: Scan, inner: bool) -> _Frame | None:
        """`inner` says that a drawn frame has been found already."""
        darkest = self.shade.max(0)
        ink = darkest > INK
        # A worn line has breaks, closed by the second try. A map with no line ends with its tint.
        for barrier, swell in ((ink, 0), (ink, 2), (darkest > 1.5 * TINT, 0)):
            sides = self._dry_part(barrier, swell)
            if sides is not None and self._is_frame(sides, ink, inner):
                frame = _measured(sides.finer(scan.factor), scan)
                if frame.line_width or not inner:
                    return frame
        return None

    def is_lettered(self, sides: Quadrilateral) -> bool:
        """Whether the margin is plain but for many small marks."""
        margin = self.within & ~sides.inside(self._cells, -3)
        ink = margin & (self.shade.max(0) > 2 * INK)
        sizes = np.bincount(ndimage.label(ink)[0].ravel())[1:]
        smudged = margin & ~ndimage.maximum_filter(ink, 5) & (abs(self._tints).max(0) > TINT)
        small = np.count_nonzero((sizes > 3) & (sizes < 400))
        return bool(small >= 20 and smudged.sum() < 0.1 * margin.sum())

    @cached_property
    def _tints(self) -> np.ndarray:
        """The shade without the speckle that a palette's dithering gives to plain paper."""
        return ndimage.uniform_filter(self.shade, (1, 3, 3))

    @property
    def _cells(self) -> Window:
        return Window(0, 0, *self.within.shape)

    def _dry_part(self, barrier: np.ndarray, swell: int) -> Quadrilateral | None:
        barrier = ndimage.maximum_filter(barrier, 2 * swell + 1) if swell else barrier
        labels, count = ndimage.label(self.within & ~barrier)
        wet = np.zeros(count + 1, bool)
        wet[labels[self.rim]] = True
        wet[0] = False
        # Eroding parts the map from the ticks, grid lines and letters that touch it.
        dry = ndimage.minimum_filter(self.within & ~wet[labels], 7 + 2 * swell, mode="constant")
        labels = ndimage.label(dry)[0]
        sizes = np.bincount(labels.ravel(), minlength=2)[1:]
        if sizes.max() < LEAST_MAP * dry.size:
            return None
        return fit_quadrilateral(ndimage.maximum_filter(labels == sizes.argmax() + 1, 7))

    def _is_frame(self, sides: Quadrilateral, ink: np.ndarray, inner: bool) -> bool:
        size = min(float(np.ptp(sides.ends(side))) for side in range(4))
        gaps = [self._gap(sides, side, size) for side in range(4)]
        # An outer frame may also hold a legend and a title, which widen two of the gaps.
        if min(gaps) < 1 or (inner and sorted(gaps)[1] > WIDEST_GAP * size):
            return False
        reach = min(max(min(gaps), 3), 0.05 * size)
        core = sides.inside(self._cells)
        outside = self.within & sides.inside(self._cells, -reach) & ~core
        inside = sides.inside(self._cells, 3) & ~sides.inside(self._cells, 3 + 0.1 * size)
        if not (outside.any() and inside.any()) or ink[outside].mean() > 0.6:
            return False
        # Ink is left out of this, since a margin has lettering in any colour.
        tinted = (np.ptp(self._tints, axis=0) > TINT) & ~ndimage.maximum_filter(ink, 3)
        if tinted[outside].mean() > 0.25:
            return False
        if sum(self._runs_on(sides, side, ink) for side in range(4)) <= 2:
            return True
        # Many sheets draw the neat line on to the outer frame. Then the map must set itself off.
        marked = (abs(self.shade).max(0) > TINT) & ~ink if len(self.shade) == 1 else tinted
        coloured = np.ptp(self.shade, axis=0) > 2 * TINT
        return (
            inner
            and max(gaps) <= WIDEST_GAP * size
            and any(
                kind[inside].mean() > 0.03 + 3 * kind[outside].mean() for kind in (marked, coloured)
            )
        )

    def _gap(self, sides: Quadrilateral, side: int, size: float) -> float:
        """The cells between a side and the last frame."""
        along = np.linspace(*sides.ends(side), 11)[1:-1, None]
        outwards = -np.arange(0.5, size)
        return float(np.median(_at(self.within, sides.points(side, along, outwards)).sum(1)))

    def _runs_on(self, sides: Quadrilateral, side: int, ink: np.ndarray) -> int:
        """At how many of its two ends a side's line carries on, as far as there is room."""
        (start, end), count = sides.ends(side), 0
        steps = np.arange(1, max(ink.shape))
        for along in (start - steps, end + steps):
            points = sides.points(side, along[:, None], np.arange(-1.5, 3))
            room = np.logical_and.accumulate(_at(self.within, points)[:, 2])
            count += bool(room.sum() > 2 and _at(ink, points).any(1)[room].mean() > 0.8)
        return count


def _at(mask: np.ndarray, points: np.ndarray) -> np.ndarray:
    """False beyond the mask."""
    rows, cols = points
    known = (rows >= 0) & (rows < mask.shape[0]) & (cols >= 0) & (cols < mask.shape[1])
    return known & mask[rows * known, cols * known]


def _measured(sides: Quadrilateral, scan: Scan) -> _Frame:
    """Find the line's edges to the pixel, from profiles across each side."""
    size = min(float(np.ptp(sides.ends(side))) for side in range(4))
    reach = 2 * scan.factor + 2
    depths = np.arange(-reach, reach + max(int(THICKEST * size), 8)) + 0.5
    edges, widths = [], []
    for side in range(4):
        places = np.floor(np.linspace(*sides.ends(side), PROFILES + 8)[4:-4]) + 0.5
        across = np.array([_profile(scan, sides.points(side, place, depths)) for place in places])
        start, width = _line_in(across, reach, scan.factor)
        edges.append(float(start - reach))
        widths.append(width)
    drawn = sum(map(bool, widths)) >= 3
    return _Frame(sides.moved_in(edges), max(widths) * drawn)


def _profile(scan: Scan, points: np.ndarray) -> np.ndarray:
    window = Window(*points.min(1).tolist(), *(points.max(1) + 1).tolist())
    return scan.grey.read(window)[0][points[0] - window.top, points[1] - window.left]


def _line_in(profiles: np.ndarray, reach: int, factor: int) -> tuple[int, int]:
    """Where the line starts in (places, depths), and its width: 0 if there is only an edge."""
    # A thin line that is turned wavers by a pixel from place to place.
    profile, typical = np.percentile(profiles, (30, 50), axis=0)
    paper, darkest = typical[:reach].max(), profile[: 2 * reach].min()
    beyond = np.median(typical[-4:])
    # A line is there nearly all along, and darker than the dark parts of what lies beyond it.
    faintest = np.percentile(profiles[:, : 2 * reach].min(1), 75)
    if max(faintest, darkest) > min(paper * (1 - INK), np.median(profile[-4:]) - 0.12 * paper):
        step = abs(typical[: 2 * reach] - paper) > abs(beyond - paper) / 2
        return (int(step.argmax()) if step.any() else reach), 0
    dark = np.r_[False, profile < (darkest + min(paper, beyond)) / 2, False]
    runs = np.flatnonzero(np.diff(dark)).reshape(-1, 2).tolist()
    start, end = runs[0]
    # The reduced copy shows lines that are close together as one. The innermost is the neat line.
    for first, last in runs[1:]:
        if first - end < 3 * factor + 3:
            start, end = first, last
    return start, end - start
