"""How far each scene falls short of the best one at each place, and the price of using it there.

A shortfall is a natural logarithm of a ratio of quality, so 0.7 means half as good. Scenes are
compared in pairs, on the ground that both show, so rough ground cannot pass for a sharp picture.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...files.locating import pixel_size
from ...files.planefile import PlaneFile
from ...grid.resample import interpolate
from ...grid.window import Window
from ...overlap.boxes import box_mean
from ...overlap.ranks import median, percentiles
from ...runtime.job import Job, checkpoint
from ...scenes.block import Block
from ...scenes.scene import Scene
from .measures import CLIPPED, COARSE, FINE, LARGE, SMALL, Measures, measure

#: Sharpness is averaged over this many cells, and over WIDE where flat ground tells nothing.
NEAR, WIDE = 7, 31
#: Cells count as the same ground if their coarse variances differ by less than this logarithm.
SAME_GROUND = 1.0
#: The logarithm of the sharpness of ordinary ground in focus. More is only rougher ground.
CRISP = 0.3
#: What the logarithms of pixel size and of noise, blockiness, and the clipped share count as.
SIZE_WEIGHT, NOISE_WEIGHT, BLOCK_WEIGHT, CLIPPED_WEIGHT = 1.5, 0.5, 1.5, 1.0
#: Differences up to these are chance, or too small to see. They are ignored.
SLIGHT, SLIGHT_BLOCKS = 0.2, 0.08
#: The shares of the cells that count as flat ground and as busy ground, when noise is estimated.
FLATTEST, BUSIEST = 0.1, 0.25
#: Fewer shared cells than this say nothing reliable.
FEWEST_CELLS = 8
#: Ground is too flat to judge below these shares of the noise and of the usual fine variance.
NOISE_FLOOR, FLAT_FLOOR = 0.5, 0.01
#: How much the wide average counts, beside a near one that has evidence in all its cells.
WIDE_WEIGHT = 0.15
#: The price of a pixel with a shortfall of 1. A pixel of seam on plain ground costs 0.1 to 1.
PIXEL_PRICE, HIGHEST_SHORTFALL = 0.3, 3.0
#: A scene is clearly worse than another where its price is this much higher.
CLEAR_PRICE = 0.05
#: Buildings lean more towards a frame's edge. This is the price of a row of pixels across a frame.
LEAN_PRICE = 15.0


class Shortfall(NamedTuple):
    prices: PlaneFile | None
    #: The chief reason for it, such as "it is softer than north_2"; "" if there is none.
    reason: str


@dataclass(frozen=True)
class Merit:
    """The price of taking each pixel from each scene. It is 0 for the best scene there."""

    factor: int
    shortfalls: Mapping[int, Shortfall] = field(default_factory=dict)

    def only(self, labels: Iterable[int]) -> Merit:
        """The part that one unit of work needs."""
        return Merit(self.factor, {k: self.shortfalls[k] for k in labels if k in self.shortfalls})

    def price(self, label: int, window: Window, factor: int) -> np.ndarray | None:
        """For each pixel of a window of cells, or None if the scene is nowhere worse."""
        if label not in self.shortfalls or not (file := self.shortfalls[label].prices):
            return None
        frame = window.finer(factor).coarser(self.factor).grown(1)
        cells = file.read(frame)[0]
        return interpolate(cells, frame, self.factor / factor, window) if cells.any() else None


def lean_price(scene: Scene, window: Window, factor: int) -> np.ndarray:
    """A slight price that grows with the distance from the frame's centre, for each pixel."""
    top, left, bottom, right = scene.frame
    side = np.sqrt(scene.frame.area)
    rows = ((np.arange(window.top, window.bottom) + 0.5) * factor - (top + bottom) / 2) / side
    cols = ((np.arange(window.left, window.right) + 0.5) * factor - (left + right) / 2) / side
    return np.float32(LEAN_PRICE / side) * (
        np.square(rows, dtype="f")[:, None] + np.square(cols, dtype="f")
    )


class _Entrant(NamedTuple):
    scene: Scene
    #: None for classes, of which only the pixel size says anything.
    measures: Measures | None
    #: The square of the gain that brings it to the block's brightness.
    power: float
    pixel_side: float


class _Loss(NamedTuple):
    """How far a scene falls short of one rival in a window of cells, and chiefly why."""

    window: Window
    total: np.ndarray
    reason: str


