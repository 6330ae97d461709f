"""The parameters and outputs that the algorithms which make a mosaic have in common."""

from __future__ import annotations

from ..core.pipeline.methods import MAX_BLEND_WIDTH
from ..core.pipeline.settings import Settings
from . import parameters as p
from .parameters import Parameter


def balance() -> Parameter:
    return p.choice(
        "BALANCE",
        "Colour balancing",
        "Automatic gives imagery the local correction, and leaves classes and elevation alone.",
        ["Automatic", "None", "Gain and offset per scene", "Gain, offset and local correction"],
    )


def reference() -> Parameter:
    help_text = "One of the scenes, or a coarser raster such as a satellite image, to match."
    return p.raster("REFERENCE", "Colour reference", help_text)


def blend_width(default: int | None) -> Parameter:
    help_text = "The pixels on each side of a seam that are blended; 0 is a hard cut."
    if default is None:
        help_text += " If not set, the blend's own default is used."
    return p.number("BLEND_WIDTH", "Blend width (pixels)", help_text, default, 0, MAX_BLEND_WIDTH)


def overviews() -> Parameter:
    return p.advanced(
        p.flag("OVERVIEWS", "Build overviews", "Pyramids make the map draw faster.", True)
    )


def format_parameters() -> list[Parameter]:
    formats = ["GeoTIFF", "Cloud Optimized GeoTIFF", "Tiles with a VRT"]
    format_help = (
        "Tiles go to a folder beside the VRT, and an interrupted run resumes from them. An output "
        "name that ends in .vrt also asks for tiles."
    )
    size_help = "The side of each file behind a VRT, rounded up to a multiple of 512."
    return [
        overviews(),
        p.advanced(p.choice("FORMAT", "Format", format_help, formats)),
        p.advanced(
            p.number(
                "TILE_SIZE", "Tile size (pixels)", size_help, Settings.tile_file_size, 512, 65_536
            )
        ),
    ]


def mosaic(optional: bool = False) -> Parameter:
    return p.raster_output("OUTPUT", "Mosaic", "A tiled, losslessly compressed GeoTIFF.", optional)


def source_map() -> Parameter:
    help_text = "A raster of each pixel's scene, numbered as in the regions' field \"scene\"."
    return p.raster_output("SOURCE_MAP", "Source map", help_text)


def seam_layers() -> list[Parameter]:
    help_text = "The area that each scene supplies. Edit these and run a blend to move a seam."
    return [p.layer_output("REGIONS", "Regions", help_text, p.POLYGONS), seamlines()]


def seamlines() -> Parameter:
    help_text = "One line for each stretch between two scenes, with its length and mismatch."
    return p.layer_output("SEAMLINES", "Seamlines", help_text, p.LINES)


def report(created: bool) -> list[Parameter]:
    return [
        p.advanced(p.number("PLACE_COUNT", "Places to list", "The most to list.", 50, 1, 10_000)),
        p.layer_output(
            "PLACES",
            "Places to check",
            "The worst places along the seams, ranked.",
            p.POINTS,
            created,
        ),
        p.file_output(
            "REPORT",
            "Report",
            "One page with a seam map, the worst places at 1:1, colour differences and settings.",
            "HTML files (*.html)",
            created,
        ),
    ]
