"""The algorithm seamweave:seamreport."""

from ..core.controls.preference import Choosing, Prefer
from ..core.pipeline.delivery import Delivery
from .bases.listing import About
from .bases.mosaicking import OneMethod


class SeamReport(OneMethod):
    about = About(
        id="seamreport",
        title="Seam report",
        group="Quality",
        help="Ranks the places along the seams that most need a look, so that a large mosaic can "
        "be checked without viewing all of it. The page also maps the seams and compares colours.",
        tags="quality,check,report,seam,mismatch,qa",
    )
    recipe = (
        OneMethod.recipe.without("surface", "surface_height", "force", "prefer", Delivery())
        .without("output", "regions", "source_map", "table")
        .changed("along", required=True)
        .changed("places", created=True)
        .changed("report", created=True)
    )
    choosing = Choosing(Prefer.NO_PREFERENCE)
