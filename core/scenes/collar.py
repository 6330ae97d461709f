"""Finding the collar of a scene that does not mark it: the fill between its data and its frame.

A collar is flooded from the frame's edge, so shadows inside the scene stay. Dark water and
saturated cloud also reach the edge, but they fade into their surroundings or are noisy, whereas a
collar is flat, holds a corner of the frame, and ends in a step. `off_colour.py` adds collars that
are not quite black or white, and `sheets/` the margins of scanned maps.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..errors import SeamweaveError
from ..files.outputs import discard
from ..files.planefile import PlaneFile
from ..files.reader import SourceReader, open_source
from ..files.source import Collar, Source
from ..grid.flood import Flood
from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..runtime.job import checkpoint
from .off_colour import GRAIN, MOST_PATCHES, OffColour, leaves_a_footprint, off_colour
from .reading import Reading
from .sheets.neat_line import find_margin
from .sheets.paper import may_be_printed

FILL_VALUES = (-9999, -32767, -32768)
#: JPEG's ripples stay within a block of this side.
BLOCK = 16
#: Beside a noisy collar, this many pixels of data are mixed with it, and specks of ripple may be
#: twice this wide.
RIM, SPECK = 2, 3
#: How far a pixel may be from the collar's colour through rounding (TIGHT) and through JPEG's
#: ripples (LOOSE), as shares of the data's mean distance from that colour.
TIGHT, LOOSE = 1 / 40, 1 / 3
#: A collar holds two corners, or one and EDGE_SHARE of the frame's edge, and has MIN_AREA pixels.
EDGE_SHARE, MIN_AREA = 0.05, 16
#: The side of the patch that is read at each corner.
CORNER = 4


class Evidence(NamedTuple):
    """Sums for each flooded patch. A *step* leaves the patch along a row or a column."""

    area: np.ndarray
    edge: np.ndarray
    corners: np.ndarray
    #: Pixels that have the collar's colour, as do all their neighbours.
    solid: np.ndarray
    steps: np.ndarray
    #: Steps that stay outside for three pixels, and those of them that end far from the colour.
    clear: np.ndarray
    sharp: np.ndarray
    #: The distances from the colour one and three pixels into the clear steps.
    first: np.ndarray
    third: np.ndarray


Test = Callable[[Evidence], np.ndarray]


def find_collar(source: Source, reading: Reading, scratch: Path) -> Collar | None:
    """The collar, or the margin of a map sheet. `scratch` names a file to work in."""
    colours = _colours(source, reading)
    if not (colours or (reading.find_collars and may_be_printed(source.bands))):
        return None
    with open_source(source) as reader:
        if (margin := find_margin(reader, scratch)) or not colours:
            return margin
        if reading.collar_colour:
            return _collar_of(reader, colours[0], scratch, given=True)
        patches = _corner_patches(reader)
        tried = _in_corners(patches, colours, source.lossy)
        for colour in tried:
            if collar := _collar_of(reader, colour, scratch):
                return collar
        untagged = None in source.nodata and source.bands.dtype.kind == "u" and source.bands.imagery
        near = off_colour(patches, source.bands, source.lossy) if untagged else None
        if near is None or (near.colour in tried and not near.grainy):
            return None
        collar = _collar_of(reader, near.colour, scratch, near=near)
    return collar if collar and leaves_a_footprint(collar.pixels, source.grid.frame, near) else None


def _collar_of(
    reader: SourceReader,
    colour: tuple[float, ...],
    scratch: Path,
    given: bool = False,
    near: OffColour | None = None,
) -> Collar | None:
    lossy = reader.source.lossy or bool(near and near.grainy)
    try:
        collar = _Search(*_distances(reader, colour, scratch), lossy, near).collar(given)
    finally:
        discard(scratch)
    return collar if collar and collar.pixels else None


def _colours(source: Source, reading: Reading) -> list[tuple[float, ...]]:
    """The colours that this file's collar could have."""
    bands, given = source.bands, reading.collar_colour
    if not reading.find_collars:
        return []
    if len(given) not in (0, 1, len(bands)):
        raise SeamweaveError(
            f"The collar colour has {len(given)} values, but {source.path} has {len(bands)} data "
            "bands. Give one value, or one for each band."
        )
    if given:
        return [given * (len(bands) // len(given))]
    if source.alpha_band or source.masked_bands or bands.categorical:
        return []
    tags = tuple(value for value in source.nodata if value is not None)
    if len(tags) == len(bands):
        # Lossy coding moves much of a collar off the value that it is tagged with.
        return [tags] if source.lossy and bands.imagery else []
    values: list[float] = list(FILL_VALUES) if bands.dtype.kind != "u" else []
    # In elevation, 0 is the sea.
    if bands.imagery:
        values += [0, 255] if bands.dtype.kind == "f" else [0, np.iinfo(bands.dtype).max]
    return [(value,) * len(bands) for value in values]


def _corner_patches(reader: SourceReader) -> list[np.ndarray]:
    """A few pixels at each corner as (bands, pixels), starting with the corner itself."""
    frame, dtype = reader.source.grid.frame, reader.source.bands.dtype
    patches = []
    for row, down in ((0, 1), (frame.height - CORNER, -1)):
        for col, across in ((0, 1), (frame.width - CORNER, -1)):
            pixels = reader.read(Window(row, col, row + CORNER, col + CORNER) & frame, dtype)[0]
            patches.append(pixels[:, ::down, ::across].reshape(len(pixels), -1).astype(float))
    return patches


def _in_corners(
    patches: list[np.ndarray], colours: list[tuple[float, ...]], lossy: bool
) -> list[tuple[float, ...]]:
    corners, slack = [patch[:, 0] for patch in patches], 12 * lossy
    held = {c: int((np.abs(np.subtract(corners, c)).max(1) <= slack).sum()) for c in colours}
    return sorted((colour for colour in colours if held[colour]), key=lambda c: -held[c])


def _distances(
    reader: SourceReader, colour: tuple[float, ...], scratch: Path
) -> tuple[PlaneFile, float]:
    """Decode the file once, into each pixel's distance from the colour, and the typical one."""
    source = reader.source
    dtype = source.bands.dtype
    small = dtype == np.uint8 and all(value in range(256) for value in colour)
    distances = PlaneFile(scratch, source.grid.frame, 1, np.dtype(np.uint8 if small else "f4"))
    distances.clear()
    total, count = 0.0, 0
    for strip in reader.strips():
        pixels, valid = reader.read(strip, dtype if small else source.bands.working_type)
        distance = np.zeros(strip.shape, pixels.dtype)
        for plane, value in zip(pixels, np.array(colour).astype(pixels.dtype)):
            np.fmax(distance, np.maximum(plane, value) - np.minimum(plane, value), out=distance)
        distance *= valid
        distances.append(distance[None])
        total, count = total + float(distance.sum(dtype=float)), count + np.count_nonzero(distance)
    return distances, total / max(count, 1)


@dataclass(frozen=True)
class _Search:
    distances: PlaneFile
    #: The mean distance of the pixels that are not exactly the colour.
    typical: float
    lossy: bool
    #: Set if the colour is not pure black or white.
    near: OffColour | None

    def collar(self, colour_is_given: bool) -> Collar | None:
        """Try for a collar of exactly the colour, and then for one that is only near it."""
        if not self.lossy:
            exact, found = self._flood(lambda distance, _: distance == 0)
            if self._is_collar(found, self._ends_cleanly, noisy=False):
                return Collar(exact.mask(self._kept(found, self._ends_cleanly, colour_is_given)))
        noisy, near = self._flood(self._nearly)
        if self._is_collar(near, self._ends_sharply, noisy=True) or (
            colour_is_given and self.lossy
        ):
            kept = self._kept(near, self._ends_sharply, colour_is_given)
            return Collar(self._shrunk(noisy.mask(kept, RIM + SPECK)), noisy=True)
        return Collar(exact.mask(found.edge > 0)) if colour_is_given else None

    @property
    def _tight(self) -> float:
        least = GRAIN + 1 if self.near and self.near.grainy else 2
        return max(self.typical * TIGHT, least) if self.lossy else 0.0

    def _nearly(self, distance: np.ndarray, window: Window) -> np.ndarray:
        """The pixels that may be part of a noisy collar.

        Ripples count only near flat collar or the frame's edge; otherwise dark ground would count.
        """
        tight = distance <= self._tight
        reach = ndimage.maximum_filter(_eroded(_eroded(tight)), 2 * BLOCK + 5)
        inner = np.zeros(window.shape, bool)
        (self.distances.frame.grown(-BLOCK) & window).crop(inner, window)[:] = True
        # Ripples are a share of the step that causes them, so beside dark ground they are small.
        step = ndimage.maximum_filter(distance, BLOCK + 1).astype(np.float32)
        ripple = np.clip(step * LOOSE, 3 * self.typical * TIGHT, self.typical * LOOSE)
        return tight | ((distance <= ripple) & (reach | ~inner))

    def _shrunk(self, collar: TileMap) -> TileMap:
        """Shrink the collar by SPECK again. It was grown by that much to close over specks."""
        frame, shrunk = self.distances.frame, TileMap(np.uint8)
        for tile in collar.windows():
            checkpoint()
            around = tile.grown(SPECK) & frame
            kept = ndimage.minimum_filter(collar.read(around), 2 * SPECK + 1, mode="nearest")
            shrunk.write(tile & frame, (tile & frame).crop(kept, around))
        return shrunk

    def _ends_cleanly(self, found: Evidence) -> np.ndarray:
        """Whether each patch ends in an abrupt step to the data, with no fading or ripples."""
        strong = found.first >= self.typical * LOOSE * found.clear
        smooth = found.clear >= 0.85 * found.steps
        bright = found.first >= self.typical * TIGHT / 2 * found.clear
        return (found.first >= 0.75 * found.third) & (strong | (smooth & bright))

    def _ends_sharply(self, found: Evidence) -> np.ndarray:
        """Whether each patch is flat, and largely borders bright data or surrounds the frame."""
        flat = found.solid >= (0.1 if self.lossy else 0.4) * found.area
        around = (found.corners.sum() == 4) & (found.solid >= 0.6 * found.area) & self.lossy
        return (flat & (found.sharp >= found.clear / 3)) | around

    def _is_collar(self, found: Evidence, test: Test, noisy: bool) -> bool:
        """Judge the patches in the corners together."""
        pooled = Evidence(*(column[found.corners > 0].sum() for column in found))
        edge_share = pooled.edge / (2 * sum(self.distances.frame.shape))
        if pooled.area < MIN_AREA or (pooled.corners < 2 and edge_share < EDGE_SHARE):
            return False
        if self.near and ((found.edge > 0) & (found.area > 4 * MIN_AREA)).sum() > MOST_PATCHES:
            return False
        # Round a convex footprint there is one step for each pixel of the frame's edge. The
        # outlines of clouds and shadows are several times longer.
        tidy = pooled.steps <= 1.7 * pooled.edge and pooled.clear <= 1.5 * pooled.edge
        if noisy:
            surrounds = edge_share > 0.85 and pooled.steps <= 3 * pooled.edge
            tidy = surrounds or (tidy and (pooled.solid >= 0.4 * pooled.area or edge_share > 0.4))
        else:
            tidy = tidy or pooled.clear >= 0.6 * pooled.steps
        return bool(tidy and test(pooled))

    @staticmethod
    def _kept(found: Evidence, test: Test, every: bool) -> np.ndarray:
        """The patches that belong to a collar, once it is known that there is one."""
        return (found.edge > 0) & (every | (found.corners > 0) | test(found))

    def _flood(
        self, passable: Callable[[np.ndarray, Window], np.ndarray]
    ) -> tuple[Flood, Evidence]:
        frame = self.distances.frame

        def open_pixels(window: Window) -> np.ndarray:
            around = window.grown(BLOCK + 4) & frame
            return window.crop(passable(self.distances.read(around)[0], around), around)

        flood = Flood(frame, open_pixels)
        return flood, Evidence(*flood.sums(self._evidence))

    def _evidence(self, labels: np.ndarray, window: Window, count: int) -> np.ndarray:
        frame, distance = self.distances.frame, self.distances.read(window)[0]

        def sums(where: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
            return np.bincount(where.ravel(), weights, count + 1).astype(float)

        rows = [labels[k] for k, side in ((0, 0), (-1, 2)) if window[side] == frame[side]]
        edge = sum(map(sums, [*rows, labels[:, 0], labels[:, -1]]))
        corners = sums(np.array([row[k] for row in rows for k in (0, -1)], int))
        inside, steps = labels > 0, np.zeros((5, count + 1))
        for turn in (np.asarray, np.fliplr, np.transpose, lambda a: np.fliplr(a.T)):
            patch, wet, far = turn(labels), turn(inside), turn(distance)
            row, col = np.nonzero(wet[:, :-3] & ~wet[:, 1:-2])
            steps[0] += sums(patch[row, col])
            clear = ~wet[row, col + 2] & ~wet[row, col + 3]
            row, col = row[clear], col[clear]
            sharp = far[row, col + 2] > 1.5 * LOOSE * self.typical
            measures = (None, sharp, far[row, col + 1], far[row, col + 3])
            steps[1:] += [sums(patch[row, col], weights) for weights in measures]
        solid = sums(labels[_eroded(distance <= self._tight)])
        return np.array([sums(labels[inside]), edge, corners, solid, *steps])


def _eroded(mask: np.ndarray) -> np.ndarray:
    """Erosion by a 3 x 3 square, several times faster than scipy's."""
    wide = np.pad(mask, 1, "edge")
    rows = wide[:-2] & wide[1:-1] & wide[2:]
    return rows[:, :-2] & rows[:, 1:-1] & rows[:, 2:]
