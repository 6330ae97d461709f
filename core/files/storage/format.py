"""A raster's format, and the values that a file of that format holds for a tile and its overviews.

Each of those values depends on its own tile alone, so any tile can be painted again by itself.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...grid.grid import Grid
from ...grid.resample import quarters
from ...grid.window import Window
from ..bands import Bands, Meaning
from ..gdal_calls import VERSION
from .encoding import Encoding

#: The metadata item that marks Seamweave's own results. Its value says what the file is.
TAG = "SEAMWEAVE"
#: JPEG codes squares of this side together.
JPEG_BLOCK = 16
# Overviews and incompressible data can make a file larger than its pixels.
BIGTIFF_BYTES = 2 << 30


class Tile(NamedTuple):
    window: Window
    pixels: np.ndarray
    valid: np.ndarray


class Changes(NamedTuple):
    """How many valid values were clipped to fit a format, and how many moved off its no-data."""

    clipped: int = 0
    moved: int = 0

    def plus(self, other: Changes) -> Changes:
        return Changes(self.clipped + other.clipped, self.moved + other.moved)


def can_have_overviews(nodata: float | None) -> bool:
    """GDAL before 3.3 breaks a GeoTIFF if it adds overviews while no-data is NaN."""
    return VERSION >= (3, 3) or not np.isnan(nodata or 0)


@dataclass(frozen=True)
class RasterFormat:
    """Empty pixels hold `nodata`. If that is None, a mask marks them."""

    grid: Grid
    #: As they are stored. A tile that is painted in another type is converted by `finish`.
    bands: Bands
    nodata: float | None
    tile_size: int = 512
    overviews: bool = True
    metadata: dict[str, str] = field(default_factory=dict)
    encoding: Encoding = Encoding()

    def __post_init__(self) -> None:
        if not can_have_overviews(self.nodata):
            object.__setattr__(self, "overviews", False)

    @property
    def bits(self) -> int:
        """The depth that values are packed to, or 0 if the file cannot keep the bands' depth."""
        bands, width = self.bands, 8 * self.bands.dtype.itemsize
        # GDAL reads a packed file as the smallest type that holds it.
        fewest = 0 if width == 8 else width // 2
        if bands.dtype.kind != "u" or not fewest < bands.bits < width <= 32 or self.encoding.lossy:
            return 0
        largest = max(self.nodata or 0, len(bands.palette or ()) - 1)
        return bands.bits if largest < 2**bands.bits else 0

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value that the file holds."""
        if self.bands.dtype.kind == "f":
            return -float(np.finfo(self.bands.dtype).max), float(np.finfo(self.bands.dtype).max)
        whole = np.iinfo(self.bands.dtype)
        return whole.min, 2**self.bits - 1 if self.bits else whole.max

    @property
    def predictor(self) -> int:
        """TIFF's number for what is compressed: 1 the values, 2 or 3 their differences."""
        return 1 if self.bands.categorical or self.bits else 2 + (self.bands.dtype.kind == "f")

    @property
    def needs_bigtiff(self) -> bool:
        return self.grid.frame.area * len(self.bands) * self.bands.dtype.itemsize > BIGTIFF_BYTES

    def finish(self, tile: Tile) -> Tile:
        """The tile as the file holds it. Its pixels may be changed in place.

        Valid values are moved off the no-data value. Empty pixels get that value, and so does a
        band that is NaN in a valid pixel.
        """
        window, pixels, valid = tile
        gaps = np.isnan(pixels) if pixels.dtype.kind == "f" else None
        if pixels.dtype != self.bands.dtype:
            pixels = self._converted(pixels)
        if self.bits:
            np.minimum(pixels, pixels.dtype.type(self.limits[1]), out=pixels)
        value = pixels.dtype.type(self.nodata or 0)
        if self.nodata is not None:
            if (clashes := pixels == value).any():
                np.copyto(pixels, self._beside(value), where=clashes)
            if gaps is not None:
                np.copyto(pixels, value, where=gaps)
        if not valid.all():
            np.copyto(pixels, value, where=~valid)
        return Tile(window, pixels, valid)

    def for_coding(self, tile: Tile) -> Tile:
        """A finished tile or overview as it is handed to GDAL. Only empty pixels may differ."""
        if not self.encoding.lossy or tile.valid.all() or not tile.valid.any():
            return tile
        return tile._replace(pixels=_with_extended_edges(tile.pixels, tile.valid))

    def changes(self, tile: Tile) -> Changes:
        """What `finish` would do to this tile's valid values, apart from rounding them."""
        values, (low, high) = tile.pixels[:, tile.valid], self.limits
        if values.dtype.kind == "f":
            values = values[~np.isnan(values)]
            values = values if self.bands.dtype.kind == "f" else np.rint(values)
        clipped = np.count_nonzero((values < low) | (values > high))
        if self.nodata is None:
            return Changes(clipped)
        stored = self._converted(values) if values.dtype != self.bands.dtype else values
        return Changes(clipped, np.count_nonzero(stored == stored.dtype.type(self.nodata)))

    def halve(self, tile: Tile) -> Tile:
        """A finished tile's next overview: the mean of known values, or one of them for classes."""
        window, pixels, valid = tile
        if window.height % 2 or window.width % 2:
            padding = ((0, window.height % 2), (0, window.width % 2))
            pixels, valid = np.pad(pixels, ((0, 0), *padding)), np.pad(valid, padding)
        known = self._known(pixels, valid)
        classes = self.bands.holding(Meaning.CLASSES)
        if self.bands.categorical:
            half = _first_known(pixels, known)
        else:
            half = self.bands.cast(_mean(pixels, known, self.bands.working_type))
            if classes:
                half[classes] = _first_known(pixels, known)[classes]
        result = self.finish(Tile(window.coarser(2), half, np.logical_or.reduce(quarters(valid))))
        if known is not valid:
            result.pixels[~np.logical_or.reduce(quarters(known))] = self.nodata
        return result

    def _known(self, pixels: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """Where each band of a finished tile has a value: `valid`, unless there are gaps."""
        if self.nodata is None:
            return valid
        gaps = (
            np.isnan(pixels) if np.isnan(self.nodata) else pixels == pixels.dtype.type(self.nodata)
        )
        gaps &= valid
        return valid & ~gaps if gaps.any() else valid

    def _converted(self, values: np.ndarray) -> np.ndarray:
        if np.can_cast(values.dtype, self.bands.dtype):
            return values.astype(self.bands.dtype)
        if self.bands.dtype.kind == "f":
            return np.clip(values, *self.limits).astype(self.bands.dtype)
        return self.bands.cast(np.nan_to_num(values))

    def _beside(self, value: np.generic) -> np.generic:
        """The nearest value that is not the no-data value."""
        kind = value.dtype.type
        if value.dtype.kind == "f":
            return np.nextafter(value, kind(value == 0))
        return kind(value.item() + (-1 if value == self.limits[1] else 1))


def _mean(pixels: np.ndarray, known: np.ndarray, dtype: np.dtype) -> np.ndarray:
    parts, masks = quarters(pixels), quarters(known)
    total = np.zeros(parts[0].shape, dtype)
    for part, mask in zip(parts, masks):
        total += part if mask.all() else np.where(mask, part, 0)
    return total / np.maximum(sum(mask.view(np.uint8) for mask in masks), 1)


def _first_known(pixels: np.ndarray, known: np.ndarray) -> np.ndarray:
    return np.select(quarters(known), quarters(pixels), pixels.dtype.type(0))


def _with_extended_edges(pixels: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Copy the nearest valid pixel into the empty part of each JPEG block that is at the edge.

    A step to black within a block would ripple into the data, as a dark fringe. Blocks farther
    out stay black, for programs that ignore the mask.
    """
    # Decoders smooth colour across blocks, so a block that only just touches data counts too.
    near = ndimage.maximum_filter(valid, 5)
    for axis, size in enumerate(valid.shape):
        blocks = np.logical_or.reduceat(near, np.arange(0, size, JPEG_BLOCK), axis)
        near = blocks.take(np.arange(size) // JPEG_BLOCK, axis)
    wanted = near & ~valid
    rows, cols = ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)
    extended = pixels.copy()
    extended[:, wanted] = pixels[:, rows[wanted], cols[wanted]]
    return extended
