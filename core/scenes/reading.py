"""The user's say in how inputs are read and put on one grid."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Extent:
    """A rectangle on the map. An empty `crs` means that of the mosaic."""

    west: float
    south: float
    east: float
    north: float
    crs: str = ""


@dataclass(frozen=True)
class Reading:
    #: GDAL's name for the kernel that scenes off the grid are resampled with.
    resampling: str = "cubic"
    #: The grid. Whatever is left empty is taken from the scenes.
    crs: str = ""
    pixel_size: float = 0.0
    extent: Extent | None = None
    find_collars: bool = True
    #: One value, or one for each band. If empty, black and white collars are recognised by shape.
    collar_colour: tuple[float, ...] = ()
    #: Keep a band that is tagged as alpha.
    alpha_is_data: bool = False
    #: The values are class numbers, although the files do not say so.
    classes: bool = False
