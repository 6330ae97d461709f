"""Calling GDAL as a guest: its exception mode and settings belong to the host process."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from osgeo import gdal

from ..errors import SeamweaveError
from .window import Window

_TYPE_NAMES = {
    "Byte": "uint8",
    **{name: name.lower() for name in ("Int8", "Float32", "Float64")},
    **{
        f"{sign}Int{bits}": f"{sign}int{bits}".lower()
        for sign in ("", "U")
        for bits in (16, 32, 64)
    },
}
_GDAL_TYPES = {np.dtype(numpy): name for name, numpy in _TYPE_NAMES.items()}


@contextmanager
def failing_as(problem: str, remedy: str) -> Iterator[None]:
    """Turn any GDAL failure in this thread into one clear error, with exceptions on or off."""
    failures: list[str] = []

    def collect(level: int, _number: int, message: str) -> None:
        if level >= gdal.CE_Failure:
            failures.append(message)

    gdal.PushErrorHandler(collect)
    try:
        yield
    except RuntimeError as error:
        failures.append(str(error))
    finally:
        gdal.PopErrorHandler()
    if failures:
        raise SeamweaveError(f"{problem}: {failures[0].strip().rstrip('.')}. {remedy}")


def required(result: Any) -> Any:
    """Fail on the None that GDAL returns when its exceptions are off."""
    if result is None:
        raise RuntimeError(gdal.GetLastErrorMsg() or "GDAL gave no reason")
    return result


@contextmanager
def thread_options(**options: str) -> Iterator[None]:
    """Set GDAL configuration options for this thread alone."""
    before = {name: gdal.GetThreadLocalConfigOption(name, None) for name in options}
    for name, value in options.items():
        gdal.SetThreadLocalConfigOption(name, value)
    try:
        yield
    finally:
        for name, value in before.items():
            gdal.SetThreadLocalConfigOption(name, value)


def numpy_type(gdal_code: int) -> np.dtype | None:
    """None for the complex types."""
    name = _TYPE_NAMES.get(gdal.GetDataTypeName(gdal_code))
    return np.dtype(name) if name else None


def gdal_type(dtype: np.dtype) -> int:
    return gdal.GetDataTypeByName(_GDAL_TYPES[dtype])


def _extent(window: Window) -> tuple[int, int, int, int]:
    return window.left, window.top, window.width, window.height


# Raw buffers, because gdal_array breaks when numpy is not the version that it was built for.
def read_bands(dataset: Any, window: Window, bands: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    raw = dataset.ReadRaster(*_extent(window), buf_type=gdal_type(dtype), band_list=list(bands))
    return np.frombuffer(required(raw), dtype).reshape(len(bands), *window.shape)


def read_mask(band: Any, window: Window) -> np.ndarray:
    raw = band.ReadRaster(*_extent(window), buf_type=gdal.GDT_Byte)
    return np.frombuffer(required(raw), np.uint8).reshape(window.shape) > 0


def write(target: Any, window: Window, values: np.ndarray) -> None:
    """Write (bands, rows, columns) to a dataset, or (rows, columns) to a band."""
    raw = np.ascontiguousarray(values).data.cast("B")
    target.WriteRaster(*_extent(window), raw, buf_type=gdal_type(values.dtype))


def in_memory(shape: tuple[int, int], bands: int, dtype: np.dtype) -> Any:
    driver = gdal.GetDriverByName("MEM")
    return required(driver.Create("", shape[1], shape[0], bands, gdal_type(dtype)))
