"""What a run is asked to do, and what it gives back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from ..balance.solve import Balance
from ..blend.canvas import Blend
from ..blend.multiband import MultibandBlend
from ..controls.steering import Controls
from ..files.source import Input
from ..quality.layers import Place, Region, Seamline
from ..scenes.reading import Reading
from ..seams.graphcut.method import GraphCut
from ..seams.partition import SeamMethod


class Format(IntEnum):
    #: A GeoTIFF, or tiles if the name ends in .vrt.
    BY_NAME = 0
    COG = 1
    TILES = 2


@dataclass(frozen=True)
class Settings:
    reading: Reading = field(default_factory=Reading)
    controls: Controls = field(default_factory=Controls)
    seams: SeamMethod = field(default_factory=GraphCut)
    balance: Balance = Balance.AUTOMATIC
    reference: Input | None = None
    blend: Blend = field(default_factory=MultibandBlend)
    format: Format = Format.BY_NAME
    #: The side of each file of a tiled mosaic.
    tile_file_size: int = 4096
    overviews: bool = True
    #: The side of the output's tiles, a power of two. It has no effect on the pixels.
    tile_size: int = 512


@dataclass(frozen=True)
class Wanted:
    """The paths of the files to write, and which layers to return."""

    mosaic: str = ""
    source_map: str = ""
    regions: bool = False
    seamlines: bool = False
    #: How many of the worst places to return.
    places: int = 0
    report: str = ""
    #: The settings as the user gave them, for the report.
    described: Sequence[tuple[str, str]] = ()


@dataclass(frozen=True)
class Result:
    crs: str
    regions: list[Region]
    seamlines: list[Seamline]
    places: list[Place]
    #: The seam method's own table, if it has one.
    records: Sequence[Any]
