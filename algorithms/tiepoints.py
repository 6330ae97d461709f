"""seamweave:tiepoints"""

from __future__ import annotations

from qgis.core import QgsProcessingParameterExtent

from ..core.files.outputs import Outputs
from ..core.register.tiepoints.layer import TiePoint
from ..core.register.tiepoints.survey import Survey, find_tie_points
from ..core.runtime.job import Job
from . import parameters as p
from .base import About, Algorithm
from .call import Call
from .matching import matching, matching_parameters
from .reading import extent, reading, reading_parameters


class TiePoints(Algorithm):
    about = About(
        id="tiepoints",
        title="Tie points",
        group="Registration",
        help="Finds the same points in overlapping scenes, to a fraction of a pixel. Use them to "
        "see how well scenes agree, or edit them and pass them to Tie point seams. Plain photos "
        "work too, with positions in pixels. After Shaker, Hasan and Elgendy.",
        tags="tie point,match,correlation,harris,corner,registration,facade",
    )

    def define(self) -> list[p.Parameter]:
        defaults = Survey()
        rare = [
            p.described(
                QgsProcessingParameterExtent("PATCH", "", None, True),
                "Patch",
                "Something that occurs once and that both scenes show, to give the coarse offset. "
                "For photos it is in pixels. If not set, a patch is chosen automatically.",
            ),
            p.raster(
                "PATCH_SCENE",
                "The patch's scene",
                "The scene that the patch was drawn on. For photos, the first by default.",
            ),
            p.number(
                "FOLLOWING",
                "Photos to try with each",
                "Each plain photo is tried with this many that follow it by name.",
                defaults.following,
                1,
                10_000,
            ),
        ]
        output = p.layer_output(
            "OUTPUT",
            "Tie points",
            "Each point's position in both scenes, its correlation and its figure of merit.",
            p.POINTS,
        )
        output.setFlags(output.flags() & ~p.Parameter.Flag.FlagOptional)
        return [
            p.rasters("INPUT", "Scenes", "Georeferenced rasters, or plain photos, that overlap."),
            *matching_parameters(defaults.matching.spacing, defaults.max_offset),
            *map(p.advanced, rare),
            *reading_parameters(),
            output,
        ]

    def perform(self, call: Call, outputs: Outputs, job: Job) -> None:
        survey = Survey(
            matching=matching(call),
            max_offset=call.integer("MAX_OFFSET"),
            following=call.integer("FOLLOWING"),
            patch=extent(call, "PATCH"),
            patch_scene=next((given.path for given in call.rasters("PATCH_SCENE")), ""),
        )
        crs, points = find_tie_points(call.rasters(), reading(call), survey, job)
        call.write_layer("OUTPUT", TiePoint, points, crs)
