"""Changing some tiles of a finished GeoTIFF or COG, and the overviews above them.

The changed tiles are first written to a *patch*: a GeoTIFF with the result's whole header, in which
all other tiles are empty. `tiff.py` then joins it with the old file.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...grid.window import Window
from ...runtime.job import Job
from ..containers import copy_as_cog
from ..gdal_calls import OpenFile, gdal_type, read_mask, required
from ..opening import opened
from ..writer import overview_count, write_levels, writing_order
from .encoding import Encoding
from .format import RasterFormat, Tile
from .tiff import HEIGHT, WIDTH, Image, Splice, Tiff


def block_side(layout: RasterFormat) -> int:
    """The side of the squares that are painted again. Each holds whole tiles of the file."""
    return max(layout.tile_size, layout.encoding.number("BLOCKSIZE"))


@dataclass(frozen=True)
class Patch:
    """What is to change in one file. Windows are in the pixels of the result."""

    layout: RasterFormat
    is_cog: bool
    changed: list[Window]
    #: The file as it is, and the window that it covers. Without one, all is painted.
    old: Tiff | None = None
    before: Window = Window(0, 0, 0, 0)

    @property
    def windows(self) -> list[Window]:
        """The squares to paint, in the order in which `write` takes them."""
        side, frame = block_side(self.layout), self.layout.grid.frame
        keys = np.argwhere(self._stale[0]).tolist()
        return writing_order((Window.tile(row, col, side) & frame for row, col in keys), side)

    def write(self, path: Path, tiles: Iterator[Tile], shown_as: str, job: Job) -> Splice | None:
        """Write the patch. Returns None if the old file's tiles are coded in another way."""
        plain, (painting, copying) = path.with_suffix(".plain.tif"), job.split(3, self.is_cog)
        # A COG is copied from a lossless file, so that JPEG is encoded only once.
        layout = replace(self.layout, encoding=self._sparse) if self._kept else self.layout
        target, encoding = (plain, Encoding()) if self.is_cog else (path, None)
        with ExitStack() as stack:
            file = stack.enter_context(opened(str(self.old.path))) if self.old else OpenFile()
            every = self._rebuilt(len(self._stale) - 1, (0, 0), tiles, file)
            write_levels(target, layout, every, painting.threads, shown_as, encoding)
        if self.is_cog:
            copy_as_cog(plain, path, shown_as, layout, copying)
        return self._spliced(Tiff.read(path))

    @property
    def _sparse(self) -> Encoding:
        options = tuple(one for one in self.layout.encoding.options if one[0] != "SPARSE_OK")
        return replace(self.layout.encoding, options=options)

    @cached_property
    def _kept(self) -> int:
        """How many of the old file's levels have pixels that line up with the result's."""
        side, (top, left) = block_side(self.layout), self.before[:2]
        if not self.old or top % side or left % side:
            return 0
        for level, directory in enumerate(levels := self.old.levels(False)):
            shape = tuple(int(directory.numbers(tag)[0]) for tag in (HEIGHT, WIDTH))
            if top % 2**level or left % 2**level or shape != self.before.coarser(2**level).shape:
                return level
        return len(levels)

    @cached_property
    def _stale(self) -> list[np.ndarray]:
        """For each level, the squares that cannot be copied. One square covers the last level."""
        side, frame, before = block_side(self.layout), self.layout.grid.frame, self.before
        changed = list(self.changed)
        if self.layout.nodata or self.layout.encoding.lossy:
            # What lies beyond a file's edge in its last tiles is not no-data.
            changed += [before._replace(top=before.bottom - 1)] * (frame.bottom > before.bottom)
            changed += [before._replace(left=before.right - 1)] * (frame.right > before.right)
        # The one square of the last level is always written, even if that level is the first.
        squares = frame.coarser(side)
        stale = np.full(squares.shape, not self._kept or squares.area == 1)
        for window in (window & frame for window in changed):
            if window.area:
                stale[window.coarser(side).within(frame)] = True
        levels = [stale]
        while stale.size > 1:
            stale = np.pad(stale, [(0, length % 2) for length in stale.shape])
            stale = stale[::2, ::2] | stale[1::2, ::2] | stale[::2, 1::2] | stale[1::2, 1::2]
            step = side << len(levels)
            is_lost = len(levels) >= self._kept or before.top % step or before.left % step
            levels.append(stale := stale | bool(is_lost and len(levels) <= self._overviews))
        return levels

    @property
    def _overviews(self) -> int:
        return overview_count(self.layout)

    def _rebuilt(
        self, level: int, key: tuple[int, int], tiles: Iterator[Tile], file: OpenFile
    ) -> Iterator[tuple[int, Tile]]:
        """Yield a stale square and all that are stale below it, each with its level."""
        for found in self._below(level, key, tiles, file):
            yield found
        # With blocks that are larger than the layout's tiles, there are further overviews.
        for above in range(len(self._stale), self._overviews + 1):
            yield (found := (above, self.layout.halve(found[1])))

    def _below(
        self, level: int, key: tuple[int, int], tiles: Iterator[Tile], file: OpenFile
    ) -> Iterator[tuple[int, Tile]]:
        if not level:
            yield 0, next(tiles)
            return
        side, frame = block_side(self.layout), self.layout.grid.frame
        window, parts = Window.tile(*key, side) & frame.coarser(2**level), []
        for child in (window.finer(2) & frame.coarser(2 ** (level - 1))).tiles(side):
            own = Window.tile(*child, side) & frame.coarser(2 ** (level - 1))
            if self._stale[level - 1][child]:
                for found in self._below(level - 1, child, tiles, file):
                    yield found
                if level <= self._overviews:
                    parts.append(self._halved(found[1]))
            elif level >= self._kept and level <= self._overviews:
                parts.append(self._halved(self._old_tile(file, level - 1, own)))
        if level <= self._overviews:
            is_whole = sum(part.window.area for part in parts) == window.area
            tile = self._old_tile(OpenFile() if is_whole else file, level, window)
            for part in parts:
                part.window.crop(tile.pixels, window)[:] = part.pixels
                part.window.crop(tile.valid, window)[:] = part.valid
            yield level, tile

    def _halved(self, tile: Tile) -> Tile:
        return self.layout.halve(tile) if tile.valid.any() else self.blank(tile.window.coarser(2))

    def blank(self, window: Window) -> Tile:
        bands = self.layout.bands
        pixels = np.full((len(bands), *window.shape), self.layout.nodata or 0, bands.dtype)
        return Tile(window, pixels, np.zeros(window.shape, bool))

    def _old_tile(self, file: OpenFile, level: int, window: Window) -> Tile:
        tile, before, nodata = self.blank(window), self.before.coarser(2**level), self.layout.nodata
        if file.dataset is None or not (part := window & before).area:
            return tile
        own, pixels = part.shifted(-before.top, -before.left), part.crop(tile.pixels, window)
        for number, plane in enumerate(pixels, 1):
            raw = _band(file, number, level).ReadRaster(
                own.left, own.top, own.width, own.height, buf_type=gdal_type(pixels.dtype)
            )
            plane[:] = np.frombuffer(required(raw), pixels.dtype).reshape(own.shape)
        if nodata is None:
            valid = read_mask(_band(file, 1, level).GetMaskBand(), own)
        else:
            valid = (~np.isnan(pixels) if np.isnan(nodata) else pixels != nodata).any(0)
        part.crop(tile.valid, window)[:] = valid
        return tile

    def _spliced(self, new: Tiff) -> Splice | None:
        side, images = block_side(self.layout), []
        for directory in new.directories:
            level = [one is directory for one in new.levels(directory.is_mask)].index(True)
            places, (height, width) = directory.places, directory.tile_shape
            rows, cols = np.indices(places.shape[2:])
            is_old = np.zeros(rows.shape, bool)
            if level < len(self._stale):
                is_old = ~self._stale[level][rows * height // side, cols * width // side]
            if self.old and is_old.any():
                earlier = self.old.levels(directory.is_mask)[level : level + 1]
                if not (earlier and earlier[0].is_coded_like(directory)):
                    return None
                corner, known = self.before.coarser(2**level), earlier[0].places
                held = Window(0, 0, *known.shape[2:])
                held = held.shifted(corner.top // height, corner.left // width)
                whole, moved = Window(0, 0, *rows.shape), np.zeros_like(places)
                if (part := held & whole).area:
                    part.crop(moved, whole)[:] = part.crop(known, held)
                places = np.where(is_old, moved, places)
            images.append(Image(directory, level, places, is_old))
        return Splice(self.old or new, new, images)


def _band(file: OpenFile, number: int, level: int) -> Any:
    band = file.dataset.GetRasterBand(number)
    return band.GetOverview(level - 1) if level else band
