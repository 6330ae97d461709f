"""Taking files apart into single bands, each kept in the scratch folder to be matched and moved."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...files.bands import GREY, NO_COLOUR, Band
from ...files.crs import reproject
from ...files.planefile import PlaneFile
from ...files.reader import open_source
from ...files.source import Source
from ...grid.window import Window
from ...runtime.job import checkpoint
from ..features.view import STRIP_ROWS, View
from ..projective import fit_projective, scaling
from .mesh import lattice


@dataclass(frozen=True)
class Plane:
    """One band of a source, which has its own gaps whatever the other bands hold."""

    source: Source
    index: int
    pixels: PlaneFile
    valid: PlaneFile
    view: View
    #: Its least and its greatest value.
    extremes: tuple[float, float]

    @property
    def label(self) -> str:
        """For messages."""
        source = self.source
        alone = len(source.bands) == 1
        return (
            source.origin if alone else f"band {source.band_numbers[self.index]} of {source.origin}"
        )

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        return self.pixels.read(window), self.valid.read(window)[0]

    def place_on(self, reference: Plane) -> np.ndarray:
        """The matrix to the reference's pixels that the headers suggest.

        Photos are taken to show the same width of ground around the same centre.
        """
        ours, theirs = self.source, reference.source
        if ours.unplaced or theirs.unplaced:
            ratio = theirs.grid.width / ours.grid.width
            return scaling(ratio, *reference.view.centre - ratio * self.view.centre)
        if ours.grid == theirs.grid:
            return np.eye(3)
        points = lattice(self.view.shape, self.view.radius / 4).reshape(-1, 2)
        on_map = reproject(ours.to_map(points), ours.grid.crs, theirs.grid.crs)
        return fit_projective(points, theirs.to_pixels(on_map))


def bands_of(source: Source) -> list[Band]:
    """A source's bands as parts of a stack. A file's only band is named after it, if need be."""
    if len(source.bands) > 1:
        return list(source.bands.each)
    (band,) = source.bands.each
    colour = NO_COLOUR if band.colour == GREY else band.colour
    return [replace(band, name=band.name or source.name, colour=colour)]


def split(task: tuple[Source, Path]) -> list[Plane]:
    """Decode a source once, into files whose names start with a prefix."""
    (source, prefix), count = task, len(task[0].bands)
    frame, dtype = source.grid.frame, source.bands.dtype
    pixels, valid = (
        [
            PlaneFile(prefix.with_name(f"{prefix.name}-{k}.{end}"), frame, 1, kind)
            for k in range(count)
        ]
        for end, kind in (("pixels", dtype), ("valid", np.dtype(bool)))
    )
    for file in pixels + valid:
        file.clear()
    extremes = [(np.inf, -np.inf)] * count
    with open_source(source) as reader:
        for strip in reader.strips():
            values, shown = reader.read(strip, dtype)
            for k, (plane, nodata) in enumerate(zip(values, source.nodata)):
                known = shown & np.isfinite(plane)
                if nodata is not None:
                    known &= plane != nodata
                pixels[k].append(np.where(known, plane, dtype.type(0))[None])
                valid[k].append(known[None])
                if (seen := plane[known]).size:
                    extremes[k] = min(extremes[k][0], seen.min()), max(extremes[k][1], seen.max())
    planes = []
    for k, own in enumerate(zip(pixels, valid)):
        view = View.write(own[0].path, frame.shape, 1, _strips(*own, extremes[k]))
        planes.append(Plane(source, k, *own, view, extremes[k]))
    return planes


def _strips(
    pixels: PlaneFile, valid: PlaneFile, extremes: tuple[float, float]
) -> Iterator[np.ndarray]:
    """From 0, as `View` takes them: float32 would lose small differences of large values."""
    for top in range(0, pixels.frame.height, STRIP_ROWS):
        checkpoint()
        strip = Window(top, 0, top + STRIP_ROWS, pixels.frame.width) & pixels.frame
        values = (pixels.read(strip)[0] - np.float64(extremes[0])).astype(np.float32)
        yield np.where(valid.read(strip)[0], values, np.float32(np.nan))
