"""The algorithms that run the mosaic pipeline: the one-step mosaic, seam methods and blends."""

from __future__ import annotations

from ..core.balance.solve import Balance
from ..core.blend.canvas import Blend
from ..core.blend.multiband import MultibandBlend
from ..core.job import Job
from ..core.layers import Region, Seamline
from ..core.outputs import Outputs
from ..core.pipeline import Result, Settings, Wanted, make_mosaic
from ..core.raster.source import Input
from ..core.seams.given import GivenRegions
from ..core.seams.partition import SeamMethod
from ..core.seams.voronoi import Voronoi
from . import parameters as p
from .base import Algorithm
from .call import Call
from .parameters import Parameter
from .reading import reading, reading_parameters

MAX_BLEND_WIDTH = 1024


class Mosaicking(Algorithm):
    """A subclass says which seam method and which blend a call asks for."""

    def seam_method(self, call: Call) -> SeamMethod:
        raise NotImplementedError

    def blend(self, call: Call) -> Blend:
        return MultibandBlend(call.integer("BLEND_WIDTH"))

    def perform(self, call: Call, outputs: Outputs, job: Job) -> None:
        self.mosaic_of(call.rasters(), call, outputs, job)

    def mosaic_of(self, inputs: list[Input], call: Call, outputs: Outputs, job: Job) -> Result:
        settings = Settings(
            reading=reading(call),
            seams=self.seam_method(call),
            balance=Balance(call.choice("BALANCE")),
            blend=self.blend(call),
            overviews=call.flag("OVERVIEWS"),
        )
        wanted = Wanted(
            mosaic=call.raster_output("OUTPUT"),
            source_map=call.raster_output("SOURCE_MAP"),
            regions=call.wants_layer("REGIONS"),
            seamlines=call.wants_layer("SEAMLINES"),
        )
        result = make_mosaic(inputs, settings, wanted, outputs, job)
        call.write_layer("REGIONS", Region, result.regions, result.crs)
        call.write_layer("SEAMLINES", Seamline, result.seamlines, result.crs)
        return result


class SeamAlgorithm(Mosaicking):
    """One seam method. It writes the seam layers, and the mosaic if that is asked for."""

    def method_parameters(self) -> list[Parameter]:
        return []

    def define(self) -> list[Parameter]:
        return [
            p.scenes(),
            *self.method_parameters(),
            balance(),
            blend_width(MultibandBlend.width),
            overviews(),
            *reading_parameters(),
            *seam_layers(),
            mosaic(optional=True),
            source_map(),
        ]


class BlendAlgorithm(Mosaicking):
    """One blend, along the regions that the user gives."""

    default_width: int
    #: Used, and described by `without_regions`, when no regions are given.
    default_seams: SeamMethod = Voronoi()
    without_regions = "Voronoi seams are used"

    def blend_parameters(self) -> list[Parameter]:
        return []

    def define(self) -> list[Parameter]:
        regions_help = (
            'Polygons whose field "source" names each one\'s scene, from a seam algorithm or '
            "edited by hand. Gaps and overlaps are mended. "
            f"Without them, {self.without_regions}."
        )
        return [
            p.scenes(),
            p.features("REGIONS", "Regions", regions_help, p.POLYGONS),
            balance(),
            blend_width(self.default_width),
            *self.blend_parameters(),
            overviews(),
            *reading_parameters(),
            mosaic(),
            source_map(),
        ]

    def seam_method(self, call: Call) -> SeamMethod:
        regions = call.polygons("REGIONS", with_sources=True)
        return GivenRegions(regions) if regions else self.default_seams


def balance() -> Parameter:
    return p.choice(
        "BALANCE",
        "Colour balancing",
        "Automatic gives imagery the local correction, and leaves classes and elevation alone.",
        ["Automatic", "None", "Gain and offset per scene", "Gain, offset and local correction"],
    )


def blend_width(default: int | None) -> Parameter:
    help_text = "The pixels on each side of a seam that are blended; 0 is a hard cut."
    if default is None:
        help_text += " If not set, the blend's own default is used."
    return p.number("BLEND_WIDTH", "Blend width (pixels)", help_text, default, 0, MAX_BLEND_WIDTH)


def overviews() -> Parameter:
    return p.advanced(
        p.flag("OVERVIEWS", "Build overviews", "Pyramids make the map draw faster.", True)
    )


def mosaic(optional: bool = False) -> Parameter:
    return p.raster_output("OUTPUT", "Mosaic", "A tiled, losslessly compressed GeoTIFF.", optional)


def source_map() -> Parameter:
    help_text = "A raster of each pixel's scene, numbered as in the regions' field \"scene\"."
    return p.raster_output("SOURCE_MAP", "Source map", help_text)


def seam_layers() -> list[Parameter]:
    return [
        p.layer_output(
            "REGIONS",
            "Regions",
            "The area that each scene supplies. Edit these and run a blend to move a seam.",
            p.POLYGONS,
        ),
        p.layer_output(
            "SEAMLINES",
            "Seamlines",
            "One line for each stretch between two scenes, with its length and mismatch.",
            p.LINES,
        ),
    ]
