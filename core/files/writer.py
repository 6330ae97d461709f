"""Writing the mosaic, or any raster result, as a tiled GeoTIFF with its overviews in one pass."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal

from ..grid.grid import Grid
from ..grid.resample import quarters
from ..grid.window import Window
from .bands import Bands
from .gdal_calls import OpenFile, gdal_type, required, thread_options, write, writing

# Overviews and incompressible data can make a file larger than its pixels.
BIGTIFF_BYTES = 2 << 30


class Tile(NamedTuple):
    window: Window
    pixels: np.ndarray
    valid: np.ndarray


@dataclass(frozen=True)
class RasterFormat:
    """Empty pixels hold `nodata`. If that is None they hold 0, and a mask marks them."""

    grid: Grid
    bands: Bands
    nodata: float | None
    tile_size: int = 512
    overviews: bool = True
    metadata: dict[str, str] = field(default_factory=dict)

    def finish(self, tile: Tile) -> Tile:
        """Fill a tile's empty pixels, in place, and move valid ones off the no-data value."""
        _, pixels, valid = tile
        value = pixels.dtype.type(self.nodata or 0)
        if self.nodata is not None and pixels.dtype.kind == "f":
            pixels[pixels == value] = np.nextafter(value, value.dtype.type(value == 0))
            pixels[np.isnan(pixels)] = value
        elif self.nodata is not None and (clashes := pixels == value).any():
            step = -1 if value == np.iinfo(pixels.dtype).max else 1
            np.copyto(pixels, pixels.dtype.type(int(value) + step), where=clashes)
        if not valid.all():
            np.copyto(pixels, value, where=~valid)
        return tile

    def halve(self, tile: Tile) -> Tile:
        """The next overview of a tile: the mean of valid pixels, or one of them for classes."""
        window, pixels, valid = tile
        if window.height % 2 or window.width % 2:
            padding = ((0, window.height % 2), (0, window.width % 2))
            pixels, valid = np.pad(pixels, ((0, 0), *padding)), np.pad(valid, padding)
        parts, known = quarters(pixels), quarters(valid)
        count = sum(mask.view(np.uint8) for mask in known)
        if self.bands.categorical:
            half = np.select(known, parts, pixels.dtype.type(0))
        else:
            total = np.zeros(parts[0].shape, self.bands.working_type)
            for part, mask in zip(parts, known):
                total += part if mask.all() else np.where(mask, part, 0)
            half = self.bands.cast(total / np.maximum(count, 1))
        return self.finish(Tile(window.coarser(2), half, np.greater(count, 0)))


def writing_order(windows: Iterable[Window], tile_size: int) -> list[Window]:
    """Sort tiles along a Z curve, so that each overview tile is finished before the next starts."""

    def position(window: Window) -> int:
        row, col = (int(f"{edge // tile_size:b}", 4) for edge in window[:2])
        return 2 * row + col

    return sorted(windows, key=position)


def write_raster(
    path: Path, layout: RasterFormat, tiles: Iterable[Tile], threads: int, shown_as: str
) -> None:
    """Write finished tiles, given in `writing_order`. Tiles that are left out take no space."""
    options = thread_options(GDAL_TIFF_INTERNAL_MASK="YES", GDAL_PAM_ENABLED="NO")
    with options, writing(path, shown_as) as file:
        file.dataset = _create(path, layout, threads)
        pyramid = _Pyramid(file, layout)
        for tile in tiles:
            pyramid.add(tile, 0)
        pyramid.complete()


