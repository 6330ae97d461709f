"""The partition: which scene owns each pixel. Every seam method returns one, for a blend to paint.

It is a `TileMap` of scene labels on the block's grid. Each covered pixel has the label of a scene
with data there, and every other pixel is 0.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..controls.merit.shortfall import Merit
from ..controls.obstacles import Obstacles
from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..overlap.equaliser import Equaliser
from ..runtime.compiled import kernel_or, subroutine
from ..runtime.job import Job
from ..scenes.block import Block
from ..scenes.correction import Correction
from ..scenes.scene import Scene

Scenes = Mapping[int, Scene]

# How much nearness to a scene's centre counts beside distance from its edge. It only settles
# ties, as between scenes whose outer edges line up.
CENTRE_PULL = 0.001


@dataclass(frozen=True)
class Problem:
    """What a seam method works from."""

    block: Block
    #: Brings the scenes to one brightness, whether or not the mosaic will be balanced.
    equaliser: Equaliser
    obstacles: Obstacles = field(default_factory=Obstacles)
    #: Which scene has the better pixels where. None if the user has no preference.
    merit: Merit | None = None


Corrections = Mapping[int, Correction]


@dataclass(frozen=True)
class Seams:
    """What a seam method finds."""

    partition: TileMap
    #: For a method that also bends the scenes to meet at its seams. It is called after balancing,
    #: only if a mosaic is written, and returns the block and the corrections to paint with.
    mend: Callable[[Block, Corrections, Job], tuple[Block, Corrections]] | None = None
    #: Rows (named tuples) for an output table that only this method has.
    records: Sequence[Any] = ()
    #: What counted against each label, in words, to explain a scene that supplies nothing.
    handicaps: Mapping[int, str] = field(default_factory=dict)


class SeamMethod(Protocol):
    """A frozen dataclass of a method's settings."""

    @property
    def effort(self) -> float:
        """Its running time relative to scanning the scenes, for the progress bar."""

    def find(self, problem: Problem, job: Job) -> Seams: ...


def settle(labels: np.ndarray, scenes: Scenes, window: Window, factor: int = 1) -> np.ndarray:
    """Turn rough labels into a valid partition of a window of cells.

    A cell keeps its label if that scene has data there. Otherwise it goes to the scene whose edge
    is farthest away.
    """
    parts = {label: scene.frame.coarser(factor) & window for label, scene in scenes.items()}
    masks = {k: scenes[k].footprint.mask(part, factor) for k, part in parts.items() if part.area}
    served, covered = np.zeros(window.shape, bool), np.zeros(window.shape, bool)
    for label, mask in masks.items():
        at = parts[label].within(window)
        covered[at] |= mask
        served[at] |= mask & (labels[at] == label)
    settled = labels * served
    orphans = covered & ~served
    box = window.around(orphans)
    best = np.full(window.shape if box.area else (0, 0), -np.inf, np.float32)
    for label, mask in masks.items():
        part = parts[label] & box
        at = part.within(window)
        if part.area and (claimed := orphans[at] & part.crop(mask, parts[label])).any():
            claim = _claim(scenes[label], part, factor)
            claimed &= claim > best[at]
            np.copyto(best[at], claim, where=claimed)
            np.copyto(settled[at], label, where=claimed)
    return settled


def seam_mask(labels: np.ndarray) -> np.ndarray:
    """The pixels that share an edge with a pixel of another scene."""
    seam = np.zeros(labels.shape, bool)
    _mark_seams(np.ascontiguousarray(labels, np.int32), seam)
    return seam


def _mark_by_slices(labels: np.ndarray, seam: np.ndarray) -> None:
    covered = labels > 0
    for here, there in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
        parted = (labels[here] != labels[there]) & covered[here] & covered[there]
        seam[here] |= parted
        seam[there] |= parted


@subroutine
def _other(own: int, label: int) -> bool:
    return (label != own) & (label > 0)


@kernel_or(_mark_by_slices)
def _mark_seams(labels: np.ndarray, seam: np.ndarray) -> None:
    height, width = labels.shape
    beside = np.empty(width + 2, labels.dtype)
    for y in range(height if width else 0):
        # Beyond the rim, a pixel is its own neighbour.
        above, line, below = labels[max(y - 1, 0)], labels[y], labels[min(y + 1, height - 1)]
        beside[0], beside[-1] = line[0], line[-1]
        for x in range(width):
            beside[x + 1] = line[x]
        for x in range(width):
            own = line[x]
            parted = _other(own, above[x]) | _other(own, below[x])
            seam[y, x] = (own > 0) & (parted | _other(own, beside[x]) | _other(own, beside[x + 2]))


def _claim(scene: Scene, window: Window, factor: int) -> np.ndarray:
    top, left, bottom, right = scene.frame
    rows = (np.arange(window.top, window.bottom) + 0.5) * factor - (top + bottom) / 2
    cols = (np.arange(window.left, window.right) + 0.5) * factor - (left + right) / 2
    from_centre = np.sqrt(np.square(rows, dtype="f")[:, None] + np.square(cols, dtype="f"))
    return scene.depth(window, factor) - CENTRE_PULL * from_centre
