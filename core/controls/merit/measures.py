"""Measuring one scene's detail, JPEG blocks and clipped highlights, mostly from its reduced copies.

Sharpness is a ratio: the variance inside cells of 4 pixels, over the variance between those cells
inside cells of 16. Blur takes away far more of the first. A gain changes both alike, so it plays
no part. Noise and JPEG blocks add to the first, so `shortfall.py` allows for them.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...files.planefile import PlaneFile
from ...grid.cells import MEANS, SHARE, VARIANCE
from ...grid.strips import strips
from ...grid.window import Window
from ...overlap.ranks import median
from ...runtime.job import checkpoint
from ...scenes.scene import Scene

#: The sides of the cells whose variances are compared, in pixels.
SMALL, LARGE = 4, 16
#: The planes of `Measures.planes`: the two variances, and the share of pixels that are clipped.
FINE, COARSE, CLIPPED = range(3)
#: A cell is clipped if its mean in some band is within this share of the highest value.
NEARLY_WHITE = 0.985
JPEG_BLOCK, SAMPLE_SIDE = 8, 96
STRIP_CELLS = 1 << 18


@dataclass(frozen=True)
class Measures:
    #: In cells of the block's merit factor. All are 0 where a cell is not wholly clear.
    planes: PlaneFile
    #: How much stronger the steps on a grid of 8 pixels are than all others; 0 if they are not.
    blockiness: float
    #: The variance of white noise that would explain all of its very finest detail.
    speckle: float


def measure(task: tuple[Scene, int, Path]) -> Measures:
    """`factor` is the side of the result's cells, at least LARGE. `path` names a scratch file."""
    scene, factor, path = task
    frame, ratio = scene.frame.coarser(factor), factor // SMALL
    planes = np.zeros((3, *frame.shape), np.float32)
    ceiling = _ceiling(scene, factor)
    for strip in strips(frame, STRIP_CELLS // ratio**2):
        checkpoint()
        small = scene.cells(strip.finer(ratio), SMALL)
        large = scene.cells(strip.finer(factor // LARGE), LARGE)
        fine = _means(small[VARIANCE], ratio)
        coarse = np.maximum(_means(large[VARIANCE], factor // LARGE) - fine, 0)
        clipped = _means(small[MEANS].max(0) >= ceiling, ratio)
        whole = _means(large[SHARE], factor // LARGE) == 1
        strip.crop(planes, frame)[:] = np.stack([fine, coarse, clipped]) * whole
    file = PlaneFile(path, frame, len(planes), planes.dtype)
    file.clear()
    file.append(planes)
    samples = _samples(scene)
    return Measures(file, _blockiness(samples), _speckle(samples))


def _means(plane: np.ndarray, ratio: int) -> np.ndarray:
    rows = plane.reshape(-1, ratio, plane.shape[1]).sum(1, dtype=np.float32)
    return sum(rows[:, k::ratio] for k in range(ratio)) / np.float32(ratio**2)


def _ceiling(scene: Scene, factor: int) -> float:
    """Where the scene clips. A 12-bit camera in a 16-bit file shows that by many equal highs."""
    bands = scene.placement.bands
    if not bands.imagery:
        return np.inf
    if bands.dtype != np.uint8:
        brightest = scene.cells(scene.frame.coarser(factor // 2), factor // 2)[MEANS].max(0)
        if (brightest == brightest.max()).sum() > 3:
            return NEARLY_WHITE * float(brightest.max())
    return NEARLY_WHITE * bands.highest


def _samples(scene: Scene) -> np.ndarray:
    """Four windows at full resolution, (4, bands, rows, columns), with NaN where not clear."""
    frame, side = scene.frame, SAMPLE_SIDE + 1
    samples = np.empty((4, len(scene.placement.bands), side, side), np.float32)
    for sample, (down, across) in zip(samples, ((1, 1), (1, 3), (3, 1), (3, 3))):
        centre = frame.top + frame.height * down // 4, frame.left + frame.width * across // 4
        # All start at the same place within a JPEG block.
        row, col = ((at - SAMPLE_SIDE // 2) // JPEG_BLOCK * JPEG_BLOCK for at in centre)
        window = Window(row, col, row + side, col + side)
        sample[:] = scene.pixels(window)
        np.copyto(sample, np.nan, where=~scene.clear(window))
    return samples


def _blockiness(samples: np.ndarray) -> float:
    """Compare the steps between pixels by their position among 8."""
    grey, ratios = samples.mean(1), []
    for planes in (grey, grey.transpose(0, 2, 1)):
        # The root keeps one strong edge, such as a roof's, from passing for a block's.
        lines = np.fmax(np.sqrt(np.abs(np.diff(planes, axis=1))), 0).sum((0, 2))
        steps = lines.reshape(-1, JPEG_BLOCK).sum(0)
        ratios.append(steps.max() / usual if (usual := median(steps)) else 1)
    # Blocks show in both directions, whereas rows of crops or a scan's stripes show in one.
    return float(min(ratios) - 1)


def _speckle(samples: np.ndarray) -> float:
    """From the chequered part of each 2 x 2 pixels, which a lens lets little of the ground into."""
    down = samples[:, :, 1::2] - samples[:, :, :-1:2]
    chequer = down[..., 1::2] - down[..., :-1:2]
    known = chequer[np.isfinite(chequer)]
    return float(np.square(known).mean() / 4) if len(known) else 0.0
