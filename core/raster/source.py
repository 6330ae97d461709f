"""An input file: what it holds, and reading its pixels with their validity."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
from osgeo import gdal

from ..errors import SeamweaveError
from .bands import Band, Bands, Palette
from .gdal_calls import failing_as, numpy_type, read_bands, read_mask, required
from .grid import Grid
from .window import Window

# GDAL's block cache is shared with the host and may be gigabytes; use only this much of it.
CACHED_BYTES = 48 << 20


@dataclass(frozen=True)
class Input:
    """A raster that the user chose. `crs` stands in if the file itself has none."""

    path: str
    crs: str = ""
    #: For a temporary copy, the user's file that it stands for in messages and results.
    origin: str = ""


@dataclass(frozen=True)
class Source:
    """The header of an input file."""

    path: str
    origin: str
    grid: Grid
    bands: Bands
    band_numbers: tuple[int, ...]
    nodata: tuple[float | None, ...]
    alpha_band: int | None
    has_mask: bool
    tiled: bool

    @property
    def name(self) -> str:
        return PurePath(self.origin).stem

    @contextmanager
    def open(self) -> Iterator[SourceReader]:
        with _opened(self.path) as dataset:
            reader = SourceReader(self, dataset)
            try:
                yield reader
            finally:
                # A traceback may keep the reader alive, but must not keep the file open.
                reader.dataset = dataset = None


class SourceReader:
    """An open source. It belongs to one thread."""

    def __init__(self, source: Source, dataset: Any) -> None:
        self.source = source
        self.dataset = dataset
        self._cached = 0

    def read(self, window: Window, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        """Return (bands, rows, columns) as `dtype`, and which pixels hold data.

        A pixel is empty only if all its bands are. Empty pixels are 0, and a float band that is
        missing from a valid pixel is NaN.
        """
        source = self.source
        self._limit_cache(window)
        pixels = read_bands(self.dataset, window, source.band_numbers, source.bands.dtype)
        missing = np.zeros(pixels.shape, bool)
        for band, value in enumerate(source.nodata):
            if value is not None:
                np.equal(pixels[band], pixels.dtype.type(value), out=missing[band])
        if pixels.dtype.kind == "f":
            missing |= ~np.isfinite(pixels)
            pixels = np.where(missing, np.nan, pixels)
        valid = ~missing.all(0)
        if source.alpha_band:
            valid &= read_mask(self.dataset.GetRasterBand(source.alpha_band), window)
        if source.has_mask:
            valid &= read_mask(self.dataset.GetRasterBand(1).GetMaskBand(), window)
        pixels = pixels.astype(dtype, copy=not pixels.flags.writeable)
        if not valid.all():
            np.copyto(pixels, dtype.type(0), where=~valid)
        return pixels, valid

    def _limit_cache(self, window: Window) -> None:
        if self._cached > CACHED_BYTES:
            # Band by band: flushing the dataset makes JPEG decoding start again from the top.
            for number in range(1, self.dataset.RasterCount + 1):
                self.dataset.GetRasterBand(number).FlushCache()
            self._cached = 0
        self._cached += window.area * self.dataset.RasterCount * self.source.bands.dtype.itemsize


def describe(given: Input) -> Source:
    """Read a file's header, and refuse what cannot be part of a mosaic."""
    path = given.path
    with _opened(path) as dataset:
        every = [dataset.GetRasterBand(n) for n in range(1, dataset.RasterCount + 1)]
        if not every:
            raise SeamweaveError(f"{path} has no raster bands. Choose one of its sublayers.")
        has_alpha = len(every) > 1 and every[-1].GetColorInterpretation() == gdal.GCI_AlphaBand
        data = every[:-1] if has_alpha else every
        types = [numpy_type(band.DataType) for band in data]
        if any(dtype is None for dtype in types):
            raise SeamweaveError(f"{path} holds complex numbers. Convert it to amplitude first.")
        transform = dataset.GetGeoTransform(can_return_null=True)
        if transform is None:
            raise SeamweaveError(
                f"{path} has no georeferencing. Georeference it, or join plain photos with "
                "seamweave:stitch."
            )
        crs = dataset.GetProjection() or given.crs
        dtype = np.result_type(*types)  # type: ignore[arg-type]
        return Source(
            path=path,
            origin=given.origin or path,
            grid=Grid(tuple(transform), dataset.RasterYSize, dataset.RasterXSize, crs),
            bands=Bands(dtype, tuple(map(Band.of, data)), _palette(data[0])),
            band_numbers=tuple(range(1, len(data) + 1)),
            nodata=tuple(_nodata(band, dtype) for band in data),
            alpha_band=len(every) if has_alpha else None,
            has_mask=data[0].GetMaskFlags() == gdal.GMF_PER_DATASET,
            tiled=dataset.GetDriver().ShortName == "GTiff" and max(data[0].GetBlockSize()) <= 1024,
        )


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    with failing_as(f"Cannot read {path}", "Check that it is a complete raster file."):
        yield required(gdal.OpenEx(path, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR))


def _nodata(band: Any, dtype: np.dtype) -> float | None:
    """The band's no-data value, if its type can hold it."""
    value = band.GetNoDataValue()
    if value is None or dtype.kind == "f":
        return value
    limits = np.iinfo(dtype)
    return value if limits.min <= value <= limits.max and value == int(value) else None


def _palette(band: Any) -> Palette | None:
    table = band.GetColorTable()
    return tuple(map(table.GetColorEntry, range(table.GetCount()))) if table else None
