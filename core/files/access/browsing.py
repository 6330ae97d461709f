"""Looking into folders, archives and headers, to learn what a delivery holds."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal

from ...errors import SeamweaveError
from ...grid.grid import Grid
from ...runtime.job import checkpoint
from ..gdal_calls import failing_as, numpy_type, quietly, required
from ..georeference import georeference
from ..opening import check_complete, check_sidecar, opened
from ..source import SERVICES
from .remote import is_remote, retrying
from .views import COLOURS

ARCHIVES = {".zip": "/vsizip/", ".tar": "/vsitar/", ".tar.gz": "/vsitar/", ".tgz": "/vsitar/"}
#: A product's metadata is far smaller than this.
MOST_TEXT_BYTES = 4 << 20
SAMPLE_SIDE = 128


class BandHeader(NamedTuple):
    name: str
    #: As in `Part`.
    colour: str
    dtype: np.dtype | None
    nodata: float | None
    #: Whether the file gives a scale or an offset.
    scaled: bool


@dataclass(frozen=True)
class Glance:
    """What a file's header says, as far as that decides whether and how it is a scene."""

    grid: Grid
    #: Whether it has a place on the map, and whether a geotransform alone gives that.
    placed: bool
    plain: bool
    bands: tuple[BandHeader, ...]
    metadata: dict[str, str]
    #: The files that it is made from, if it is a VRT.
    sources: tuple[str, ...]

    @property
    def data_bands(self) -> list[int]:
        """The numbers of all bands but alpha."""
        numbers = [n for n, band in enumerate(self.bands, 1) if band.colour != "alpha"]
        return numbers or [1] * bool(self.bands)


def glance(path: str) -> Glance:
    """A container or a web service is taken to have no bands. `read_header` refuses those."""

    def read() -> Glance:
        with opened(path) as file:
            return _glance(file.dataset, path)

    return retrying(path, read)


def _glance(dataset: Any, path: str) -> Glance:
    driver = dataset.GetDriver().ShortName
    numbers = range(1, 1 + dataset.RasterCount * (driver not in SERVICES))
    if numbers:
        check_complete(dataset, path)
        check_sidecar(dataset, path)
    grid, control_points, fault = georeference(dataset, path)
    colours = {code: word for word, code in COLOURS.items()}
    bands = tuple(
        BandHeader(
            band.GetDescription(),
            colours.get(band.GetColorInterpretation(), ""),
            numpy_type(band.DataType),
            band.GetNoDataValue(),
            (band.GetScale() or 1, band.GetOffset() or 0) != (1, 0),
        )
        for band in map(dataset.GetRasterBand, numbers)
    )
    listed = (dataset.GetFileList() or []) if driver == "VRT" else []
    sources = tuple(name for name in listed if not name.startswith(path))
    plain = not (fault or control_points)
    return Glance(grid, not fault, plain, bands, dataset.GetMetadata(), sources)


def sample(path: str, number: int) -> np.ndarray:
    """Values from all over one band: from its overviews, or else from a few rows."""

    def read() -> np.ndarray:
        with opened(path) as file:
            band = file.dataset.GetRasterBand(number)
            width, height = min(band.XSize, SAMPLE_SIDE), min(band.YSize, SAMPLE_SIDE)
            strips = [(0, band.YSize, height)]
            if not band.GetOverviewCount():
                strips = [(band.YSize * k // 8, 1, 1) for k in (1, 3, 5, 7)]
                width = band.XSize
            pieces = (
                band.ReadRaster(0, top, band.XSize, rows, width, kept, gdal.GDT_Float32)
                for top, rows, kept in strips
            )
            return np.frombuffer(b"".join(map(required, pieces)), np.float32)

    return retrying(path, read)


def is_raster(path: str) -> bool:
    try:
        with opened(path) as file:
            return bool(file.dataset.RasterCount)
    except SeamweaveError:
        return False


def inside_archive(path: str) -> str:
    """The path by which GDAL looks into a ZIP or TAR file, or "" if this is neither."""
    prefix = next((ARCHIVES[end] for end in ARCHIVES if path.lower().endswith(end)), "")
    return prefix + path if prefix and os.path.isfile(path) else ""


def files_under(folder: str) -> Iterator[str]:
    """Every file in a folder or an archive and below it, but for hidden ones."""
    if folder.startswith("/vsi"):
        remedy = "Check that it is complete, or download it again."
        with failing_as(f"Cannot look into {folder}", remedy):
            names = sorted(required(gdal.ReadDirRecursive(folder) or None))
        visible = (n for n in names if not any(map(_is_hidden, n.split("/"))))
        yield from (f"{folder.rstrip('/')}/{name}" for name in visible if not name.endswith("/"))
        return

    def refuse(error: OSError) -> None:
        raise SeamweaveError(
            f"Cannot look into {error.filename}: {error.strerror}. Check its permissions."
        )

    seen = set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        checkpoint()
        # A link may lead back to a folder that has been searched.
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not _is_hidden(name))
        yield from (os.path.join(parent, name) for name in sorted(names) if not _is_hidden(name))


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "$")) or name in ("__MACOSX", "System Volume Information")


def exists(path: str) -> bool:
    """For a file on disk or in an archive. Nothing is looked for on the web."""
    if not path.startswith("/vsi") or is_remote(path):
        return os.path.isfile(path)
    with quietly():
        return gdal.VSIStatL(path) is not None
    return False


def text_of(path: str) -> str:
    """A product's metadata file, on disk or in an archive. "" if there is none."""
    if not exists(path):
        return ""
    with failing_as(f"Cannot read {path}", "Download the product again."):
        handle = required(gdal.VSIFOpenL(path, "rb"))
        try:
            return bytes(gdal.VSIFReadL(1, MOST_TEXT_BYTES, handle) or b"").decode(
                "utf-8", "replace"
            )
        finally:
            gdal.VSIFCloseL(handle)
