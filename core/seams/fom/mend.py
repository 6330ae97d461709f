"""Afek and Brand's two corrections: scenes meet at the mean seam line, in place and in brightness.

Along each seam the two scenes differ by a shift and by a step in each band. Each scene takes half
of that, and less with distance, down to nothing at the margin. Where seams come within a margin of
each other, as at a junction, the scenes' shares are solved together by least squares.
"""

from __future__ import annotations

import functools
import math
import tempfile
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ... import options
from ...files.planefile import PlaneFile
from ...grid.window import Window
from ...register.tiepoints.scene_ties import box_around
from ...runtime.job import Job, checkpoint
from ...runtime.primed import cdist
from ...scenes.block import Block
from ..partition import Corrections, Scenes
from .bent import TILE_CELLS, Field, bent, lifted

#: The automatic margin is this many pixels, or this many times the larger shifts if that is more.
USUAL_MARGIN, MARGIN_PER_SHIFT = 64, 4
#: Steps in brightness are taken as the median over this many pixels of seam.
STEP_SPAN = 65
#: How much more it counts to close a seam than to leave a scene as it is.
STIFFEST = 1000.0


class MeanSeam(NamedTuple):
    """A stretch of the mean seam line."""

    left: int
    right: int
    points: np.ndarray
    #: The right scene less the left one at each point: columns, rows, and then any bands.
    differences: np.ndarray


