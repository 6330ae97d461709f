"""Pictures of a mosaic for the report: the whole of it small, and places at 1:1."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..files.bands import Bands
from ..grid.cells import MEANS, SHARE
from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..runtime.job import Job
from ..scenes.block import Block
from ..scenes.correction import Correction
from ..scenes.scene import Scene

OVERVIEW_SIDE = 1600
PAPER = 245


@dataclass(frozen=True)
class Overview:
    factor: int
    #: (bands, rows, columns) and (rows, columns)
    values: np.ndarray
    valid: np.ndarray


@dataclass(frozen=True)
class Stretch:
    """A contrast stretch, which converts the scenes' values to 8-bit screen colours."""

    bands: Bands
    low: float
    high: float

    @classmethod
    def of(cls, overview: Overview, bands: Bands) -> Stretch:
        if bands.dtype == np.uint8 or not overview.valid.any():
            return cls(bands, 0, 255)
        low, high = np.percentile(overview.values[:3, overview.valid], (1, 99))
        return cls(bands, low, high if high > low else low + 1)

    def picture(self, values: np.ndarray, valid: np.ndarray) -> np.ndarray:
        shown = np.nan_to_num(values[:3] if len(values) >= 3 else values[[0, 0, 0]])
        if self.bands.palette:
            colours = np.array(self.bands.palette)[:, :3]
            shown = np.moveaxis(colours.take(shown[0].astype(int), 0, mode="clip"), -1, 0)
        else:
            shown = ((shown.astype(float) - self.low) * (255 / (self.high - self.low))).clip(0, 255)
        return np.where(valid, shown, PAPER).round().astype(np.uint8)


def overview(
    block: Block, partition: TileMap, corrections: Mapping[int, Correction], job: Job
) -> Overview:
    factor = 1 << max(int(np.ceil(np.log2(max(block.grid.frame.shape) / OVERVIEW_SIDE))), 0)
    whole = block.grid.frame.coarser(factor)
    values = np.zeros((len(block.bands), *whole.shape), np.float32)
    valid = np.zeros(whole.shape, bool)
    tasks = [
        (label, scene, corrections.get(label), partition.near(scene.frame), factor)
        for label, scene in block.scenes.items()
    ]
    for window, means, owned in job.map(_reduced_region, tasks):
        np.copyto(window.crop(values, whole), means, where=owned)
        valid[window.within(whole)] |= owned
    return Overview(factor, values, valid)


def _reduced_region(
    task: tuple[int, Scene, Correction | None, TileMap, int],
) -> tuple[Window, np.ndarray, np.ndarray]:
    label, scene, correction, partition, factor = task
    window = scene.frame.coarser(factor)
    cells = scene.cells(window, factor)
    rows, cols = (
        np.mgrid[window.top : window.bottom, window.left : window.right] * factor + factor // 2
    )
    owned = partition.at(rows.ravel(), cols.ravel()).reshape(window.shape) == label
    means = correction.apply(cells[MEANS], window, factor) if correction else cells[MEANS]
    return window, means, owned & (cells[SHARE] > 0)
