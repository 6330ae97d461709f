"""What a raster's values mean: their type, and each band's name, colour, scale and unit."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
from osgeo import gdal

from ..grid.rounding import rounded

GREY, NO_COLOUR = gdal.GCI_GrayIndex, gdal.GCI_Undefined
Palette = tuple[tuple[int, ...], ...]


class Meaning(Enum):
    """What a band's values are, which decides how they may be changed."""

    PICTURE = "a picture"
    MEASUREMENTS = "measurements"
    CLASSES = "classes"


def _text(value: str | bytes | None) -> str:
    """Replace bytes that are not UTF-8, which GDAL reads from a file but refuses to write."""
    raw = value if isinstance(value, bytes) else (value or "").encode("utf-8", "surrogateescape")
    return raw.decode("utf-8", "replace")


@dataclass(frozen=True)
class Band:
    name: str = ""
    colour: int = gdal.GCI_Undefined
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""

    @classmethod
    def of(cls, band: Any) -> Band:
        colour = band.GetColorInterpretation()
        return cls(
            _text(band.GetDescription()),
            gdal.GCI_Undefined if colour == gdal.GCI_AlphaBand else colour,
            band.GetScale() or 1.0,
            band.GetOffset() or 0.0,
            _text(band.GetUnitType()),
        )

    def apply_to(self, band: Any) -> None:
        band.SetDescription(self.name)
        if self.colour not in (gdal.GCI_Undefined, gdal.GCI_PaletteIndex):
            band.SetColorInterpretation(self.colour)
        if (self.scale, self.offset) != (1, 0):
            band.SetScale(self.scale)
            band.SetOffset(self.offset)
        if self.unit:
            band.SetUnitType(self.unit)


@dataclass(frozen=True)
class Bands:
    """The data bands of a raster. An alpha band is not one of them."""

    dtype: np.dtype
    each: tuple[Band, ...]
    palette: Palette | None = None
    #: The values are class numbers, even if there is no palette.
    classes: bool = False
    #: How many bits of each whole number the files say they use, or 0 if they do not say.
    bits: int = 0

    def __len__(self) -> int:
        return len(self.each)

    @property
    def categorical(self) -> bool:
        """Class numbers must never be balanced, blended or interpolated."""
        return self.classes or self.palette is not None

    @property
    def imagery(self) -> bool:
        """False for classes, and for single bands that are probably measurements."""
        return not self.categorical and (len(self) > 1 or self.dtype in (np.uint8, np.uint16))

    @property
    def meanings(self) -> tuple[Meaning, ...]:
        """One for each band."""
        other = Meaning.CLASSES if self.categorical else Meaning.MEASUREMENTS
        return (Meaning.PICTURE if self.imagery else other,) * len(self)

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
        """Round and clip to the bands' type; never wrap."""
        if values.dtype == self.dtype or self.dtype.kind == "f":
            return values.astype(self.dtype, copy=False)
        return rounded(values, self.dtype)


RGB = Bands(
    np.dtype(np.uint8),
    tuple(Band(colour=c) for c in (gdal.GCI_RedBand, gdal.GCI_GreenBand, gdal.GCI_BlueBand)),
)
