"""seamweave:overlapmatrix"""

from __future__ import annotations

from ..core.files.outputs import Outputs
from ..core.pipeline.overlap_survey import Pair, survey_overlaps
from ..core.quality.layers import Region
from ..core.runtime.job import Job
from . import parameters as p
from .base import About, Algorithm
from .call import Call
from .reading import reading, reading_parameters


class OverlapMatrix(Algorithm):
    about = About(
        id="overlapmatrix",
        title="Overlap matrix",
        group="Overlap",
        help="Shows which scenes overlap, and by how much. It works from the pixels that hold "
        "data, not from the scenes' frames.",
        tags="overlap,footprint,coverage,matrix,index",
    )

    def define(self) -> list[p.Parameter]:
        return [
            p.scenes(),
            *reading_parameters(),
            p.layer_output("FOOTPRINTS", "Footprints", "Where each scene has data.", p.POLYGONS),
            p.layer_output(
                "PAIRS",
                "Overlapping pairs",
                "Each overlap's area, and its share of either scene, from 0 to 1.",
                p.TABLE,
            ),
            p.file_output(
                "MATRIX",
                "Overlap matrix",
                "A row and a column for each scene, with 1 where the two share a pixel.",
                "CSV files (*.csv)",
            ),
            p.raster_output(
                "LEVELS", "Overlap levels", "The number of scenes at each pixel.", created=True
            ),
        ]

    def perform(self, call: Call, outputs: Outputs, job: Job) -> None:
        matrix, levels = call.file_output("MATRIX"), call.raster_output("LEVELS")
        survey = survey_overlaps(call.rasters(), reading(call), matrix, levels, outputs, job)
        job.info(f"{len(survey.pairs)} pairs overlap, up to {survey.highest_level} scenes deep.")
        call.write_layer("FOOTPRINTS", Region, survey.footprints, survey.crs)
        call.write_layer("PAIRS", Pair, survey.pairs)
