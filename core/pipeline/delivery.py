"""The options that say what kind of file a raster is delivered as."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from .. import options
from ..blend.render import mosaic_nodata
from ..files.writer import RasterFormat
from ..runtime.job import Job
from ..scenes.block import Block


class Format(IntEnum):
    #: A GeoTIFF, or tiles if the name ends in .vrt.
    GEOTIFF = 0
    COG = 1
    TILES = 2


def overviews() -> Any:
    return options.flag(
        "Build overviews", "Pyramids make the map draw faster.", True, advanced=True
    )


@dataclass(frozen=True)
class Delivery:
    overviews: bool = overviews()
    format: Format = options.choice(
        "Format",
        "Tiles go to a folder beside the VRT, and an interrupted run resumes from them. An output "
        "name that ends in .vrt also asks for tiles.",
        options.members(Format, "GeoTIFF", "Cloud Optimized GeoTIFF", "Tiles with a VRT"),
        advanced=True,
    )
    tile_file_size: int = options.number(
        "Tile size (pixels)",
        "The side of each file behind a VRT, rounded up to a multiple of 512.",
        4096,
        (512, 65_536),
        keyword="tile_size",
        advanced=True,
    )

    def layout(self, block: Block, tile_size: int, job: Job) -> RasterFormat:
        """How a mosaic of this block is stored."""
        return RasterFormat(
            block.grid, block.bands, mosaic_nodata(block), tile_size, self.overviews
        )
