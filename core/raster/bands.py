"""What a raster's values mean, and the meaning that a set of rasters shares."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from osgeo import gdal

Palette = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Band:
    name: str = ""
    colour: int = gdal.GCI_Undefined
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""

    @classmethod
    def of(cls, band: Any) -> Band:
        return cls(
            band.GetDescription(),
            band.GetColorInterpretation(),
            band.GetScale() or 1.0,
            band.GetOffset() or 0.0,
            band.GetUnitType() or "",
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

    def __len__(self) -> int:
        return len(self.each)

    @property
    def categorical(self) -> bool:
        """Class numbers must never be balanced, blended or interpolated."""
        return self.palette is not None

    @property
    def imagery(self) -> bool:
        """False for classes, and for single bands that are probably measurements."""
        return not self.categorical and (len(self) > 1 or self.dtype in (np.uint8, np.uint16))

    @property
    def working_type(self) -> np.dtype:
        """The float type that holds these values."""
        return np.result_type(self.dtype, np.float32)

    def cast(self, values: np.ndarray) -> np.ndarray:
        """Round and clip to the bands' type; never wrap."""
        if values.dtype == self.dtype or self.dtype.kind == "f":
            return values.astype(self.dtype, copy=False)
        limits = np.iinfo(self.dtype)
        rounded = np.rint(values)
        return np.clip(rounded, limits.min, limits.max, out=rounded).astype(self.dtype)
