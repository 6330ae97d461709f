"""The algorithm seamweave:overlapmatrix."""

from ..core.pipeline.overlap_survey import Surveying, survey_overlaps
from ..core.pipeline.recipes import recipe_of
from .bases.algorithm import Algorithm
from .bases.listing import About


class OverlapMatrix(Algorithm):
    about = About(
        id="overlapmatrix",
        title="Overlap matrix",
        group="Overlap",
        help="Shows which scenes overlap, and by how much. It works from the pixels that hold "
        "data, not from the scenes' frames.",
        tags="overlap,footprint,coverage,matrix,index",
    )
    recipe = recipe_of(Surveying(), survey_overlaps)
