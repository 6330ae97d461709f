"""The user's say in how inputs are read and put on one grid."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    #: GDAL's name for the kernel that scenes off the grid are resampled with.
    resampling: str = "cubic"
