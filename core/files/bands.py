"""What a raster's values mean: their type, and each band's name, colour, scale and unit."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal

from ..grid.rounding import rounded

GREY, NO_COLOUR = gdal.GCI_GrayIndex, gdal.GCI_Undefined
VISIBLE = (gdal.GCI_RedBand, gdal.GCI_GreenBand, gdal.GCI_BlueBand)
Palette = tuple[tuple[int, ...], ...]
#: Metadata on one file's own statistics or storage, which would be untrue of a mosaic.
NOT_CARRIED = re.compile(
    "statistics_.*|_fillvalue|missing_value|scale_factor|add_offset|actual_range|_unsigned", re.I
)


class Meaning(Enum):
    """What a band's values are, which decides how they may be changed."""

    PICTURE = "a picture"
    MEASUREMENTS = "measurements"
    CLASSES = "classes"


def _text(value: str | bytes | None) -> str:
    """Replace bytes that are not UTF-8, which GDAL reads from a file but refuses to write."""
    raw = value if isinstance(value, bytes) else (value or "").encode("utf-8", "surrogateescape")
    return raw.decode("utf-8", "replace")


class Column(NamedTuple):
    name: str
    #: GDAL's numbers for its type and its use.
    kind: int
    use: int

    @property
    def holds_codes(self) -> bool:
        keyed = self.use in (gdal.GFU_MinMax, gdal.GFU_Min) or self.name.casefold() == "value"
        return keyed and self.kind != gdal.GFT_String

    @property
    def holds_counts(self) -> bool:
        return self.use == gdal.GFU_PixelCount or self.name.casefold() in ("count", "histogram")


class AttributeTable(NamedTuple):
    """A raster attribute table, without its pixel counts, which would be untrue of a mosaic."""

    #: The first holds the codes.
    columns: tuple[Column, ...]
    rows: tuple[tuple, ...]

    @classmethod
    def of(cls, table: Any) -> AttributeTable | None:
        readers = {gdal.GFT_Integer: table.GetValueAsInt, gdal.GFT_Real: table.GetValueAsDouble}
        rows = range(table.GetRowCount())
        cells: dict[Column, list] = {}
        for k in range(table.GetColumnCount()):
            column = Column(
                _text(table.GetNameOfCol(k)), table.GetTypeOfCol(k), table.GetUsageOfCol(k)
            )
            read = readers.get(column.kind, lambda *at: _text(table.GetValueAsString(*at)))
            if not column.holds_counts:
                cells[column] = [read(row, k) for row in rows]
        if not (cells and rows):
            return None
        if not any(column.holds_codes for column in cells):
            binned, first, step = table.GetLinearBinning()
            codes = [int(first + row * step) if binned else row for row in rows]
            cells[Column("Value", gdal.GFT_Integer, gdal.GFU_MinMax)] = codes
        columns = sorted(cells, key=lambda column: not column.holds_codes)
        return cls(tuple(columns), tuple(zip(*(cells[column] for column in columns))))

    @property
    def codes(self) -> list[float]:
        return [row[0] for row in self.rows]

    def name_in(self, row: tuple) -> str:
        return next((cell for cell in row if isinstance(cell, str)), "")

    def for_gdal(self) -> Any:
        table = gdal.RasterAttributeTable()
        for column in self.columns:
            table.CreateColumn(*column)
        table.SetRowCount(len(self.rows))
        writers = {int: table.SetValueAsInt, float: table.SetValueAsDouble}
        for number, row in enumerate(self.rows):
            for k, cell in enumerate(row):
                writers.get(type(cell), table.SetValueAsString)(number, k, cell)
        return table


def _carried(default: Any) -> Any:
    """A field that is only passed on to the result, and plays no part in comparing bands."""
    return field(default=default, compare=False, repr=False)


@dataclass(frozen=True)
class Band:
    name: str = ""
    colour: int = gdal.GCI_Undefined
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    #: None until it has been decided, which `scenes/values/meaning.py` does for a whole block.
    meaning: Meaning | None = None
    #: Each item's domain, key and value.
    metadata: tuple[tuple[str, str, str], ...] = _carried(())
    #: The name of each class, by its code.
    categories: tuple[str, ...] = _carried(())
    table: AttributeTable | None = _carried(None)

    @classmethod
    def of(cls, band: Any) -> Band:
        colour, table = band.GetColorInterpretation(), band.GetDefaultRAT()
        metadata = tuple(
            (domain, key, value)
            for domain in ("", "IMAGERY")
            for key, _, value in (
                _text(item).partition("=") for item in band.GetMetadata_List(domain) or ()
            )
            if not NOT_CARRIED.fullmatch(key)
        )
        return cls(
            _text(band.GetDescription()),
            gdal.GCI_Undefined if colour == gdal.GCI_AlphaBand else colour,
            band.GetScale() or 1.0,
            band.GetOffset() or 0.0,
            _text(band.GetUnitType()),
            metadata=metadata,
            categories=tuple(map(_text, band.GetCategoryNames() or ())),
            table=AttributeTable.of(table) if table else None,
        )

    @property
    def names_classes(self) -> bool:
        """Whether the file says that this band holds classes."""
        # A table of numbers alone may be just a histogram.
        worded = self.table and any(kind == gdal.GFT_String for _, kind, _ in self.table.columns)
        return bool(self.categories or worded or ("", "LAYER_TYPE", "thematic") in self.metadata)

    def apply_to(self, band: Any) -> None:
        band.SetDescription(self.name)
        if self.colour not in (gdal.GCI_Undefined, gdal.GCI_PaletteIndex):
            band.SetColorInterpretation(self.colour)
        if (self.scale, self.offset) != (1, 0):
            band.SetScale(self.scale)
            band.SetOffset(self.offset)
        if self.unit:
            band.SetUnitType(self.unit)
        for domain, key, value in self.metadata:
            band.SetMetadataItem(key, value, domain)
        if self.meaning is Meaning.CLASSES:
            if self.categories:
                band.SetCategoryNames(list(self.categories))
            if self.table:
                band.SetDefaultRAT(self.table.for_gdal())


