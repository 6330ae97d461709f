"""Fine detail, which is a scene less its local brightness, and how much two scenes differ in it.

No blend can hide that difference, so the graph cut prices seams by it and the report measures it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..grid.cells import MEANS, SHARE, VARIANCE
from ..grid.resample import repeat
from ..grid.window import Window
from ..runtime.compiled import kernel_or
from ..scenes.scan import ALWAYS_STORED
from ..scenes.scene import Scene

#: Brightness is the mean over about this many pixels across; detail is what remains.
BRIGHTNESS_SPAN = 72
LEAST_SHARE = 1e-6


@dataclass(frozen=True)
class Detail:
    """The detail of several scenes, one layer each, in a window of cells `factor` pixels wide."""

    window: Window
    factor: int
    #: (scenes, bands, rows, columns). Those that are not known may be anything.
    values: np.ndarray
    #: (scenes, rows, columns)
    known: np.ndarray

    @classmethod
    def blank(cls, scenes: int, bands: int, window: Window, factor: int) -> Detail:
        values = np.empty((scenes, bands, *window.shape), np.float32)
        return cls(window, factor, values, np.zeros((scenes, *window.shape), bool))

    def load(self, layer: int, scene: Scene, gain: np.ndarray, part: Window) -> np.ndarray | float:
        """Fill `part` of one layer. Returns the variance that averaging into cells has removed."""
        hidden: np.ndarray | float = 0.0
        if self.factor == 1:
            values, known = scene.pixels(part), scene.footprint.mask(part)
            if values.dtype.kind == "f":
                known &= np.isfinite(values).all(0)
        else:
            cells = scene.cells(part, self.factor)
            values, known = cells[MEANS], cells[SHARE] > 0
            hidden = cells[VARIANCE] * np.square(gain).mean()
        coarse = max(self.factor, ALWAYS_STORED)
        ratio, reach = coarse // self.factor, max(BRIGHTNESS_SPAN // coarse // 2, 2)
        _fill_detail(
            np.ascontiguousarray(values, np.uint8 if values.dtype == np.uint8 else np.float32),
            np.ascontiguousarray(scene.cells(part.coarser(ratio).grown(reach), coarse)),
            (ratio, reach, part.top % ratio, part.left % ratio),
            np.ascontiguousarray(gain, np.float32),
            self.values[layer],
            (part.top - self.window.top, part.left - self.window.left),
        )
        part.crop(self.known[layer], self.window)[:] = known
        return hidden

    @property
    def flat(self) -> tuple[np.ndarray, np.ndarray]:
        """`values` and `known`, with rows and columns flattened into one axis."""
        layers, bands = self.values.shape[:2]
        return self.values.reshape(layers, bands, -1), self.known.reshape(layers, -1)


def disagreement(
    values: np.ndarray,
    known: np.ndarray,
    width: int,
    first: np.ndarray,
    second: np.ndarray,
    at: np.ndarray,
) -> np.ndarray:
    """The mean squared difference of two layers of `Detail.flat` over the 3 x 3 cells around each
    position, which may not be on the rim. It is NaN where the layers share none of those cells.
    """
    _, bands, size = values.shape
    cells = at + np.add.outer([-width, 0, width], [-1, 0, 1]).reshape(9, 1)
    first, second = first.astype(np.int64), second.astype(np.int64)
    a, b = cells + first * size, cells + second * size
    both = known.take(a) & known.take(b)
    a += first * ((bands - 1) * size)
    b += second * ((bands - 1) * size)
    squares = np.zeros(cells.shape, np.float32)
    with np.errstate(all="ignore"):
        for band in range(bands):
            plane = values.ravel()[band * size :]
            squares += np.square(plane.take(a) - plane.take(b))
        return np.where(both, squares, np.float32(0)).sum(0) / (both.sum(0, np.float32) * bands)


def _fill_by_slices(
    values: np.ndarray,
    cells: np.ndarray,
    layout: tuple[int, int, int, int],
    gain: np.ndarray,
    target: np.ndarray,
    corner: tuple[int, int],
) -> None:
    ratio, reach, top, left = layout
    own = Window(0, 0, *values.shape[1:])
    frame = own.shifted(top, left).coarser(ratio)
    sums = np.concatenate([cells[MEANS] * cells[SHARE], cells[SHARE:]])
    sums = reduce(np.add, (sums[:, k : k + frame.height] for k in range(2 * reach + 1)))
    sums = reduce(np.add, (sums[:, :, k : k + frame.width] for k in range(2 * reach + 1)))
    means = sums[:-1] / np.maximum(sums[-1], np.float32(LEAST_SHARE))
    detail = values - repeat(means, frame, ratio, own.shifted(top, left))
    np.multiply(detail, gain[:, None, None], out=own.shifted(*corner).crop(target, own))


@kernel_or(_fill_by_slices)
def _fill_detail(
    values: np.ndarray,
    cells: np.ndarray,
    layout: tuple[int, int, int, int],
    gain: np.ndarray,
    target: np.ndarray,
    corner: tuple[int, int],
) -> None:
    """Write (values - brightness) * gain into `target`, starting at `corner`.

    `cells` is a reduced copy, `ratio` times as coarse and `reach` cells larger all round. The
    values start at (`top`, `left`) inside their first cell.
    """
    ratio, reach, top, left = layout
    bands, height, width = values.shape
    span, across = 2 * reach + 1, cells.shape[2] - 2 * reach
    columns = np.empty(cells.shape[2], np.float32)
    sums, brightness = np.empty((bands + 1, across), np.float32), np.empty(width, np.float32)
    cell_of = (np.arange(width) + left) // ratio
    for row in range(cells.shape[1] - 2 * reach):
        for band in range(bands + 1):
            columns[:] = 0
            for y in range(row, row + span):
                means, shares = cells[band, y], cells[SHARE, y]
                for x in range(len(columns)):
                    columns[x] += shares[x] * means[x] if band < bands else shares[x]
            sums[band] = 0
            for k in range(span):
                total, part = sums[band], columns[k:]
                for x in range(across):
                    total[x] += part[x]
        for band in range(bands):
            for x in range(across):
                sums[band, x] /= max(sums[bands, x], np.float32(LEAST_SHARE))
            for x in range(width):
                brightness[x] = sums[band, np.uint32(cell_of[x])]
            for y in range(max(row * ratio - top, 0), min((row + 1) * ratio - top, height)):
                line, seen = target[band, corner[0] + y, corner[1] :], values[band, y]
                for x in range(width):
                    line[x] = (seen[x] - brightness[x]) * gain[band]
