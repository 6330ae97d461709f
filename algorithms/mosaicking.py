"""The algorithms that run the mosaic pipeline: the one-step mosaic, seam methods and blends."""

from __future__ import annotations

from dataclasses import replace

from qgis.core import QgsProcessing, QgsProcessingOutputLayerDefinition, QgsProcessingUtils

from ..core.balance.solve import Balance
from ..core.blend.canvas import Blend
from ..core.blend.multiband import MultibandBlend
from ..core.files.outputs import Outputs
from ..core.files.source import Input
from ..core.pipeline.mosaic import make_mosaic
from ..core.pipeline.settings import Format, Result, Settings, Wanted
from ..core.quality.layers import Place, Region, Seamline
from ..core.runtime.job import Job
from ..core.seams.given import GivenRegions
from ..core.seams.partition import SeamMethod
from ..core.seams.voronoi import Voronoi
from . import mosaic_parameters as shared
from . import parameters as p
from .base import Algorithm
from .call import Call
from .controls import controls, force, obstacle_parameters, pixel_parameters
from .described import described_settings
from .parameters import Parameter
from .reading import reading, reading_parameters


class Mosaicking(Algorithm):
    """A subclass says which seam method and which blend a call asks for."""

    distributed = True

    def seam_method(self, call: Call) -> SeamMethod:
        raise NotImplementedError

    def blend(self, call: Call) -> Blend:
        return MultibandBlend(call.integer("BLEND_WIDTH"))

    def perform(self, call: Call, outputs: Outputs, job: Job) -> None:
        self.mosaic_of(call.rasters(), call, outputs, job)

    def mosaic_of(self, inputs: list[Input], call: Call, outputs: Outputs, job: Job) -> Result:
        settings = replace(
            common_settings(call), seams=self.seam_method(call), blend=self.blend(call)
        )
        report_path = call.file_output("REPORT")
        wanted = Wanted(
            mosaic=_mosaic_path(call),
            source_map=call.raster_output("SOURCE_MAP"),
            regions=call.wants_layer("REGIONS"),
            seamlines=call.wants_layer("SEAMLINES"),
            places=call.integer("PLACE_COUNT") if call.wants_layer("PLACES") else 0,
            report=report_path,
            described=described_settings(call) if report_path else (),
        )
        result = make_mosaic(inputs, settings, wanted, outputs, job)
        call.write_layer("REGIONS", Region, result.regions, result.crs)
        call.write_layer("SEAMLINES", Seamline, result.seamlines, result.crs)
        call.write_layer("PLACES", Place, result.places, result.crs)
        return result


def _mosaic_path(call: Call) -> str:
    if call.choice("FORMAT") == Format.TILES and call.is_set("OUTPUT"):
        destination = call.parameters["OUTPUT"]
        chosen = destination.sink.staticValue() if hasattr(destination, "sink") else destination
        if chosen == QgsProcessing.TEMPORARY_OUTPUT:
            # Processing would name it .tif.
            named = QgsProcessingUtils.generateTempFilename("OUTPUT.vrt")
            if hasattr(destination, "sink"):
                named = QgsProcessingOutputLayerDefinition(named, destination.destinationProject)
            call.parameters = {**call.parameters, "OUTPUT": named}
    return call.raster_output("OUTPUT")


def common_settings(call: Call) -> Settings:
    return Settings(
        reading=reading(call),
        controls=controls(call),
        balance=Balance(call.choice("BALANCE")),
        reference=next(iter(call.rasters("REFERENCE")), None),
        format=Format(call.choice("FORMAT")),
        tile_file_size=call.integer("TILE_SIZE") or Settings.tile_file_size,
        overviews=call.flag("OVERVIEWS"),
    )


class SeamAlgorithm(Mosaicking):
    """One seam method. It writes the seam layers, and the mosaic if that is asked for."""

    def method_parameters(self) -> list[Parameter]:
        return []

    def define(self) -> list[Parameter]:
        return [
            p.scenes(),
            *self.method_parameters(),
            shared.balance(),
            p.advanced(shared.reference()),
            shared.blend_width(MultibandBlend.width),
            *obstacle_parameters(),
            force(),
            *pixel_parameters(),
            *shared.format_parameters(),
            *reading_parameters(),
            *shared.seam_layers(),
            shared.mosaic(optional=True),
            shared.source_map(),
        ]


class AlongRegions(Mosaicking):
    """An algorithm whose seams are those of the regions that the user gives."""

    #: For a call that gives no regions.
    default_seams: SeamMethod = Voronoi()

    def seam_method(self, call: Call) -> SeamMethod:
        regions = call.polygons("REGIONS", with_sources=True)
        return GivenRegions(regions) if regions else self.default_seams


class BlendAlgorithm(AlongRegions):
    """One blend, along the regions that the user gives."""

    default_width: int
    without_regions = "Voronoi seams are used"

    def perform(self, call: Call, outputs: Outputs, job: Job) -> None:
        if not call.is_set("REGIONS"):
            job.info(f"No regions were given, so {self.without_regions}.")
        super().perform(call, outputs, job)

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
            shared.balance(),
            p.advanced(shared.reference()),
            shared.blend_width(self.default_width),
            *self.blend_parameters(),
            *pixel_parameters(),
            *shared.format_parameters(),
            *reading_parameters(),
            shared.mosaic(),
            shared.source_map(),
        ]
