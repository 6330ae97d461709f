"""Writing the mosaic, or any raster result, as a tiled GeoTIFF with its overviews in one pass."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal

from ..grid.window import Window
from .gdal_calls import OpenFile, gdal_type, required, thread_options, write, writing
from .storage import direct
from .storage.encoding import Encoding, as_words
from .storage.format import RasterFormat, Tile

__all__ = [
    "RasterFormat",
    "Tile",
    "write_header",
    "write_levels",
    "write_packed",
    "write_raster",
    "writing_order",
]


class Packed(NamedTuple):
    """What a file stores of a tile, and the tile's part of the next overview, if there is one."""

    content: Tile | direct.Coded
    half: Tile | None


@dataclass(frozen=True)
class Packer:
    """The work on a tile that needs no file, so that the worker which paints it can do that too."""

    layout: RasterFormat
    #: False leaves the compression to the file's writer.
    compresses: bool = False

    def __call__(self, tile: Tile, level: int = 0) -> Packed | None:
        if not tile.valid.any():
            return None
        layout = self.layout
        half = layout.halve(tile) if level < overview_count(layout) else None
        tile = layout.for_coding(tile)
        if self.compresses:
            return Packed(direct.coded(tile, layout.tile_size, layout.nodata is None), half)
        return Packed(tile, half)


def writing_order(windows: Iterable[Window], tile_size: int) -> list[Window]:
    """Sort tiles along a Z curve, so that each overview tile is finished before the next starts."""

    def position(window: Window) -> int:
        row, col = (int(f"{edge // tile_size:b}", 4) for edge in window[:2])
        return 2 * row + col

    return sorted(windows, key=position)


def write_raster(
    path: Path,
    layout: RasterFormat,
    tiles: Iterable[Tile],
    threads: int,
    shown_as: str,
    encoding: Encoding | None = None,
) -> None:
    """Write finished tiles, given in `writing_order`. Tiles that are left out take no space.

    What a GeoTIFF cannot hold, such as class names, goes to a sidecar: see `outputs.companions`.
    `encoding` replaces the layout's, for a file that is only a step towards the result.
    """
    write_packed(path, layout, lambda _: map(Packer(layout), tiles), threads, shown_as, encoding)


def write_packed(
    path: Path,
    layout: RasterFormat,
    tiles: Callable[[Packer], Iterable[Packed | None]],
    threads: int,
    shown_as: str,
    encoding: Encoding | None = None,
) -> None:
    """Like `write_raster`. `tiles` is given the file's packer, and passes each tile through it."""
    with _new_file(path, layout, threads, shown_as, encoding or layout.encoding) as file:
        pyramid = _Pyramid(file.write, layout)
        for packed in tiles(Packer(layout, isinstance(file, direct.DirectTiles))):
            pyramid.add(packed, 0)
        pyramid.complete()


def write_levels(
    path: Path,
    layout: RasterFormat,
    tiles: Iterable[tuple[int, Tile]],
    threads: int,
    shown_as: str,
    encoding: Encoding | None = None,
) -> None:
    """Like `write_raster`, for a caller that makes the overviews too. Level 0 is the raster."""
    with _new_file(path, layout, threads, shown_as, encoding or layout.encoding) as file:
        for level, tile in tiles:
            if tile.valid.any():
                file.write(layout.for_coding(tile), level)


def overview_count(layout: RasterFormat) -> int:
    count = int(np.ceil(np.log2(max(*layout.grid.frame.shape, 1) / layout.tile_size)))
    return max(count, 0) * layout.overviews


@contextmanager
def _new_file(
    path: Path, layout: RasterFormat, threads: int, shown_as: str, encoding: Encoding
) -> Iterator[_GdalTiles | direct.DirectTiles]:
    options = thread_options(GDAL_TIFF_INTERNAL_MASK="YES", GDAL_PAM_ENABLED="YES")
    with options, writing(path, shown_as) as file:
        file.dataset = _create(path, layout, encoding, threads)
        tiles = _GdalTiles(file, layout.nodata is None)
        if not (direct.can_write(layout, encoding) and tiles.sides == {layout.tile_size}):
            yield tiles
            tiles.flush()
            return
    with direct.filling(path, layout.tile_size, threads, shown_as) as own:
        yield own