@dataclass(frozen=True)
class Bands:
    """The data bands of a raster. An alpha band is not one of them."""

    dtype: np.dtype
    each: tuple[Band, ...]
    palette: Palette | None = None
    #: The header says that the values are class numbers, even if there is no palette.
    classes: bool = False
    #: How many bits of each whole number the files say they use, or 0 if they do not say.
    bits: int = 0
    #: In whole numbers, what stands for a band that is missing from a valid pixel, if one can be.
    gap: float | None = None
    #: The values that are taken as empty if the scan finds them to be fill.
    suspects: tuple[float, ...] = ()

    def __len__(self) -> int:
        return len(self.each)

    @cached_property
    def meanings(self) -> tuple[Meaning, ...]:
        """One for each band. Until they are decided, they are guessed from the type."""
        if self.classes or self.palette is not None:
            guess = Meaning.CLASSES
        else:
            imagery = len(self) > 1 or self.dtype in (np.uint8, np.uint16)
            guess = Meaning.PICTURE if imagery else Meaning.MEASUREMENTS
        return tuple(band.meaning or guess for band in self.each)

    def with_meanings(self, meanings: Sequence[Meaning]) -> Bands:
        each = (replace(band, meaning=meaning) for band, meaning in zip(self.each, meanings))
        return replace(self, each=tuple(each))

    def holding(self, meaning: Meaning) -> list[int]:
        """The indices of the bands with this meaning."""
        return [k for k, own in enumerate(self.meanings) if own is meaning]

    @property
    def categorical(self) -> bool:
        """Whether all bands hold classes, which are never balanced, blended or interpolated."""
        return set(self.meanings) == {Meaning.CLASSES}

    @property
    def imagery(self) -> bool:
        """Whether any band is a picture."""
        return Meaning.PICTURE in self.meanings

    @property
    def photo(self) -> bool:
        """Whether this is a picture made for the eye, in which black and white are colours."""
        coloured = set(VISIBLE) == {band.colour for band in self.each} and not any(
            band.name for band in self.each
        )
        return self.imagery and (self.dtype == np.uint8 or coloured)

    @property
    def bounded(self) -> list[int]:
        """The bands that resampling must keep within the range of the values around them.

        An overshoot makes a picture look sharper, but only unsigned types stop it at black.
        """
        free = (Meaning.CLASSES, Meaning.PICTURE if self.dtype.kind == "u" else None)
        return [k for k, meaning in enumerate(self.meanings) if meaning not in free]

    @property
    def highest(self) -> float:
        """The largest value that the bands may hold, which is where highlights clip."""
        if self.dtype.kind == "f":
            return np.inf
        return min(np.iinfo(self.dtype).max, 2 ** (self.bits or 64) - 1)

    @property
    def working_type(self) -> np.dtype:
        """The float type that holds these values."""
        return np.result_type(self.dtype, np.float32)

    @property
    def scaling(self) -> tuple[tuple[float, float], ...]:
        """Each band's scale and offset, to the precision that every format stores."""
        return tuple((float(f"{b.scale:.7g}"), float(f"{b.offset:.7g}")) for b in self.each)

    def converts(self, other: Bands) -> bool:
        """Whether values of `other` mean something else in these bands."""
        return self.scaling != other.scaling

    def convert(self, pixels: np.ndarray, other: Bands) -> np.ndarray:
        """Turn `other`'s palette indices into colours, or its scaled values into real ones."""
        if other.palette and len(other) != len(self):
            colours = np.array(other.palette, self.dtype)[:, :3].T
            return colours.take(pixels[0].astype(np.intp), 1, mode="clip")
        for plane, band in zip(pixels, other.each):
            plane[:] = plane.astype(float) * band.scale + band.offset
        return pixels

    def cast(self, values: np.ndarray) -> np.ndarray:
        """Round and clip to the bands' type; never wrap.

        Values with gaps are rounded too, but stay floats, so that the writer sees their NaNs.
        """
        if values.dtype == self.dtype or self.dtype.kind == "f":
            return values.astype(self.dtype, copy=False)
        if self.gap is None or values.dtype.kind != "f" or not np.isnan(values.min(initial=0)):
            return self._rounded(values)
        return np.where(np.isnan(values), values, self._rounded(np.nan_to_num(values)))

    def _rounded(self, values: np.ndarray) -> np.ndarray:
        whole = rounded(values, self.dtype)
        return np.minimum(whole, self.dtype.type(self.highest), out=whole) if self.bits else whole


RGB = Bands(np.dtype(np.uint8), tuple(Band(colour=colour) for colour in VISIBLE))
