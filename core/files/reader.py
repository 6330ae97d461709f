"""Reading an input's pixels, and which are valid by its no-data value, alpha, mask and collar."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from osgeo import gdal

from ..grid.gaps import gaps_as_nan
from ..grid.strips import strips
from ..grid.window import Window
from ..runtime.job import checkpoint
from .gdal_calls import OpenFile, read_bands, read_into, read_mask
from .opening import opened
from .source import Source

# GDAL's block cache is shared with the host and may be gigabytes; use only this much of it.
CACHED_BYTES = 48 << 20
STRIP_BYTES = 8 << 20
#: Floats this large are fill values, however the file's no-data tag rounds them.
HUGE = 1e36
SAMPLE_SIDE = 64


@contextmanager
def open_source(source: Source) -> Iterator[SourceReader]:
    with opened(source.path) as file:
        yield SourceReader(source, file)


class SourceReader:
    """An open source. It belongs to one thread."""

    def __init__(self, source: Source, file: OpenFile) -> None:
        self.source = source
        self._file = file
        self._cached = 0

    @property
    def dataset(self) -> Any:
        return self._file.dataset

    def read(self, window: Window, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        """Return (bands, rows, columns) as `dtype`, and which pixels hold data.

        A pixel is empty only if all its bands are. Empty pixels are 0, as is all beyond the frame.
        A band that is missing from a valid pixel is NaN, or in whole numbers the source's `gaps`.
        """
        source = self.source
        inside = window & source.grid.frame
        pixels = np.zeros((len(source.bands), *window.shape), source.bands.dtype)
        valid = np.zeros(window.shape, bool)
        if not inside.area:
            return pixels.astype(dtype, copy=False), valid
        self._limit_cache(inside)
        read_into(pixels, window, self.dataset, inside, source.band_numbers)
        values, known = inside.crop(pixels, window), inside.crop(valid, window)
        if pixels.dtype == np.int16 and self.dataset.GetRasterBand(1).DataType == gdal.GDT_Byte:
            values[:] = values.astype(np.int8)
        if source.fills:
            _mark_data_among_fill(values, source, known)
        else:
            _mark_data(values, source.nodata, known)
        masked = self._apply_masks(inside, known)
        already_zero = (
            not (masked or source.fills) and pixels.dtype.kind != "f" and set(source.nodata) == {0}
        )
        if pixels.dtype != dtype:
            pixels = pixels.astype(dtype)
            values = inside.crop(pixels, window)
        if dtype.kind == "f":
            _blank_fill_values(values, source)
        if not (already_zero or known.all()):
            np.copyto(values, dtype.type(0), where=~known)
        return pixels, valid

    def read_with_nan(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Like `read`, in the source's own type, or as floats with NaN if the window has gaps."""
        pixels, valid = self.read(window, self.source.bands.dtype)
        return gaps_as_nan(pixels, valid, self.source.gaps), valid

    def strips(self) -> Iterator[Window]:
        """Windows of whole rows, from the top, each small enough to read at once."""
        frame, bands = self.source.grid.frame, self.source.bands
        for strip in strips(frame, STRIP_BYTES // (len(bands) * bands.dtype.itemsize)):
            checkpoint()
            yield strip

    def has_data(self) -> bool:
        return any(self.read(part, self.source.bands.dtype)[1].any() for part in self._probes())

    def is_uniform(self) -> bool:
        """Whether all pixels read alike. The first window nearly always shows that they do not."""
        first = None
        for window in self._probes():
            pixels = self.read(window, self.source.bands.dtype)[0]
            first = pixels[:, :1, :1] if first is None else first
            if (pixels != first).any():
                return False
        return True

    def alpha_looks_like_data(self) -> bool:
        """Whether the alpha band is mostly half clear, as wrongly tagged near-infrared would be."""
        band = self.source.alpha_band
        if band is None:
            return False
        for place in ((0.5, 0.5), (0.75, 0.25), (0.75, 0.75), (0.25, 0.25), (0.25, 0.75)):
            alpha = read_bands(self.dataset, self._sample(*place), (band,), np.dtype(np.float32))
            seen = alpha[alpha > 0]
            # Lossy coding leaves ripples on both sides of an edge.
            between = seen[(seen > 24 * self.source.lossy) & (seen < 255 - 24 * self.source.lossy)]
            count = len(between) + ((seen > 255) & (seen != seen.max(initial=0))).sum()
            if len(seen):
                return bool(count > 0.6 * len(seen) and len(np.unique(seen)) > 3)
        return False

    def _probes(self) -> Iterator[Window]:
        yield self._sample(0.5, 0.5)
        yield from self.strips()

    def _sample(self, down: float, across: float) -> Window:
        frame = self.source.grid.frame
        row, col = int(frame.height * down), int(frame.width * across)
        return Window(row, col, row + SAMPLE_SIDE, col + SAMPLE_SIDE) & frame

    def _apply_masks(self, window: Window, valid: np.ndarray) -> bool:
        """Clear what the alpha band, the masks and the collar hide. False if there are none."""
        source = self.source
        if source.alpha_band:
            # Lossy coding leaves ripples in the clear part.
            opaque = 128 if source.lossy else 1
            valid &= read_mask(self.dataset.GetRasterBand(source.alpha_band), window, opaque)
        if source.masked_bands:
            masks = (self.dataset.GetRasterBand(n).GetMaskBand() for n in source.masked_bands)
            valid &= np.logical_or.reduce([read_mask(mask, window) for mask in masks])
        if source.collar:
            valid &= source.collar.pixels.read(window) == 0
        return bool(source.alpha_band or source.masked_bands or source.collar)

    def _limit_cache(self, window: Window) -> None:
        if self._cached > CACHED_BYTES:
            # Band by band: flushing the dataset makes JPEG decoding start again from the top.
            for number in range(1, self.dataset.RasterCount + 1):
                self.dataset.GetRasterBand(number).FlushCache()
            for number in self.source.masked_bands:
                self.dataset.GetRasterBand(number).GetMaskBand().FlushCache()
            self._cached = 0
        self._cached += window.area * self.dataset.RasterCount * self.source.bands.dtype.itemsize


def _mark_data(pixels: np.ndarray, nodata: tuple[float | None, ...], valid: np.ndarray) -> None:
    """Set `valid` where any band has data. Inside a footprint, the first band settles it."""
    for plane, value in zip(pixels, nodata):
        if pixels.dtype.kind == "f":
            valid |= (np.abs(plane) < HUGE) & (plane != (np.nan if value is None else value))
        elif value is None:
            valid[:] = True
        else:
            valid |= plane != pixels.dtype.type(value)
        if valid.all():
            return


def _mark_data_among_fill(pixels: np.ndarray, source: Source, valid: np.ndarray) -> None:
    """Like `_mark_data`. Untagged fill is also changed to the value that marks a band's gaps."""
    for plane, value, gap in zip(pixels, source.nodata, source.gaps):
        known, fill = np.zeros_like(valid), np.isin(plane, list(filter(None, source.fills)))
        _mark_data(plane[None], (value,), known)
        valid |= known & ~fill
        if gap is not None:
            plane[fill] = gap
    if 0 in source.fills:
        valid &= pixels.any(0)


def _blank_fill_values(pixels: np.ndarray, source: Source) -> None:
    """Turn the values that mark a gap in one band into NaN."""
    for plane, gap in zip(pixels, source.gaps):
        if source.bands.dtype.kind == "f":
            np.copyto(plane, np.nan, where=np.abs(plane) >= HUGE)
        if gap is not None:
            np.copyto(plane, np.nan, where=plane == gap)
