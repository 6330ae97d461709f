"""Helpers through which the other modules call GDAL: clear errors, closing files, and pixel I/O.

GDAL's exception mode and settings belong to the host, such as QGIS, so we never change them for the
whole process. Every helper works with exceptions on or off, and on GDAL 3.2 and later.
"""

from __future__ import annotations

import ctypes
import os
import re
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ..errors import SeamweaveError
from ..grid.window import Window
from ..runtime.dependencies import numbers_in

VERSION = numbers_in(gdal.__version__)
#: Whether GDAL reads into and writes from any buffer. Before, it takes only bytes.
TAKES_BUFFERS = VERSION >= (3, 3)
WRITE_REMEDY = "Check that the folder is writable and the disk has room."
PROBE_BYTES = 1 << 16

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
# Half floats are read as Float32, which holds them exactly, and which every program opens.
_TYPE_NAMES["Float16"] = "float32"
# libjpeg only warns of these, and fills the rest of the picture with grey. A few stray bytes
# between markers are harmless, and common from cameras.
_DAMAGE = re.compile(r"Premature end of|Corrupt JPEG data: (?!\d\d? extraneous)")


@contextmanager
def failing_as(problem: str, remedy: str) -> Iterator[None]:
    """Turn any GDAL failure in this thread into one clear error, with exceptions on or off."""
    failures: list[str] = []

    def collect(level: int, _number: int, message: str) -> None:
        if level >= gdal.CE_Failure or _DAMAGE.search(message):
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


@dataclass
class OpenFile:
    """Holds the only lasting reference to a dataset, so that the file can be closed on time."""

    dataset: Any = None


@contextmanager
def closing() -> Iterator[OpenFile]:
    """Yield a holder for a dataset, and close that dataset however the `with` block ends."""
    file = OpenFile()
    try:
        yield file
    except Exception as error:
        # Whoever keeps the error would keep the file open, through the traceback's variables.
        traceback.clear_frames(error.__traceback__)
        raise
    finally:
        # Before GDAL 3.8 there is no Close, and dropping the last reference closes the file.
        if hasattr(file.dataset, "Close"):
            _close(file.dataset)
        file.dataset = None


def _close(dataset: Any) -> None:
    try:
        dataset.Close()
    except RuntimeError:
        # Some versions would now free it a second time. Disowning it sooner makes others leak it.
        if dataset.this is not None:
            dataset.thisown = False
        raise


@contextmanager
def writing(path: Path, shown_as: str, remedy: str = WRITE_REMEDY) -> Iterator[OpenFile]:
    """Like `closing`, for a new file. Any failure, a full disk included, is one clear error."""
    with failing_as(f"Cannot write {shown_as}", remedy):
        with closing() as new:
            yield new
        # GDAL 3.10 can miss a disk that fills at a file's last bytes, so test that more would fit.
        try:
            size = path.stat().st_size
            with path.open("ab") as file:
                file.write(bytes(PROBE_BYTES))
            os.truncate(path, size)
        except OSError as error:
            raise RuntimeError(error.strerror) from error


@contextmanager
def quietly() -> Iterator[None]:
    """Leave a block at a GDAL failure without a word, for callers that check the result."""
    with suppress(SeamweaveError), failing_as("", ""):
        yield


def required(result: Any) -> Any:
    """Fail on the None that GDAL returns when its exceptions are off."""
    if result is None:
        raise RuntimeError(gdal.GetLastErrorMsg() or "GDAL gave no reason")
    return result


@contextmanager
def thread_options(**options: str) -> Iterator[None]:
    """Set GDAL configuration options for this thread alone."""
    get, put = _thread_settings()
    before = {name: get(name, None) for name in options}
    for name, value in options.items():
        put(name, value)
    try:
        yield
    finally:
        for name, value in before.items():
            put(name, value)


@cache
def _thread_settings() -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The functions that get and set an option. GDAL 3.3 has them only in its C library."""
    if hasattr(gdal, "GetThreadLocalConfigOption"):
        return gdal.GetThreadLocalConfigOption, gdal.SetThreadLocalConfigOption
    # Except on Windows, the bindings' own file leads to the library that they use.
    on_windows = "gdal{}{:02}.dll".format(*VERSION)
    library = ctypes.CDLL(on_windows if sys.platform == "win32" else gdal._gdal.__file__)

    def bound(name: str, result: Any) -> Callable[..., Any]:
        function = ctypes.CFUNCTYPE(result, ctypes.c_char_p, ctypes.c_char_p)((name, library))
        return lambda *texts: function(*(t.encode() if isinstance(t, str) else t for t in texts))

    get = bound("CPLGetThreadLocalConfigOption", ctypes.c_char_p)
    return get, bound("CPLSetThreadLocalConfigOption", None)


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
    # Before GDAL 3.3 it is bytes, which would give an array that cannot be changed.
    raw = bytearray(raw) if isinstance(raw, bytes) else required(raw)
    return np.frombuffer(raw, dtype).reshape(len(bands), *window.shape)


def read_into(
    pixels: np.ndarray, outer: Window, dataset: Any, window: Window, bands: tuple[int, ...]
) -> None:
    """Decode a window straight into its place in a contiguous array that covers `outer`."""
    if not TAKES_BUFFERS:
        window.crop(pixels, outer)[:] = read_bands(dataset, window, bands, pixels.dtype)
        return
    first = (window.top - outer.top) * outer.width + window.left - outer.left
    band_space, line_space, pixel_space = (
        pixels.itemsize * step for step in (outer.area, outer.width, 1)
    )
    done = dataset.ReadRaster(
        *_extent(window),
        buf_type=gdal_type(pixels.dtype),
        band_list=list(bands),
        buf_pixel_space=pixel_space,
        buf_line_space=line_space,
        buf_band_space=band_space,
        buf_obj=pixels.reshape(-1)[first:].data.cast("B"),
    )
    required(done)


def read_mask(band: Any, window: Window, least: int = 1) -> np.ndarray:
    raw = band.ReadRaster(*_extent(window), buf_type=gdal.GDT_Byte)
    return np.frombuffer(required(raw), np.uint8).reshape(window.shape) >= least


def write(target: Any, window: Window, values: np.ndarray) -> None:
    """Write (bands, rows, columns) to a dataset, or (rows, columns) to a band."""
    raw = np.ascontiguousarray(values).data.cast("B") if TAKES_BUFFERS else values.tobytes()
    target.WriteRaster(*_extent(window), raw, buf_type=gdal_type(values.dtype))


def in_memory(shape: tuple[int, int], bands: int, dtype: np.dtype) -> Any:
    driver = gdal.GetDriverByName("MEM")
    return required(driver.Create("", shape[1], shape[0], bands, gdal_type(dtype)))
