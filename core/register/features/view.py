"""A view: the grey pyramid of one photo or scene, kept in the scratch folder for matching."""

from __future__ import annotations

import mmap
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...files.planefile import PlaneFile
from ...grid.window import Window
from ..grey import Grey, project
from ..interpolation import bilinear, projected
from ..projective import corners_of, scaling
from .detection import Features, detect, joined

#: Strips are given in multiples of this many rows, so that no cell is split.
STRIP_ROWS = 256
SMALLEST_SIDE = 48
#: To mimic slanted viewpoints, a search may squeeze the image this much, in four directions.
SQUEEZE = 2.0


class Search(NamedTuple):
    """How many features to find, on an image of at most how many pixels."""

    features: int
    pixels: int
    slants: bool = False


HASTY, USUAL, THOROUGH = Search(550, 300_000), Search(1400, 800_000), Search(4000, 2_600_000, True)


@dataclass(frozen=True)
class View:
    """Points are in full-size pixels, even where the finest level kept is a reduced one."""

    #: By factor, a power of two. Missing data is NaN.
    levels: dict[int, PlaneFile]

    @classmethod
    def write(
        cls, prefix: Path, shape: tuple[int, ...], finest: int, strips: Iterable[np.ndarray]
    ) -> View:
        """`strips` hold the finest level, whose `shape` this is."""
        levels: dict[int, PlaneFile] = {}
        step = 1
        while step == 1 or (min(shape) // step >= SMALLEST_SIDE and step <= STRIP_ROWS):
            frame = Window(0, 0, shape[0] // step, shape[1] // step)
            path = prefix.with_name(f"{prefix.name}-grey{step}")
            levels[finest * step] = PlaneFile(path, frame, 1, np.dtype(np.float32))
            levels[finest * step].clear()
            step *= 2
        for strip in strips:
            for level in levels.values():
                if strip.size:
                    level.append(strip[None])
                strip = strip[: len(strip) // 2 * 2, : strip.shape[1] // 2 * 2]
                strip = strip[::2] + strip[1::2]
                strip = (strip[:, ::2] + strip[:, 1::2]) / 4
        return cls(levels)

    @property
    def finest(self) -> int:
        return min(self.levels)

    @property
    def shape(self) -> tuple[int, int]:
        return self.levels[self.finest].frame.finer(self.finest).shape

    @property
    def centre(self) -> np.ndarray:
        return np.array(self.shape[::-1]) / 2

    @property
    def radius(self) -> float:
        return float(np.hypot(*self.centre))

    def factor_for(self, pixels: float, window: Window | None = None) -> int:
        """The finest level at which the view, or a window of it, has at most this many cells."""
        area = window.area if window else self.shape[0] * self.shape[1]
        return min((f for f in self.levels if area <= pixels * f * f), default=max(self.levels))

    def nearest_factor(self, wanted: float) -> int:
        return min(self.levels, key=lambda factor: abs(np.log(factor / wanted)))

    def grey(self, factor: int, cells: Window | None = None) -> Grey:
        level = self.levels[factor]
        values = level.read(cells or level.frame)[0]
        valid = np.isfinite(values)
        if cells:
            inside = np.zeros(cells.shape, bool)
            inside[(cells & level.frame).within(cells)] = True
            valid &= inside
        values[~valid] = 0
        return Grey(values, valid)

    def sample(self, factor: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Interpolate a level at any points, reading only what they touch. NaN outside."""
        return bilinear(self._mapped(factor), x / factor, y / factor)

    def seen_through(self, factor: int, matrices: np.ndarray, shape: tuple[int, int]) -> Grey:
        """Frames of this shape, one below another, whose points `matrices` take to the view's."""
        values = projected(self._mapped(factor), scaling(1 / factor) @ matrices, shape)
        valid = np.isfinite(values)
        values[~valid] = 0
        return Grey(values, valid)

    def _mapped(self, factor: int) -> np.ndarray:
        level = self.levels[factor]
        with open(level.path, "rb", buffering=0) as file:
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return np.ndarray(level.frame.shape, level.dtype, mapped)

    def features(self, search: Search) -> Features:
        count, pixels, slants = search
        factor = self.factor_for(pixels)
        image = self.grey(factor)
        enlarging = scaling(2 if 4 * image.valid.size < pixels else 1)
        parts = [_detected(image, enlarging, count, factor)]
        if slants:
            factor = self.factor_for(USUAL.pixels)
            image = self.grey(factor)
            blurred = ndimage.gaussian_filter(image.standardised().values, 0.8)
            smooth = image._replace(values=blurred)
            for angle in np.radians((0, 45, 90, 135)):
                cos, sin = np.cos(angle), np.sin(angle)
                slant = np.array([[cos / SQUEEZE, sin / SQUEEZE, 0], [-sin, cos, 0], [0, 0, 1]])
                parts.append(_detected(smooth, slant, HASTY.features, factor))
        return joined(parts)


def brightness(pixels: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The mean of the bands, with NaN where there is no data."""
    # Small whole numbers add up exactly, and much faster, without becoming floats.
    small = pixels.dtype == np.uint8 and len(pixels) <= 256
    total = np.add.reduce(pixels, 0, np.uint16 if small else np.float32)
    mean = np.divide(total, len(pixels), dtype=np.float32)
    mean[~valid] = np.nan
    return mean


def _detected(image: Grey, change: np.ndarray, count: int, factor: int) -> Features:
    """The features of an image after an affine `change`, in the view's own pixels."""
    if not np.array_equal(change, np.eye(3)):
        rim = project(change, corners_of(image.valid.shape))
        change = scaling(1, *-rim.min(0)) @ change
        image = image.warped(np.linalg.inv(change), tuple(np.ptp(rim, axis=0).astype(int)[::-1]))
    found = detect(image, count)
    back = scaling(factor) @ np.linalg.inv(change)
    size = np.sqrt(np.linalg.det(back))
    return found._replace(points=project(back, found.points), sizes=found.sizes * size)
