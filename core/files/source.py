"""A source: what an input's header says of its grid, bands and empty pixels. It is read first."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np
from osgeo import gdal

from ..errors import SeamweaveError
from ..grid.grid import Grid
from ..grid.tilemap import TileMap
from .bands import Band, Bands, Meaning, Palette
from .gdal_calls import numpy_type
from .georeference import ControlPoints, georeference
from .input import Input, files_of
from .opening import check_complete, check_sidecar, opened

MAX_BANDS = 1_000
SERVICES = ("WMS", "WMTS", "WCS", "OGCAPI")
LOSSY = ("JPEG", "JP2", "WEBP", "ECW", "MRSID", "JXL")


@dataclass(frozen=True)
class Collar:
    """Fill around a scene's data that the file does not mark as empty."""

    pixels: TileMap
    #: Whether it was mixed with the data beside it, by lossy coding or by resampling.
    noisy: bool = False


@dataclass(frozen=True)
class Source:
    """The header of an input file."""

    path: str
    origin: str
    #: Only approximate if there are control points.
    grid: Grid
    bands: Bands
    band_numbers: tuple[int, ...]
    nodata: tuple[float | None, ...]
    alpha_band: int | None
    #: The bands whose masks are read. A pixel is valid if any of them says so.
    masked_bands: tuple[int, ...]
    tiled: bool
    lossy: bool = False
    control_points: ControlPoints | None = None
    #: Why the file has no place on the map, as a message; "" if it has one.
    unplaced: str = ""
    collar: Collar | None = None
    #: Values that no tag names, but that the scan found to be fill. 0 counts only in every band.
    fills: tuple[float, ...] = ()

    @property
    def plain(self) -> bool:
        """Whether any window can be read quickly, and by any process on this machine."""
        return self.tiled and all(map(os.path.isfile, files_of(self.path)))

    @property
    def name(self) -> str:
        return PurePath(self.origin).stem

    @property
    def gaps(self) -> tuple[float | None, ...]:
        """For each band, the value that says it is missing from a pixel that has other bands.

        A no-data value that is also a colour or a code, as in the pixel (0, 10, 0), is not one.
        """
        bands, fill = self.bands, next(filter(None, self.fills), None)
        unsigned = bands.dtype.kind == "u"

        def mark(value: float | None, meaning: Meaning) -> float | None:
            if meaning is Meaning.CLASSES:
                is_real = value == 0
            elif bands.dtype.kind == "f":
                is_real = meaning is Meaning.PICTURE and value in (0, 255)
            else:
                is_real = bands.photo and (unsigned or value == 0)
            return fill if value is None or is_real else value

        return tuple(map(mark, self.nodata, bands.meanings)) if len(bands) > 1 else (None,)

    def to_map(self, points: np.ndarray) -> np.ndarray:
        return (self.control_points or self.grid).to_map(points)

    def to_pixels(self, points: np.ndarray) -> np.ndarray:
        return (self.control_points or self.grid).to_pixels(points)


def describe(given: Input) -> Source:
    """Read a file's header, and refuse what cannot be part of a mosaic."""
    source = read_header(given)
    if source.unplaced:
        raise SeamweaveError(source.unplaced)
    return source


def read_header(given: Input, alpha_is_data: bool = False, classes: bool = False) -> Source:
    """Like `describe`, but a file with no georeferencing is only marked as `unplaced`."""
    with opened(given.path) as file:
        return _header(file.dataset, given, alpha_is_data, classes)