@dataclass(frozen=True)
class Mending:
    margin: int | None = options.number(
        "Correction margin (pixels)",
        "Both corrections fade out this far from a seam; 0 turns them off. If not set, it "
        "is 64, more for large shifts, and 0 when the blend width is 0.",
        None,
        (0, 1024),
    )
    geometric: bool = options.flag(
        "Geometric correction", "Moves both scenes to the mean seam.", True, advanced=True
    )
    radiometric: bool = options.flag(
        "Radiometric correction", "Evens out brightness along it.", True, advanced=True
    )

    def along(
        self, seams: Sequence[MeanSeam]
    ) -> Callable[[Block, Corrections, Job], tuple[Block, Corrections]] | None:
        """The `mend` of a `Seams`."""
        wanted = seams and self.margin != 0 and (self.geometric or self.radiometric)
        return functools.partial(self._mend, seams) if wanted else None

    def _mend(
        self, seams: Sequence[MeanSeam], block: Block, corrections: Corrections, job: Job
    ) -> tuple[Block, Corrections]:
        if block.bands.categorical:
            job.info("Classes are not corrected along the seams.")
            return block, corrections
        shifts = np.concatenate([np.hypot(*seam.differences.T) for seam in seams]) * self.geometric
        large = float(np.quantile(shifts, 0.95))
        margin = self.margin or max(USUAL_MARGIN, math.ceil(MARGIN_PER_SHIFT * large))
        job.info(
            f"The scenes are corrected within {margin} pixels of the seams, "
            f"where they lie up to {shifts.max():.1f} pixels apart."
        )
        if shifts.max() > margin:
            job.warn(
                f"Shifts are closed by {margin} pixels at most, as more would fold the picture. "
                "Widen the margin, or align the scenes first with seamweave:register."
            )
        step = 2 ** min(max(margin // 16, 1).bit_length() - 1, 4)
        # Neither interpolating between cells nor the seam's steps may carry it past the margin.
        fading = _Fading(step, max(margin - 1 - 1.5 * step * (step > 1), 0.25))
        measuring, spreading = job.split(1, 3)
        radiometric = self.radiometric and block.bands.imagery
        tasks = [
            _Measurement(
                seam._replace(differences=_limited(seam.differences, margin * self.geometric)),
                {k: block.scenes[k] for k in seam[:2]} if radiometric else {},
                {k: corrections[k] for k in seam[:2] if k in corrections},
                step,
            )
            for seam in seams
        ]
        fields = _fields(list(measuring.map(_measured, tasks)), fading, spreading)
        scenes, corrections = dict(block.scenes), dict(corrections)
        for label, field in fields.items():
            if self.geometric:
                scenes[label] = bent(scenes[label], field)
            if radiometric:
                corrections[label] = lifted(corrections.get(label), field)
        return replace(block, scenes=scenes), corrections


class _Fading(NamedTuple):
    #: The side of the fields' cells, and the distance at which they reach 0, in pixels.
    step: int
    radius: float


class _Measurement(NamedTuple):
    seam: MeanSeam
    #: Empty if brightness is not to be measured.
    scenes: Scenes
    corrections: Corrections
    step: int


def _limited(shifts: np.ndarray, longest: float) -> np.ndarray:
    return shifts * np.minimum(longest / np.hypot(*shifts.T).clip(1e-9), 1)[:, None]


def _measured(task: _Measurement) -> MeanSeam:
    """A seam with a point every cell, and with its steps in brightness."""
    seam = task.seam
    along = np.r_[0, np.hypot(*np.diff(seam.points, axis=0).T).cumsum()]
    each = np.linspace(0, along[-1], task.step * math.ceil(along[-1] / task.step) + 1)
    points, shifts = (
        np.column_stack([np.interp(each, along, axis) for axis in values.T])
        for values in (seam.points, seam.differences)
    )
    differences = shifts
    if task.scenes:
        # Whole pixels apart, or the least shift could set a pixel against its neighbour.
        left = points - shifts / 2
        steps = _values(task, seam.right, left + np.rint(shifts)) - _values(task, seam.left, left)
        differences = np.c_[shifts, np.column_stack([_smoothed(band) for band in steps])]
    return seam._replace(points=points[:: task.step], differences=differences[:: task.step])


def _values(task: _Measurement, label: int, places: np.ndarray) -> np.ndarray:
    """A scene's balanced (bands, places), and NaN where it has no data."""
    scene, window = task.scenes[label], box_around(places)
    cols, rows = (np.floor(places).astype(int) - (window.left, window.top)).T
    values = scene.pixels(window)[:, rows, cols].astype(float)
    if label in task.corrections:
        values = task.corrections[label].at(values, places)
    return np.where(scene.clear(window)[rows, cols], values, np.nan)


def _smoothed(steps: np.ndarray) -> np.ndarray:
    """The median ignores cars and shadows that only one scene shows."""
    known = np.flatnonzero(np.isfinite(steps))
    if not len(known):
        return np.zeros(len(steps))
    typical = ndimage.median_filter(steps[known], min(STEP_SPAN, len(known)))
    return ndimage.gaussian_filter1d(np.interp(range(len(steps)), known, typical), STEP_SPAN / 6)


def _fields(seams: Sequence[MeanSeam], fading: _Fading, job: Job) -> dict[int, Field]:
    """Each scene's correction, on disk."""
    size, radius = TILE_CELLS * fading.step, math.ceil(fading.radius)
    near: dict[tuple[int, int], list[MeanSeam]] = defaultdict(list)
    for seam in seams:
        for key in box_around(seam.points).grown(radius).tiles(size):
            centre = (np.array(key[::-1]) + 0.5) * size
            close = abs(seam.points - centre).max(1) < size / 2 + radius
            if close.any():
                near[key].append(MeanSeam(*seam[:2], seam.points[close], seam.differences[close]))
    folder = Path(tempfile.mkdtemp(dir=job.scratch))
    tasks = [(key, parts, fading, folder) for key, parts in near.items()]
    files: dict[int, dict[tuple[int, int], PlaneFile]] = defaultdict(dict)
    for key, written in zip(near, list(job.map(_field_tile, tasks))):
        for label, file in written.items():
            files[label][key] = file
    return {label: Field(tiles, fading.step) for label, tiles in files.items()}


def _field_tile(
    task: tuple[tuple[int, int], Sequence[MeanSeam], _Fading, Path],
) -> dict[int, PlaneFile]:
    key, seams, fading, folder = task
    frame = Window.tile(*key, TILE_CELLS)
    cells = np.indices(frame.shape)[::-1].reshape(2, -1).T + np.array([frame.left, frame.top])
    labels, shares = _shares((cells + 0.5) * fading.step, seams, fading)
    files = {}
    for label, share in zip(labels, shares):
        if share.any():
            path = folder / f"{label}_{key[0]}_{key[1]}"
            files[label] = PlaneFile(path, frame, len(share), share.dtype)
            files[label].clear()
            files[label].append(share.reshape(-1, *frame.shape))
    return files


def _shares(
    places: np.ndarray, seams: Sequence[MeanSeam], fading: _Fading
) -> tuple[list[int], np.ndarray]:
    """The scenes near the seams, and (scenes, planes, places) of what each must make up.

    They minimise the sum of w |right - left - difference|^2 over pairs, plus the sum of their own
    squares. With w = fade / (2 - 2 fade), a lone pair gets fade x half the difference.
    """
    labels = sorted({label for seam in seams for label in seam[:2]})
    planes = seams[0].differences.shape[1]
    system = np.tile(np.eye(len(labels)), (len(places), 1, 1))
    wanted = np.zeros((len(places), len(labels), planes))
    for pair in sorted({seam[:2] for seam in seams}):
        checkpoint()
        parts = [seam[2:] for seam in seams if seam[:2] == pair]
        points, differences = map(np.concatenate, zip(*parts))
        squared = cdist(places, points, "sqeuclidean").astype(np.float32)
        nearest = squared.min(1)
        close = np.flatnonzero(nearest < fading.radius**2)
        squared, closeness = squared[close], 1 - np.sqrt(nearest[close]) / fading.radius
        # Peaked, so that a difference is averaged over as much seam as it is far from the seam.
        pull = np.square((fading.radius**2 - squared).clip(0) / (squared + fading.step**2))
        difference = pull @ differences.astype(np.float32) / pull.sum(1, keepdims=True)
        fade = closeness**2 * (3 - 2 * closeness)
        weight = fade / np.maximum(2 - 2 * fade, 1 / STIFFEST)
        left, right = map(labels.index, pair)
        for own, other, sign in ((left, right, -1), (right, left, 1)):
            system[close, own, own] += weight
            system[close, own, other] -= weight
            wanted[close, own] += sign * weight[:, None] * difference
    touched = wanted.any((1, 2))
    wanted[touched] = np.linalg.solve(system[touched], wanted[touched])
    return labels, wanted.transpose(1, 2, 0).astype(np.float32)
