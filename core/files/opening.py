"""Opening inputs and closing them again, checking for damage, and listing the files they need."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from osgeo import gdal

from ..errors import SeamweaveError
from .access import views
from .access.remote import forget, hiding, is_remote, patiently
from .gdal_calls import OpenFile, closing, failing_as, required, writing
from .input import Alias, Excerpt, files_of


@contextmanager
def opened(path: str) -> Iterator[OpenFile]:
    """Open a raster, following an `Alias`. A failure to read it, now or later, is a clear error."""
    remedy = "Check that it is a complete raster file."
    if is_remote(path):
        remedy = "Check the address and the connection, and that any token is still valid."
    try:
        with failing_as(f"Cannot read {path}", remedy), patiently(path), _following(path) as file:
            yield file
    except SeamweaveError as error:
        # GDAL's own words name the address in full.
        if (message := hiding(str(error), path)) != str(error) or is_remote(path):
            error.args, error.__context__, error.__cause__ = (message,), None, None
            forget(path)
        raise


@contextmanager
def _following(path: str) -> Iterator[OpenFile]:
    target = path.target if isinstance(path, Alias) else path
    with ExitStack() as stack:
        if isinstance(target, str):
            file = stack.enter_context(closing())
            file.dataset = required(gdal.OpenEx(target, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR))
        elif isinstance(target, Excerpt):
            whole = stack.enter_context(_following(target.path))
            file = stack.enter_context(closing())
            file.dataset = views.of_one_file(whole.dataset, target.path, window=target.window)
        else:
            parts = target.parts
            paths = dict.fromkeys(part.path for part in parts)
            files = {one: stack.enter_context(_following(one)) for one in paths}
            # Entered last, so that it is closed before the files that it reads.
            file, first = stack.enter_context(closing()), parts[0].path
            file.dataset = (
                views.of_one_file(files[first].dataset, first, [part.number for part in parts])
                if len(files) == 1
                else views.of_several_files(parts, [files[part.path].dataset for part in parts])
            )
            views.annotate(file.dataset, target)
        yield file


def copy_metadata(source: str, target: str) -> None:
    """Give a temporary copy the notes of its original, such as when that was taken."""
    with opened(source) as file:
        notes = {domain: file.dataset.GetMetadata(domain) for domain in ("", "IMAGERY")}
    # These would change how the copy's pixels are read.
    for key in ("AREA_OR_POINT", "NODATA_VALUES"):
        notes[""].pop(key, None)
    with writing(Path(target), f"temporary data to {target}") as file:
        file.dataset = required(gdal.OpenEx(target, gdal.OF_RASTER | gdal.OF_UPDATE))
        for domain, items in notes.items():
            for key, text in items.items():
                if isinstance(text, str) and f"{key}{text}".isprintable():
                    file.dataset.SetMetadataItem(key, text, domain)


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
    seen, waiting = set(), files_of(path)
    while waiting:
        name = waiting.pop()
        if name in seen or is_remote(name):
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
