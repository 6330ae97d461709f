"""seamweave:flightcoverage"""

from __future__ import annotations

from ..core.files.outputs import Outputs
from ..core.quality.coverage import Frame, Gap, Limits, Retake
from ..core.quality.flight import check_flight
from ..core.runtime.job import Job
from . import parameters as p
from .base import About, Algorithm
from .call import Call
from .stitch import use_gps


class FlightCoverage(Algorithm):
    about = About(
        id="flightcoverage",
        title="Check flight coverage",
        group="Overlap",
        help="Shows where a flight has gaps, too little overlap or too much rotation, and where to "
        "fly again. It takes photos straight from the aircraft, or georeferenced scenes.",
        tags="flight,coverage,gap,overlap,endlap,sidelap,crab,drone,uav,check",
    )

    def define(self) -> list[p.Parameter]:
        return [
            p.rasters("INPUT", "Photos or scenes", "All the frames of one flight, in any order."),
            p.number(
                "MIN_FORWARD",
                "Least forward overlap (%)",
                "Between one frame and the next in its strip.",
                Limits.forward,
                0.0,
                95,
            ),
            p.number(
                "MIN_SIDE",
                "Least side overlap (%)",
                "Between adjacent strips.",
                Limits.side,
                0.0,
                95,
            ),
            p.number(
                "MAX_ROTATION",
                "Most rotation (degrees)",
                "Between a frame's edge and the direction of its strip.",
                Limits.rotation,
                0.0,
                45,
            ),
            p.features(
                "AREA",
                "Area to cover",
                "Whatever is bare inside these polygons is a gap. Without them, frames that are "
                "missing from the end of a strip go unnoticed.",
                p.POLYGONS,
            ),
            p.advanced(use_gps()),
            p.layer_output(
                "FOOTPRINTS",
                "Footprints",
                "Each frame with its strip, overlaps and rotation, and whether to fly it again.",
                p.POLYGONS,
            ),
            p.layer_output("GAPS", "Gaps", "The ground that no frame shows.", p.POLYGONS),
            p.layer_output("RETAKES", "Retakes", "Where to take more photos, and why.", p.POINTS),
        ]

    def perform(self, call: Call, outputs: Outputs, job: Job) -> None:
        limits = Limits(*map(call.number, ("MIN_FORWARD", "MIN_SIDE", "MAX_ROTATION")))
        area, gps = call.polygons("AREA"), call.flag("USE_GPS")
        coverage, crs = check_flight(call.rasters(), limits, area, gps, job)
        call.write_layer("FOOTPRINTS", Frame, coverage.frames, crs)
        call.write_layer("GAPS", Gap, coverage.gaps, crs)
        call.write_layer("RETAKES", Retake, coverage.retakes, crs)