class _Losses:
    """The worst of one scene's losses so far."""

    def __init__(self, frame: Window) -> None:
        self._frame, self._worst = frame, np.zeros(frame.shape, np.float32)
        self._chief = 0.0, ""

    def add(self, loss: _Loss) -> None:
        part = loss.window.crop(self._worst, self._frame)
        np.maximum(part, loss.total, out=part)
        if loss.total.sum() > self._chief[0]:
            self._chief = loss.total.sum(), loss.reason

    def priced(self, path: Path) -> Shortfall:
        file = PlaneFile(path, self._frame, 1, self._worst.dtype)
        # The power makes a small shortfall cheap, so that it cannot shatter the partition.
        file.append(PIXEL_PRICE * np.minimum(self._worst, HIGHEST_SHORTFALL)[None] ** 1.5)
        return Shortfall(file, self._chief[1])


def find_merit(block: Block, gains: Mapping[int, np.ndarray], job: Job) -> Merit:
    measuring, comparing = job.split(3, 1)
    factor, folder = max(LARGE, block.coarsest), Path(tempfile.mkdtemp(dir=job.scratch))
    rivals = {k: [j for j in block.near(s.frame) if j != k] for k, s in block.scenes.items()}
    scenes = {label: block.scenes[label] for label in sorted(rivals) if rivals[label]}
    tasks = [(scene, factor, folder / f"measures-{k}") for k, scene in scenes.items()]
    measured: list[Measures | None] = [None] * len(tasks)
    if not block.bands.categorical:
        measured = list(measuring.map(measure, tasks, portable=True))
    entrants = {
        k: _Entrant(scene, measures, float(np.square(gains[k]).mean()), _pixel_side(scene))
        for (k, scene), measures in zip(scenes.items(), measured)
    }
    # Each pair is compared once, in its first scene's turn. After that turn the scene is complete.
    later = {k: [j for j in rivals[k] if j > k] for k in scenes}
    contests = ((entrants[k], [entrants[j] for j in later[k]], factor) for k in scenes)
    losses, shortfalls = dict[int, _Losses](), dict.fromkeys(scenes, Shortfall(None, ""))
    turns = iter(scenes)
    for outcomes in comparing.map(_contests, contests, len(scenes), portable=True):
        label = next(turns)
        for rival, outcome in zip(later[label], outcomes):
            for loser, loss in zip((label, rival), outcome):
                if loss and loser not in losses:
                    losses[loser] = _Losses(_frame(scenes[loser], factor))
                if loss:
                    losses[loser].add(loss)
        if label in losses:
            shortfalls[label] = losses.pop(label).priced(folder / str(label))
    return Merit(factor, shortfalls)


def _frame(scene: Scene, factor: int) -> Window:
    return scene.frame.coarser(factor).grown(1)


def _contests(task: tuple[_Entrant, list[_Entrant], int]) -> list[list[_Loss | None]]:
    """For each rival, the scene's loss to it, and its loss to the scene."""
    own, rivals, factor = task
    outcomes = []
    for rival in rivals:
        checkpoint()
        window = _frame(own.scene, factor) & _frame(rival.scene, factor)
        causes = _causes(own, rival, window)
        sides = (causes, rival), ({name: -cause for name, cause in causes.items()}, own)
        outcomes.append([_loss(side, winner.scene, window, factor) for side, winner in sides])
    return outcomes


def _loss(
    causes: dict[str, np.ndarray | float], winner: Scene, window: Window, factor: int
) -> _Loss | None:
    total = np.maximum(sum(causes.values()) - SLIGHT, 0)
    if not total.any() or not (total := total * _covered(winner, window, factor)).any():
        return None
    cause = max(causes, key=lambda name: float((causes[name] * total).sum()))
    return _Loss(window, total, f"{cause} than {winner.name}")


def _covered(scene: Scene, window: Window, factor: int) -> np.ndarray:
    """The cells in which a scene has any data. Its footprint may not have so coarse a level."""
    level = min(factor, max(scene.footprint.levels))
    ratio = factor // level
    mask = scene.footprint.mask(window.finer(ratio), level)
    return mask.reshape(window.height, ratio, window.width, ratio).any((1, 3))


