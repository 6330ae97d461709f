"""Filling an empty GeoTIFF, whose header GDAL has made, with tiles that are compressed here.

This is for the usual mosaic: whole numbers, DEFLATE, and no creation options. GDAL would take
several times as long over it; see `deflate.py`.
"""

from __future__ import annotations

import zlib
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...errors import SeamweaveError
from ...grid.window import Window
from ...runtime.compiled import kernel_or
from ..gdal_calls import WRITE_REMEDY
from .deflate import deflate
from .encoding import Encoding
from .format import RasterFormat, Tile
from .tiff import Tiff, head_of


def can_write(layout: RasterFormat, encoding: Encoding) -> bool:
    usual = encoding.compression == "DEFLATE" and not encoding.options
    return usual and layout.predictor == 2 and layout.bands.dtype.itemsize <= 2


#: For each tile of the file: its row and column, and the bytes of its picture and any mask.
Coded = list[tuple[int, int, list[bytes]]]


def coded(tile: Tile, side: int, masked: bool) -> Coded:
    """The tile's window must be made of whole tiles of the file, up to the raster's edge."""
    found = []
    for row, col in tile.window.tiles(side):
        part = Window.tile(row, col, side) & tile.window
        pixels, valid = (part.crop(array, tile.window) for array in tile[1:])
        if valid.any():
            masks = [_mask(valid, side)] if masked else []
            found.append((row, col, [_picture(pixels, side), *masks]))
    return found


@contextmanager
def filling(path: Path, side: int, threads: int, shown_as: str) -> Iterator[DirectTiles]:
    """All the file's images must have tiles of this `side`."""
    with _explaining(shown_as):
        tiff, file = Tiff.read(path), path.open("wb")
    try:
        with ThreadPoolExecutor(threads, "deflate") if threads > 1 else nullcontext() as pool:
            tiles = DirectTiles(tiff, file, side, pool, 2 * threads, shown_as)
            yield tiles
            tiles.complete()
    finally:
        # After a failure, closing would only fail again and hide the cause.
        with suppress(OSError):
            file.close()


@contextmanager
def _explaining(shown_as: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SeamweaveError(f"Cannot write {shown_as}: {error.strerror}. {WRITE_REMEDY}") from None


class DirectTiles:
    def __init__(
        self, tiff: Tiff, file: BinaryIO, side: int, pool: Executor | None, ahead: int, name: str
    ) -> None:
        self._tiff, self._file, self._side, self._shown_as = tiff, file, side, name
        self._pool, self._ahead = pool, ahead
        self._places = {id(one): np.zeros_like(one.places) for one in tiff.directories}
        #: The offsets and lengths in each level of the picture, and then of any mask.
        self._images = [
            [self._places[id(one)] for one in levels]
            for levels in (tiff.levels(False), tiff.levels(True))
            if levels
        ]
        self._waiting: deque[tuple[Coded | Future[Coded], int]] = deque()
        self._file.seek(len(self._head()))

    def write(self, tile: Tile | Coded, level: int) -> None:
        if isinstance(tile, Tile):
            code = partial(coded, tile, self._side, len(self._images) > 1)
            self._waiting.append((self._pool.submit(code) if self._pool else code(), level))
        else:
            self._waiting.append((tile, level))
        self._store(self._ahead)

    def complete(self) -> None:
        self._store(0)
        with _explaining(self._shown_as):
            self._file.seek(0)
            self._file.write(self._head())
            self._file.close()

    def _store(self, leaving: int) -> None:
        while len(self._waiting) > leaving:
            tiles, level = self._waiting.popleft()
            for row, col, blocks in tiles.result() if isinstance(tiles, Future) else tiles:
                with _explaining(self._shown_as):
                    for levels, block in zip(self._images, blocks):
                        levels[level][:, 0, row, col] = self._file.tell(), self._file.write(block)

    def _head(self) -> bytes:
        tiff = self._tiff
        return head_of(tiff.directories, list(self._places.values()), tiff.big)


def _picture(pixels: np.ndarray, side: int) -> bytes:
    """TIFF's predictor 2: each pixel less the one to its left, with the bands interleaved."""
    bands, height, width = pixels.shape
    if (height, width) != (side, side):
        # Zeros, as GDAL writes. An update that grows the raster brings them into view.
        pixels = np.pad(pixels, ((0, 0), (0, side - height), (0, side - width)))
    steps = np.empty((side, side, bands), f"u{pixels.itemsize}")
    _differences(np.ascontiguousarray(pixels).view(steps.dtype), steps)
    return deflate(steps)


def _differences_by_bands(pixels: np.ndarray, steps: np.ndarray) -> None:
    for band, plane in enumerate(pixels):
        steps[:, 0, band] = plane[:, 0]
        steps[:, 1:, band] = plane[:, 1:] - plane[:, :-1]


@kernel_or(_differences_by_bands)
def _differences(pixels: np.ndarray, steps: np.ndarray) -> None:
    bands, height, width = pixels.shape
    line = np.zeros((width + 1) * bands, steps.dtype)
    now = line[bands:]
    for y in range(height):
        if bands == 3:
            # The usual case, spelled out so that it vectorises.
            red, green, blue = pixels[0, y], pixels[1, y], pixels[2, y]
            for x in range(width):
                now[3 * x], now[3 * x + 1], now[3 * x + 2] = red[x], green[x], blue[x]
        else:
            for band in range(bands):
                for x in range(width):
                    now[np.uint64(x * bands + band)] = pixels[band, y, x]
        result = steps[y].reshape(-1)
        for k in range(len(now)):
            result[k] = now[k] - line[k]


def _mask(valid: np.ndarray, side: int) -> bytes:
    bits, packed = np.zeros((side, side // 8), np.uint8), np.packbits(valid, 1)
    bits[: len(packed), : packed.shape[1]] = packed
    return zlib.compress(bits.data, 1)
