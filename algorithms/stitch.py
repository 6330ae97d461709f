"""seamweave:stitch"""

from __future__ import annotations

from ..core.balance.solve import Balance
from ..core.files.outputs import Outputs, write_text
from ..core.register.stitching import Stitching, stitched
from ..core.runtime.job import Job
from ..core.seams.partition import SeamMethod
from ..core.seams.voronoi import Voronoi
from . import parameters as p
from .base import About
from .call import Call
from .mosaic import Mosaic

#: The mosaic's parameters that mean something before the photos have a place on the map.
SHARED = (
    *("BALANCE", "SEAM_METHOD", "BLEND", "BLEND_WIDTH", "OVERVIEWS", "FORMAT", "TILE_SIZE"),
    *("OUTPUT", "REGIONS", "SEAMLINES", "SOURCE_MAP", "PLACE_COUNT", "PLACES", "REPORT"),
)


class Stitch(Mosaic):
    about = About(
        id="stitch",
        title="Stitch photos",
        group="Mosaic",
        help="Joins overlapping photos that have no georeferencing, such as a drone flight or a "
        "facade, into one mosaic. It finds where each belongs by itself. If the photos have GPS "
        "positions, the mosaic is georeferenced.",
        tags="stitch,photos,drone,uav,facade,panorama,mosaic,gps,exif,align",
    )

    def define(self) -> list[p.Parameter]:
        return [
            p.rasters("INPUT", "Photos", "Overlapping photos of fairly flat ground, in any order."),
            p.flag(
                "PREVIEW",
                "Quick preview",
                "A mosaic at reduced size, for checking a flight on site. It has Voronoi seams and "
                "no TIN, and automatic balancing stops at gain and offset.",
                False,
            ),
            use_gps(),
            p.advanced(
                p.flag(
                    "TIN",
                    "Correct local distortion (TIN)",
                    "Bends the overlaps so that relief and lens distortion agree. Switch it off "
                    "to keep straight lines exactly straight.",
                    True,
                )
            ),
            *(parameter for parameter in super().define() if parameter.name() in SHARED),
            p.file_output(
                "TRANSFORMS",
                "Transforms",
                "Each photo's matrix to the mosaic's pixels, and why any photo was left out.",
                "JSON files (*.json)",
                False,
            ),
        ]

    def seam_method(self, call: Call) -> SeamMethod:
        return Voronoi() if call.flag("PREVIEW") else super().seam_method(call)

    def perform(self, call: Call, outputs: Outputs, job: Job) -> None:
        settings = Stitching(call.flag("PREVIEW"), call.flag("USE_GPS"), call.flag("TIN"))
        if settings.preview and call.choice("BALANCE") == Balance.AUTOMATIC:
            call.parameters = {**call.parameters, "BALANCE": Balance.GAIN_OFFSET.value}
        path = call.file_output("TRANSFORMS")
        draft = outputs.draft(path) if path else None
        if isinstance(mosaic := call.parameters.get("OUTPUT"), str) and "." in mosaic:
            outputs.check(mosaic)
        aligning, mosaicking = job.split(3, 2)
        scenes, transforms = stitched(call.rasters(), settings, aligning)
        if draft:
            write_text(draft, path, transforms)
        self.mosaic_of(scenes, call, outputs, mosaicking)


def use_gps() -> p.Parameter:
    help_text = (
        "Uses the photos' EXIF positions to choose pairs and to georeference the result. Switch "
        "it off for photos of a wall."
    )
    return p.flag("USE_GPS", "Use GPS positions", help_text, True)