class _Pyramid:
    """The one unfinished tile of each of a file's overviews."""

    def __init__(self, store: Callable[[Any, int], None], layout: RasterFormat) -> None:
        self.store = store
        self.layout = layout
        self.unfinished: dict[int, Tile] = {}

    def add(self, packed: Packed | None, level: int) -> None:
        """Level 0 is the raster."""
        if packed is None:
            return
        self.store(packed.content, level)
        half, size = packed.half, self.layout.tile_size
        if half is None:
            return
        window = Window.tile(*half.window.tiles(size)[0], size)
        window &= self.layout.grid.frame.coarser(2 ** (level + 1))
        if level + 1 in self.unfinished and self.unfinished[level + 1].window != window:
            self._finish(level + 1)
        if level + 1 not in self.unfinished:
            shape = len(half.pixels), *window.shape
            pixels = np.full(shape, self.layout.nodata or 0, half.pixels.dtype)
            self.unfinished[level + 1] = Tile(window, pixels, np.zeros(window.shape, bool))
        parent = self.unfinished[level + 1]
        half.window.crop(parent.pixels, window)[:] = half.pixels
        half.window.crop(parent.valid, window)[:] = half.valid

    def complete(self) -> None:
        while self.unfinished:
            self._finish(min(self.unfinished))

    def _finish(self, level: int) -> None:
        self.add(Packer(self.layout)(self.unfinished.pop(level), level), level)


class _GdalTiles:
    def __init__(self, file: OpenFile, masked: bool) -> None:
        self.file, self.masked = file, masked
        self.levels = range(file.dataset.GetRasterBand(1).GetOverviewCount() + 1)

    @property
    def sides(self) -> set[int]:
        """The widths and heights of the tiles, in the picture, the mask and their overviews."""
        bands = [self._band(1, level) for level in self.levels]
        bands += [band.GetMaskBand() for band in bands if self.masked]
        return {side for band in bands for side in band.GetBlockSize()}

    def _band(self, number: int, level: int) -> Any:
        band = self.file.dataset.GetRasterBand(number)
        return band.GetOverview(level - 1) if level else band

    def write(self, tile: Tile, level: int) -> None:
        planes = [(self._band(k, level), plane) for k, plane in enumerate(tile.pixels, 1)]
        if self.masked:
            planes.append((self._band(1, level).GetMaskBand(), tile.valid * np.uint8(255)))
        for band, plane in planes:
            write(band, tile.window, plane)
        # Flushing a band only queues its tile for compression. Flushing the file would wait for it.
        for band, _ in planes:
            band.FlushCache()

    def flush(self) -> None:
        self.file.dataset.FlushCache()
        for level in self.levels:
            self._band(1, level).GetDataset().FlushCache()
            if self.masked:
                self._band(1, level).GetMaskBand().FlushCache()


def _create(path: Path, layout: RasterFormat, encoding: Encoding, threads: int) -> Any:
    grid, bands = layout.grid, layout.bands
    options = {
        "TILED": "YES",
        "BLOCKXSIZE": layout.tile_size,
        "BLOCKYSIZE": layout.tile_size,
        "SPARSE_OK": "YES",
        "NUM_THREADS": threads,
        "BIGTIFF": "YES" if layout.needs_bigtiff else "NO",
        **encoding.for_geotiff(layout.predictor),
    }
    if layout.bits:
        options["NBITS"] = layout.bits
    colours = [band.colour for band in bands.each[:3]]
    if encoding.lossy and len(bands) == 3:
        options["PHOTOMETRIC"] = "YCBCR"
    elif colours == [gdal.GCI_RedBand, gdal.GCI_GreenBand, gdal.GCI_BlueBand]:
        options["PHOTOMETRIC"] = "RGB"
    elif not bands.palette:
        # Stated, or GDAL would take a fourth band of bytes for alpha.
        options["PHOTOMETRIC"] = "MINISBLACK"
    size = grid.width, grid.height, len(bands), gdal_type(bands.dtype)
    create = gdal.GetDriverByName("GTiff").Create
    dataset = required(create(os.fspath(path), *size, as_words(options)))
    write_header(dataset, layout)
    if layout.nodata is None:
        dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
    if count := overview_count(layout):
        with thread_options(GDAL_TIFF_OVR_BLOCKSIZE=str(options["BLOCKXSIZE"])):
            dataset.BuildOverviews("NONE", [2**level for level in range(1, count + 1)])
    return dataset


def write_header(dataset: Any, layout: RasterFormat) -> None:
    dataset.SetGeoTransform(layout.grid.transform)
    if layout.grid.crs:
        dataset.SetProjection(layout.grid.crs)
    for name, value in layout.metadata.items():
        dataset.SetMetadataItem(name, value)
    for number, band in enumerate(layout.bands.each, 1):
        band.apply_to(dataset.GetRasterBand(number))
        if layout.nodata is not None:
            dataset.GetRasterBand(number).SetNoDataValue(layout.nodata)
    if layout.bands.palette:
        table = gdal.ColorTable()
        for index, colour in enumerate(layout.bands.palette):
            table.SetColorEntry(index, colour)
        dataset.GetRasterBand(1).SetColorTable(table)