def _causes(own: _Entrant, rival: _Entrant, window: Window) -> dict[str, np.ndarray | float]:
    """By how much the rival is better, for each cause. A negative one counts against it."""
    coarser = SIZE_WEIGHT * np.log(own.pixel_side / rival.pixel_side)
    causes: dict[str, np.ndarray | float] = {"its pixels are coarser": coarser}
    if not (own.measures and rival.measures):
        return causes
    ours, theirs = (one.planes.read(window) for one in (own.measures, rival.measures))
    shared = ours.any(0) & theirs.any(0)
    clipped = _local_mean((ours[CLIPPED] - theirs[CLIPPED]) * shared, 3)
    causes["it has more clipped highlights"] = CLIPPED_WEIGHT * clipped
    # Clipping flattens a cell, and so spoils its measures.
    shared &= (ours[CLIPPED] == 0) & (theirs[CLIPPED] == 0)
    variances = np.array([ours[:CLIPPED] * own.power, theirs[:CLIPPED] * rival.power])
    seen = variances.reshape(2, 2, -1).compress(shared.ravel(), -1)
    if seen.shape[-1] < FEWEST_CELLS or not seen.any():
        return causes
    speckle = own.measures.speckle * own.power, rival.measures.speckle * rival.power
    noise, typical = _noise(seen, speckle), seen[:, FINE].mean(1)
    grain = np.minimum(NOISE_WEIGHT * np.log1p(noise / max((typical - noise).max(), 1e-30)), 1)
    blocks = np.subtract((own.measures.blockiness, rival.measures.blockiness), SLIGHT_BLOCKS)
    flaws = grain + BLOCK_WEIGHT * np.minimum(np.maximum(blocks, 0), 1)
    floor = max(NOISE_FLOOR * noise + FLAT_FLOOR * typical) or 1
    # Averaging 4 x 4 pixels leaves a sixteenth of the noise in the coarse variance.
    clean = variances - np.outer(noise, (1, SMALL**-2)).astype("f")[..., None, None]
    return causes | {
        "it is softer": _softer(np.log1p(np.maximum(clean, 0) / np.float32(floor)), shared),
        "it is noisier or more compressed": flaws[0] - flaws[1],
    }


def _pixel_side(scene: Scene) -> float:
    """The side of the file's own pixels in the grid's. Detail finer than the grid is of no use."""
    source, grid = scene.placement.source, scene.placement.grid
    return max(float(np.sqrt(np.prod(pixel_size(source, grid.crs)) / grid.pixel_area)), 1)


def _noise(seen: np.ndarray, speckle: tuple[float, float]) -> np.ndarray:
    """The variance of each scene's noise, from (scenes, variances, cells) on the same ground.

    Real fine detail grows with coarse detail, and noise does not. So it is the fine variance that
    would be left, going from the busiest cells to the flattest, where the coarse one reached 0.
    """
    activity = seen[:, COARSE].sum(0)
    low, high = percentiles(activity, 100 * FLATTEST, 100 * (1 - BUSIEST))
    flat, busy = (
        median(seen.compress(cells, -1)).T for cells in (activity <= low, activity >= high)
    )
    slope = np.maximum(busy[FINE] - flat[FINE], 0) / np.maximum(busy[COARSE] - flat[COARSE], 1e-30)
    left = flat[FINE] - np.minimum(slope, np.exp(CRISP)) * flat[COARSE]
    # An even texture, such as a meadow's, would be left too. Noise must also show as speckle, or
    # as more fine variance than any ground has.
    return np.maximum(np.minimum(left, np.maximum(speckle, flat[FINE] - flat[COARSE])), 0)


def _softer(logs: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """The second scene's sharpness over the first's, around each cell, all as logarithms."""
    # A field that was harvested between two dates is no evidence, and nor is flat ground.
    weights = shared * np.exp(-np.square((logs[1, COARSE] - logs[0, COARSE]) / SAME_GROUND))
    weights *= 1 - np.exp(-logs[:, FINE].max(0))
    planes = np.array([weights, *(logs[:, FINE] - logs[:, COARSE]) * weights])
    near, wide = _local_mean(planes, NEAR), _local_mean(planes, WIDE)
    sums = near[1:] + WIDE_WEIGHT * wide[1:] / (wide[0] + 0.01)
    first, second = np.minimum(sums / (near[0] + WIDE_WEIGHT), CRISP)
    return second - first


def _local_mean(values: np.ndarray, size: int) -> np.ndarray:
    return box_mean(values, size, "constant")
