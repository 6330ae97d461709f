"""The algorithm seamweave:tiepoints."""

from ..core.pipeline.recipes import recipe_of, scenes
from ..core.pipeline.tie_points import TieSearch, search_ties
from .bases.algorithm import Algorithm
from .bases.listing import About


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
    recipe = recipe_of(
        TieSearch(),
        search_ties,
        scenes("Scenes", "Georeferenced rasters, or plain photos, that overlap."),
    )