class _Pyramid:
    """An open file, and the one unfinished tile of each of its overviews."""

    def __init__(self, file: OpenFile, layout: RasterFormat) -> None:
        self.file = file
        self.layout = layout
        self.levels = file.dataset.GetRasterBand(1).GetOverviewCount()
        self.unfinished: dict[int, Tile] = {}

    def add(self, tile: Tile, level: int) -> None:
        if not tile.valid.any():
            return
        self._write(tile, level)
        if level == self.levels:
            return
        half, size = self.layout.halve(tile), self.layout.tile_size
        window = Window.tile(*half.window.tiles(size)[0], size)
        window &= self.layout.grid.frame.coarser(2 ** (level + 1))
        if level + 1 in self.unfinished and self.unfinished[level + 1].window != window:
            self._finish(level + 1)
        if level + 1 not in self.unfinished:
            pixels = np.zeros((len(half.pixels), *window.shape), half.pixels.dtype)
            self.unfinished[level + 1] = Tile(window, pixels, np.zeros(window.shape, bool))
        parent = self.unfinished[level + 1]
        half.window.crop(parent.pixels, window)[:] = half.pixels
        half.window.crop(parent.valid, window)[:] = half.valid

    def complete(self) -> None:
        while self.unfinished:
            self._finish(min(self.unfinished))
        self._flush()

    def _finish(self, level: int) -> None:
        tile = self.unfinished.pop(level)
        np.copyto(tile.pixels, tile.pixels.dtype.type(self.layout.nodata or 0), where=~tile.valid)
        self.add(tile, level)

    def _band(self, number: int, level: int) -> Any:
        band = self.file.dataset.GetRasterBand(number)
        return band.GetOverview(level - 1) if level else band

    def _write(self, tile: Tile, level: int) -> None:
        planes = [(self._band(k, level), plane) for k, plane in enumerate(tile.pixels, 1)]
        if self.layout.nodata is None:
            planes.append((self._band(1, level).GetMaskBand(), tile.valid * np.uint8(255)))
        for band, plane in planes:
            write(band, tile.window, plane)
        # Flushing a band only queues its tile for compression. Flushing the file would wait for it.
        for band, _ in planes:
            band.FlushCache()

    def _flush(self) -> None:
        self.file.dataset.FlushCache()
        for level in range(self.levels + 1):
            self._band(1, level).GetDataset().FlushCache()
            if self.layout.nodata is None:
                self._band(1, level).GetMaskBand().FlushCache()


def compression_options(bands: Bands) -> dict[str, object]:
    # On imagery, higher levels take up to twice as long and save under 1%.
    predictor = 1 if bands.categorical else 3 if bands.dtype.kind == "f" else 2
    return {"COMPRESS": "DEFLATE", "ZLEVEL": 1, "PREDICTOR": predictor}


def needs_bigtiff(layout: RasterFormat) -> bool:
    return layout.grid.frame.area * len(layout.bands) * layout.bands.dtype.itemsize > BIGTIFF_BYTES


def _create(path: Path, layout: RasterFormat, threads: int) -> Any:
    grid, bands = layout.grid, layout.bands
    colours = [band.colour for band in bands.each[:3]]
    options = {
        "TILED": "YES",
        "BLOCKXSIZE": layout.tile_size,
        "BLOCKYSIZE": layout.tile_size,
        "SPARSE_OK": "YES",
        **compression_options(bands),
        "NUM_THREADS": threads,
        "BIGTIFF": "YES" if needs_bigtiff(layout) else "NO",
    }
    if colours == [gdal.GCI_RedBand, gdal.GCI_GreenBand, gdal.GCI_BlueBand]:
        options["PHOTOMETRIC"] = "RGB"
    elif not bands.palette:
        # Stated, or GDAL would take a fourth band of bytes for alpha.
        options["PHOTOMETRIC"] = "MINISBLACK"
    words = [f"{name}={value}" for name, value in options.items()]
    create = gdal.GetDriverByName("GTiff").Create
    dataset = required(
        create(os.fspath(path), grid.width, grid.height, len(bands), gdal_type(bands.dtype), words)
    )
    write_header(dataset, layout)
    if layout.nodata is None:
        dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
    count = int(np.ceil(np.log2(max(*grid.frame.shape, 1) / layout.tile_size)))
    if layout.overviews and count > 0:
        with thread_options(GDAL_TIFF_OVR_BLOCKSIZE=str(layout.tile_size)):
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
