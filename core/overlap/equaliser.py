"""Evening out exposure before the seam search, so that it sees only differences of content."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..grid.cells import SHARE, VARIANCE
from ..runtime.job import Job
from ..scenes.block import Block
from ..scenes.scan import ALWAYS_STORED
from ..scenes.scene import Scene
from .gain_offset import solve_gain_offset
from .samples import Samples

TEXTURE_WINDOWS, TEXTURE_CELLS = 3, 96


@dataclass(frozen=True)
class Equaliser:
    """A gain and an offset for each label, one per band."""

    gains: dict[int, np.ndarray]
    offsets: dict[int, np.ndarray]
    #: The block's typical variance over a few pixels. It is never 0.
    texture: float

    def apply(self, label: int, pixels: np.ndarray) -> np.ndarray:
        """Equalise (bands, rows, columns), as floats."""
        return pixels * self.gains[label][:, None, None] + self.offsets[label][:, None, None]

    def only(self, labels: Iterable[int]) -> Equaliser:
        """The part that one unit of work needs."""
        gains = {label: self.gains[label] for label in labels}
        return Equaliser(gains, {label: self.offsets[label] for label in gains}, self.texture)


def equalise(block: Block, samples: Sequence[Samples], job: Job) -> Equaliser:
    gains, offsets = solve_gain_offset(len(block.scenes), samples, len(block.bands))
    measured = job.map(_local_contrast, block.scenes.values(), portable=True)
    contrast = np.array(list(measured)) * gains.mean(1)
    texture = float(np.median(contrast[contrast > 0]) ** 2) if contrast.any() else 1.0
    return Equaliser(
        dict(enumerate(gains.astype("f"), 1)), dict(enumerate(offsets.astype("f"), 1)), texture
    )


def _local_contrast(scene: Scene) -> float:
    """The mean standard deviation inside small cells, over a few windows spread across a scene."""
    frame = scene.frame.coarser(ALWAYS_STORED)
    keys = frame.tiles(TEXTURE_CELLS)
    spread = keys[:: max(len(keys) // TEXTURE_WINDOWS**2, 1)]
    windows = [frame.tile(*key, TEXTURE_CELLS) & frame for key in spread]
    read = [scene.cells(window, ALWAYS_STORED) for window in windows]
    variance = np.concatenate([cells[VARIANCE][cells[SHARE] > 0] for cells in read])
    return float(np.sqrt(variance).mean()) if len(variance) else 0.0