def _header(dataset: Any, given: Input, alpha_is_data: bool, classes: bool) -> Source:
    _check_kind(dataset, given.path)
    check_complete(dataset, given.path)
    check_sidecar(dataset, given.path)
    every = {n: dataset.GetRasterBand(n) for n in range(1, dataset.RasterCount + 1)}
    tagged = [n for n, band in every.items() if band.GetColorInterpretation() == gdal.GCI_AlphaBand]
    alpha = max(tagged) if tagged and len(every) > 1 and not alpha_is_data else None
    data = {n: band for n, band in every.items() if n != alpha}
    first = next(iter(data.values()))
    types = [_type(band, given.path) for band in data.values()]
    palette = _palette(first) if len(data) == 1 else None
    each = tuple(map(Band.of, data.values()))
    classes = classes or (len(data) == 1 and each[0].names_classes)
    bits = int(first.GetMetadataItem("NBITS", "IMAGE_STRUCTURE") or 0)
    grid, control_points, unplaced = georeference(dataset, given.path)
    return Source(
        path=given.path,
        origin=given.origin or given.path,
        grid=replace(grid, crs=given.crs or grid.crs),
        bands=Bands(np.result_type(*set(types)), each, palette, classes, bits),
        band_numbers=tuple(data),
        nodata=tuple(map(_nodata, data.values(), types)),
        alpha_band=alpha,
        masked_bands=_masked_bands(data),
        tiled=dataset.GetDriver().ShortName == "GTiff" and max(first.GetBlockSize()) <= 1024,
        lossy=_is_lossy(dataset),
        control_points=control_points,
        unplaced=unplaced,
    )


def _check_kind(dataset: Any, path: str) -> None:
    if (driver := dataset.GetDriver().ShortName) in SERVICES:
        raise SeamweaveError(
            f"{path} is a web service ({driver}), not a raster file. Export the area that you "
            "need as a GeoTIFF first."
        )
    if not dataset.RasterCount:
        names = ", ".join(name for name, _ in dataset.GetSubDatasets()[:10])
        raise SeamweaveError(
            f"{path} has no bands of its own. Choose one of its sublayers: {names or 'none'}."
        )
    if dataset.RasterCount > MAX_BANDS:
        raise SeamweaveError(
            f"{path} has {dataset.RasterCount:,} bands; the limit is {MAX_BANDS:,}. Choose the "
            "bands that you need with Rearrange Bands."
        )


def _type(band: Any, path: str) -> np.dtype:
    dtype = numpy_type(band.DataType)
    if dtype is None:
        raise SeamweaveError(f"{path} holds complex numbers. Convert it to amplitude first.")
    # Before GDAL 3.7, signed bytes are only a note on Byte, and cannot be written as such.
    if dtype == np.uint8 and band.GetMetadata("IMAGE_STRUCTURE").get("PIXELTYPE") == "SIGNEDBYTE":
        return np.dtype(np.int16)
    return dtype


def _nodata(band: Any, dtype: np.dtype) -> float | None:
    """The band's no-data value as its type holds it, or None if it cannot."""
    value = band.GetNoDataValue()
    if value is None:
        return None
    if dtype.kind == "f":
        return float(dtype.type(value)) if abs(value) <= float(np.finfo(dtype).max) else math.nan
    limits = np.iinfo(dtype)
    return value if limits.min <= value <= limits.max and value == int(value) else None


def _masked_bands(data: dict[int, Any]) -> tuple[int, ...]:
    flags = {band.GetMaskFlags() for band in data.values()}
    # With GMF_NODATA, the file has one no-data colour for all bands, which only GDAL's mask shows.
    if flags & {gdal.GMF_PER_DATASET, gdal.GMF_PER_DATASET | gdal.GMF_NODATA}:
        return (min(data),)
    return tuple(data) if flags == {0} else ()


def _palette(band: Any) -> Palette | None:
    table = band.GetColorTable()
    if table is None or not table.GetCount():
        return None
    return tuple(map(table.GetColorEntry, range(table.GetCount())))


def _is_lossy(dataset: Any) -> bool:
    structure = dataset.GetMetadata("IMAGE_STRUCTURE")
    coding = f"{dataset.GetDriver().ShortName} {structure.get('COMPRESSION', '')}".upper()
    exact = structure.get("COMPRESSION_REVERSIBILITY", "").startswith("LOSSLESS")
    return not exact and any(name in coding for name in LOSSY)
