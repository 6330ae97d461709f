"""A blend in which brightness changes over a wide band and detail over a narrow one.

Unlike a pyramid blend, it takes the difference in brightness from along the seam only, where the
scenes were chosen to agree. A cloud or a car beside the seam therefore leaves no ghost or halo.
The difference is averaged over a stretch of seam that grows with the distance from it, so each
scale fades over a band of its own size.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy import ndimage

from ..files.bands import Meaning
from ..grid.cells import MEANS, SHARE
from ..grid.distance import distance_to, nearer_than
from ..grid.resample import ADD, interpolate, interpolate_into
from ..grid.tilemap import labels_in
from ..grid.window import Window
from ..runtime.compiled import kernel_or
from ..scenes.scan import FINEST_STORED
from ..seams.partition import seam_mask
from .canvas import Canvas
from .feather import feather, odds
from .width import blend_width

DETAIL_WIDTH = 3
#: Brightness is worked out in cells, about this many to the width.
CELLS_ACROSS = 16
#: Differences above this share of the brightness are more likely objects than exposure.
OBJECT_CONTRAST = 0.05
#: A measurement moves at most this share of the way to the lowest or highest value that any scene
#: holds. Otherwise a depth or a backscatter near 0 could be pushed below it.
FURTHEST = 0.8
BESIDE = ndimage.generate_binary_structure(2, 1)


@dataclass(frozen=True)
class MultibandBlend:
    width: int = blend_width(64)

    @property
    def _factor(self) -> int:
        if self.width < CELLS_ACROSS:
            return 1
        return max(1 << (self.width // CELLS_ACROSS).bit_length() - 1, FINEST_STORED)

    @property
    def reach(self) -> int:
        return self.width + 8 * self._factor

    def paint(self, canvas: Canvas) -> np.ndarray:
        factor = min(self._factor, *(max(scene.reduced) for scene in canvas.scenes.values()))
        # Rounding to cells and back must not carry the change past the width.
        radius = self.width // factor - 2
        frame = canvas.window.coarser(factor).grown(1)
        lifts = _lifts(canvas, frame, factor, radius) if radius > 1 else {}

        def lifted(label: int, window: Window, values: np.ndarray) -> np.ndarray:
            values = np.ascontiguousarray(values, np.result_type(values, np.float32))
            if label in lifts and not canvas.ranges:
                interpolate_into(values, ADD, lifts[label], frame, factor, window)
            elif label in lifts:
                lift = interpolate(lifts[label], frame, factor, window)
                for band, (low, high) in canvas.ranges.items():
                    down, up = np.fmin(low - values[band], 0), np.fmax(high - values[band], 0)
                    lift[band] = np.clip(lift[band], FURTHEST * down, FURTHEST * up)
                values += lift
            return values

        narrow = min(DETAIL_WIDTH, self.width)
        return feather(canvas, narrow, _smoothstep, lifted if lifts else None)


def _smoothstep(position: np.ndarray) -> np.ndarray:
    return position * position * (3 - 2 * position)


def _lifts(canvas: Canvas, frame: Window, factor: int, radius: int) -> dict[int, np.ndarray]:
    """What to add to each scene, in the cells of `frame`, to meet the others' brightness."""
    around = frame.grown(radius + 5)
    centres = np.s_[factor // 2 :: factor]
    labels = canvas.partition.read(around.finer(factor))[centres, centres]
    labels = np.ascontiguousarray(labels)
    if not labels.all():
        # Interpolation at the mosaic's rim also draws on the cells just outside it.
        labels = np.where(labels, labels, ndimage.maximum_filter(labels, footprint=BESIDE))
    shares = {}
    for label in labels_in(labels):
        distance = frame.crop(distance_to(labels == label, radius + 1), around)
        if distance.min() <= radius:
            shares[label] = odds(_smoothstep, np.maximum(distance - 0.5, 0), radius)
    total = np.maximum(sum(shares.values()), np.float32(1e-6))

    # The cells beside a seam count a little, for where it runs along a scene's edge.
    on_seam = seam_mask(labels)
    rows, cols = np.divmod(np.flatnonzero(nearer_than(on_seam, 1.5)), around.width)
    worth = np.where(on_seam[rows, cols], 1, 0.1)
    places = (np.c_[cols + around.left, rows + around.top] + 0.5) * factor
    seen = {}
    for label in shares:
        cells = canvas.scenes[label].cells(around, factor)[:, rows, cols]
        correction = canvas.corrections.get(label)
        means = correction.at(cells[MEANS], places) if correction else cells[MEANS]
        # A difference between two codes says nothing about brightness.
        means[canvas.bands.holding(Meaning.CLASSES)] = 0
        seen[label] = means, cells[SHARE] == 1

    lifts: dict[int, np.ndarray] = {}
    for a, b in combinations(shares, 2):
        both = seen[a][1] & seen[b][1]
        first, second = seen[a][0][:, both], seen[b][0][:, both]
        if (first != second).any():
            at = rows[both] - radius - 5, cols[both] - radius - 5
            step = _spread_difference(first, second, worth[both], at, frame.shape, radius + 1)
            lifts[a] = lifts.get(a, 0) + step * (shares[b] / total)
            lifts[b] = lifts.get(b, 0) - step * (shares[a] / total)
    return lifts


@lru_cache
def _stencil(radius: int) -> np.ndarray:
    """Peaked, so that near the seam the nearest cells count most."""
    squared = np.square(np.mgrid[-radius : radius + 1, -radius : radius + 1] / radius).sum(0)
    return (np.square(np.maximum(1 - squared, 0)) / (1 + 36 * squared) ** 1.5).astype("f")


def _spread_difference(
    first: np.ndarray,
    second: np.ndarray,
    worth: np.ndarray,
    at: tuple[np.ndarray, np.ndarray],
    shape: tuple[int, int],
    radius: int,
) -> np.ndarray:
    """Average second - first, known in cells along a seam, at every cell within `radius`."""
    difference = second - first
    expected = OBJECT_CONTRAST * (np.abs(first) + np.abs(second)).mean(0) / 2 + 1e-30
    trust = worth * (1 + np.square(difference / expected).mean(0)) ** -2.0
    stencil = _stencil(radius)
    planes = np.r_[difference * trust, [trust, np.ones_like(trust)]].T.astype("f", order="C")
    # With the planes interleaved, the rows that are added are long.
    sums = np.zeros((*shape, planes.shape[1]), np.float32)
    _splat(planes, at[0].astype(np.int64), at[1].astype(np.int64), stencil, sums)
    sums = np.ascontiguousarray(sums.transpose(2, 0, 1))
    # Where the known cells end, as beside abutting scenes, the difference fades out.
    confidence = np.minimum(sums[-1] / np.float32(stencil[radius, radius // 8 + 1]), 1)
    return sums[:-2] * (confidence / np.maximum(sums[-2], np.float32(1e-30)))


def _splat_by_slices(
    values: np.ndarray, rows: np.ndarray, cols: np.ndarray, stencil: np.ndarray, sums: np.ndarray
) -> None:
    (height, width, planes), side = sums.shape, len(stencil)
    tops, lefts = rows + side // 2, cols + side // 2
    near = (tops >= 0) & (tops < height + side - 1) & (lefts >= 0) & (lefts < width + side - 1)
    # With a margin no stencil is cut.
    padded = np.pad(sums, ((side - 1,), (side - 1,), (0,)))
    lines, weights = padded.reshape(len(padded), -1), stencil.repeat(planes, 1)
    spots = np.tile(values[near], side), tops[near].tolist(), (lefts[near] * planes).tolist()
    for value, top, left in zip(*spots):
        spot = lines[top : top + side, left : left + side * planes]
        spot += value * weights
    sums[:] = padded[side - 1 :, side - 1 :][:height, :width]


@kernel_or(_splat_by_slices)
def _splat(
    values: np.ndarray, rows: np.ndarray, cols: np.ndarray, stencil: np.ndarray, sums: np.ndarray
) -> None:
    """Add the stencil, centred on each position and scaled by its values, to `sums`."""
    height, width, planes = sums.shape
    side, totals = len(stencil), sums.reshape(-1)
    weights, tiled = stencil.repeat(planes), np.empty(side * planes, np.float32)
    for k in range(len(rows)):
        top, left = rows[k] - side // 2, cols[k] - side // 2
        first, last = max(left, 0), min(left + side, width)
        for cell in range(last - first):
            for plane in range(planes):
                tiled[np.uint64(cell * planes + plane)] = values[k, plane]
        for y in range(max(top, 0), min(top + side, height) if first < last else 0):
            # Unsigned positions need no check for negative ones, so the loop vectorises.
            to = np.uint64((y * width + first) * planes)
            start = np.uint64(((y - top) * side + first - left) * planes)
            for x in range(np.uint64((last - first) * planes)):
                totals[to + x] += tiled[x] * weights[start + x]
