"""Scenes and corrections that apply the FOM method's mending while the mosaic is painted.

mend.py stores a field of small shifts and brightness changes that make scenes meet at their seams.
The classes here apply it to each window as it is read, so no warped copy is written.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy import ndimage

from ...files.planefile import PlaneFile
from ...grid.cells import SHARE
from ...grid.distance import distance_to
from ...grid.resample import interpolate, interpolate_at
from ...grid.window import Window
from ...register.tiepoints.scene_ties import box_around
from ...scenes.correction import Correction
from ...scenes.scene import Scene

TILE_CELLS = 64
#: A field's planes: the column and row offset to read a pixel from, then its excess brightness.
SHIFT, EXCESS = slice(0, 2), slice(2, None)
#: Shifts below this many pixels are not worth resampling for.
NEGLIGIBLE = 0.01
#: A pixel is read from at most this share of the way to its scene's edge.
TO_EDGE = 0.5


@dataclass(frozen=True)
class Field:
    """Planes in cells of `step` pixels, stored by tile, and 0 where there is no tile."""

    tiles: Mapping[tuple[int, int], PlaneFile]
    step: int

    def over(self, window: Window, planes: slice, factor: int = 1) -> np.ndarray | None:
        """The planes in a window of cells of `factor`, or None if they are 0 there."""
        frame = window.finer(factor).coarser(self.step).grown(1)
        cells = self.cells(frame, planes)
        return None if cells is None else interpolate(cells, frame, self.step / factor, window)

    def cells(self, frame: Window, planes: slice) -> np.ndarray | None:
        cells = None
        for key in frame.tiles(TILE_CELLS):
            if file := self.tiles.get(key):
                part = file.frame & frame
                values = file.read(part)[planes]
                if cells is None:
                    cells = np.zeros((len(values), *frame.shape), np.float32)
                part.crop(cells, frame)[:] = values
        return cells if cells is not None and cells.any() else None


@dataclass(frozen=True)
class BentScene(Scene):
    """A scene whose content has moved within its footprint."""

    field: Field = Field({}, 1)

    def pixels(self, window: Window) -> np.ndarray:
        shift = self.field.over(window, SHIFT)
        if shift is None:
            return super().pixels(window)
        around = window.grown(_reach(shift))
        source = super().pixels(around)
        # Masked pixels are shown only where no scene is clear, so they must not be moved or mixed.
        rows, cols, values = _moved(source, self.clear(around), shift, window, around)
        pixels = window.crop(source, around).copy()
        pixels[:, rows, cols] = self.placement.bands.cast(values)
        return pixels

    def cells(self, window: Window, factor: int) -> np.ndarray:
        shift = self.field.over(window, SHIFT, factor) if factor in self.reduced else None
        if shift is None:
            return super().cells(window, factor)
        around = window.grown(_reach(shift / factor))
        source = super().cells(around, factor)
        rows, cols, values = _moved(source[:-2], source[SHARE] == 1, shift / factor, window, around)
        cells = window.crop(source, around).copy()
        cells[:-2, rows, cols] = values
        return cells


@dataclass(frozen=True)
class LiftedCorrection(Correction):
    """A correction that also takes off a field's excess brightness."""

    field: Field = Field({}, 1)

    def apply(self, values: np.ndarray, window: Window, factor: int = 1) -> np.ndarray:
        corrected = super().apply(values, window, factor)
        excess = self.field.over(window, EXCESS, factor)
        return corrected if excess is None else corrected - excess

    def at(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        corrected = super().at(values, places)
        frame = box_around(places).coarser(self.field.step).grown(1)
        cells = self.field.cells(frame, EXCESS)
        if cells is None:
            return corrected
        return corrected - interpolate_at(cells, frame, self.field.step, places)


def bent(scene: Scene, field: Field) -> Scene:
    return BentScene(**_members(scene), field=field)


def lifted(correction: Correction | None, field: Field) -> Correction:
    correction = correction or Correction.uniform(np.ones(1), np.zeros(1))
    return LiftedCorrection(**_members(correction), field=field)


def _members(instance: Any) -> dict[str, Any]:
    return {member.name: getattr(instance, member.name) for member in fields(instance)}


def _reach(shift: np.ndarray) -> int:
    """How far around a window `_moved` looks: to the pixels it reads, and the edges near those."""
    return int(np.hypot(*shift).max() * (1 + 1 / TO_EDGE)) + 6


def _faded(shift: np.ndarray, places: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The shifts at some (rows, columns), shortened where they lead towards the scene's edge.

    There is no ground beyond it to move in, and its last pixels would be repeated into streaks.
    """
    if valid.all() or not shift.size:
        return shift
    limit = np.hypot(*shift).max() / TO_EDGE + 3
    # From each pixel's centre to the edge, and negative beyond it.
    depth = np.where(valid, distance_to(~valid, limit) - 0.5, 0.5 - distance_to(valid, limit))
    room = depth[tuple(places)]
    approach = room - ndimage.map_coordinates(depth, places + shift[::-1], order=1)
    return shift * (TO_EDGE * room / np.maximum(approach, TO_EDGE * room))


def _moved(
    source: np.ndarray, valid: np.ndarray, shift: np.ndarray, window: Window, around: Window
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows and columns of `window` that move, and their new (bands, pixels).

    `source` and `valid` cover `around`. The interpolation is cubic, which keeps the margin as sharp
    as the rest. Right beside missing data it takes the nearest pixel along the shift instead.
    """
    rows, cols = np.nonzero((abs(shift).max(0) > NEGLIGIBLE) & window.crop(valid, around))
    places = np.array([rows + window.top - around.top, cols + window.left - around.left])
    width, (across, down) = around.width, _faded(shift[:, rows, cols], places, valid)
    own = places[0] * width + places[1]
    flat = source.reshape(len(source), -1)
    before, above = np.floor(across), np.floor(down)
    first = own + (above.astype(np.intp) - 1) * width + before.astype(np.intp) - 1
    values = np.zeros((len(source), len(own)), np.result_type(source, np.float32))
    col_weights = _catmull_rom(across - before)
    for row, row_weight in enumerate(_catmull_rom(down - above)):
        for col, col_weight in enumerate(col_weights):
            values += flat.take(first + (row * width + col), 1) * (row_weight * col_weight)

    supported = valid[:-3] & valid[1:-2] & valid[2:-1] & valid[3:]
    supported[:, :-3] &= supported[:, 1:-2] & supported[:, 2:-1] & supported[:, 3:]
    lost = np.flatnonzero(~(supported.take(first) & np.isfinite(values).all(0)))
    taken = own[lost]
    for share in np.linspace(0, 1, 17)[1:] if len(lost) else ():
        step = np.rint(share * down[lost]) * width + np.rint(share * across[lost])
        place = own[lost] + step.astype(np.intp)
        taken = np.where(valid.take(place), place, taken)
    values[:, lost] = flat[:, taken]
    return rows, cols, values


def _catmull_rom(t: np.ndarray) -> tuple[np.ndarray, ...]:
    """The weights of four pixels, for a place `t` of the way from the second to the third."""
    u = 1 - t
    return -t * u * u / 2, 1 + t * t * (1.5 * t - 2.5), 1 + u * u * (1.5 * u - 2.5), -u * t * t / 2
