"""Opening inputs and closing them again, checking for damage, and listing the files they need."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from osgeo import gdal

from ..errors import SeamweaveError
from .gdal_calls import OpenFile, closing, failing_as, required


@contextmanager
def opened(path: str) -> Iterator[OpenFile]:
    remedy = "Check that it is a complete raster file."
    with failing_as(f"Cannot read {path}", remedy), closing() as file:
        file.dataset = required(gdal.OpenEx(path, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR))
        yield file


def check_complete(dataset: Any, path: str) -> None:
    """Refuse a truncated ENVI file, whose missing end GDAL would silently read as zeros."""
    if dataset.GetDriver().ShortName != "ENVI" or not os.path.isfile(path):
        return
    bits = gdal.GetDataTypeSize(dataset.GetRasterBand(1).DataType)
    needed = dataset.RasterXSize * dataset.RasterYSize * dataset.RasterCount * bits // 8
    if dataset.GetMetadata("ENVI").get("file_compression") != "1" and (
        (size := os.path.getsize(path)) < needed
    ):
        raise SeamweaveError(
            f"Cannot read {path}: it has {size:,} of the {needed:,} bytes that its header "
            "promises. Copy or download it again."
        )


def check_sidecar(dataset: Any, path: str) -> None:
    """Refuse an .aux.xml that GDAL cannot parse: its CRS or no-data value would be lost."""
    sidecar = Path(f"{path}.aux.xml")
    if not os.path.isfile(sidecar):
        return
    try:
        raw = sidecar.read_bytes()
    except OSError:
        return
    text, band = raw.replace(b"\0", b""), dataset.GetRasterBand(1)
    lost = (
        (b"<GeoTransform>" in text and dataset.GetGeoTransform(can_return_null=True) is None)
        or (re.search(rb"<SRS[^/>]*>\s*[^<\s]", text) and not dataset.GetProjection())
        or (b"<NoDataValue" in text and dataset.RasterCount == 1 and band.GetNoDataValue() is None)
        or (text != raw and re.search(rb"<(NoDataValue|Scale|Offset|SRS|GeoTransform)", text))
    )
    if lost:
        raise SeamweaveError(
            f"GDAL cannot read {sidecar}, which describes {path}. Save it as UTF-8, starting "
            "with <PAMDataset>, or delete it."
        )


def files_behind(path: str) -> set[str]:
    """The files on disk that reading `path` needs: a VRT's sources, an archive, sidecars."""
    seen, waiting = set(), [path]
    while waiting:
        name = waiting.pop()
        if name in seen:
            continue
        seen.add(name)
        # What cannot be opened is refused later, with its reason.
        with suppress(SeamweaveError), opened(name) as file:
            parts = file.dataset.GetFileList() or []
            if file.dataset.GetDriver().ShortName == "VRT":
                waiting += parts
            else:
                seen.update(parts)
    return {found for name in seen if (found := _on_disk(name))}


def _on_disk(name: str) -> str:
    inner = re.sub(r"^(/vsi(zip|gzip|tar|7z|rar)/)+", "", name)
    if inner == name:
        return name if os.path.isfile(name) else ""
    inner = re.sub(r"^\{(.*)\}", r"\1", inner)
    while not os.path.isfile(inner):
        inner, last = os.path.split(inner)
        if not last:
            return ""
    return inner
