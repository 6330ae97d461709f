"""Fine detail, and how much two scenes disagree in it: what no blend can hide."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..compiled import kernel_or
from ..raster.cells import MEANS, SHARE, VARIANCE
from ..raster.resample import repeat
from ..raster.scan import ALWAYS_STORED
from ..raster.scene import Scene
from ..raster.window import Window

#: Brightness is the mean over about this many pixels across; detail is what remains.
BRIGHTNESS_SPAN = 72


@dataclass(frozen=True)
class Detail:
    """The detail of several scenes in one window of cells, stacked."""

    window: Window
    factor: int
    #: (scenes, bands, rows, columns)
    values: np.ndarray
    #: (scenes, rows, columns)
    known: np.ndarray

    @classmethod
    def blank(cls, scenes: int, bands: int, window: Window, factor: int) -> Detail:
        values = np.zeros((scenes, bands, *window.shape), np.float32)
        return cls(window, factor, values, np.zeros((scenes, *window.shape), bool))

    def load(self, layer: int, scene: Scene, gain: np.ndarray, part: Window) -> np.ndarray | float:
        """Fill `part` of one layer. Returns the variance hidden inside its cells."""
        hidden: np.ndarray | float = 0.0
        if self.factor == 1:
            values, known = scene.pixels(part), scene.footprint.mask(part)
            if values.dtype.kind == "f":
                known &= np.isfinite(values).all(0)
        else:
            cells = scene.cells(part, self.factor)
            values, known = cells[MEANS], cells[SHARE] > 0
            hidden = cells[VARIANCE] * np.square(gain).mean()
        target = part.crop(self.values[layer], self.window)
        np.subtract(values, _brightness(scene, part, self.factor), out=target, casting="unsafe")
        target *= gain[:, None, None]
        part.crop(self.known[layer], self.window)[:] = known
        return hidden

    def disagreement(self, first: np.ndarray, second: np.ndarray, at: np.ndarray) -> np.ndarray:
        """The mean squared difference of two layers over the 3 x 3 cells around each position.

        `at` holds flat positions, none on the window's rim. Only cells that both layers know count,
        and the result is NaN where there is none.
        """
        layers, bands = self.values.shape[:2]
        return _disagreement(
            self.values.reshape(layers, bands, -1),
            self.known.reshape(layers, -1),
            self.window.width,
            *(np.asarray(array, np.int32) for array in (first, second, at)),
        )


def _brightness(scene: Scene, window: Window, factor: int) -> np.ndarray:
    coarse = max(factor, ALWAYS_STORED)
    reach = max(BRIGHTNESS_SPAN // coarse // 2, 2)
    frame = window.coarser(coarse // factor).grown(reach)
    cells = scene.cells(frame, coarse)
    cells[MEANS] *= cells[SHARE]
    sums = ndimage.uniform_filter(cells, (1, 2 * reach + 1, 2 * reach + 1), mode="constant")
    return repeat(sums[MEANS] / np.maximum(sums[SHARE], 1e-6), frame, coarse // factor, window)


def _disagreement_by_gathering(
    values: np.ndarray,
    known: np.ndarray,
    width: int,
    first: np.ndarray,
    second: np.ndarray,
    at: np.ndarray,
) -> np.ndarray:
    _, bands, size = values.shape
    cells = at + np.add.outer([-width, 0, width], [-1, 0, 1]).reshape(9, 1)
    a, b = cells + first * np.int64(size), cells + second * np.int64(size)
    both = known.take(a) & known.take(b)
    a += first * np.int64((bands - 1) * size)
    b += second * np.int64((bands - 1) * size)
    squares = np.zeros(cells.shape, np.float32)
    for band in range(bands):
        plane = values.ravel()[band * size :]
        squares += np.square(plane.take(a) - plane.take(b))
    with np.errstate(invalid="ignore"):
        return np.where(both, squares, np.float32(0)).sum(0) / (both.sum(0, np.float32) * bands)


@kernel_or(_disagreement_by_gathering)
def _disagreement(
    values: np.ndarray,
    known: np.ndarray,
    width: int,
    first: np.ndarray,
    second: np.ndarray,
    at: np.ndarray,
) -> np.ndarray:
    bands = values.shape[1]
    result = np.empty(len(at), np.float32)
    for k in range(len(at)):
        a, b = np.uint32(first[k]), np.uint32(second[k])
        total, count = np.float32(0), 0
        for middle in range(at[k] - width, at[k] + width + 1, width):
            for cell in (np.uint32(middle - 1), np.uint32(middle), np.uint32(middle + 1)):
                if known[a, cell] and known[b, cell]:
                    squares = np.float32(0)
                    for band in range(bands):
                        difference = values[a, band, cell] - values[b, band, cell]
                        squares += difference * difference
                    total, count = total + squares, count + bands
        result[k] = total / np.float32(count) if count else np.nan
    return result
