"""seamweave:seamreport"""

from __future__ import annotations

from ..core.blend.multiband import MultibandBlend
from . import mosaic_parameters as shared
from . import parameters as p
from .base import About
from .controls import avoid, pixel_parameters
from .mosaicking import AlongRegions
from .reading import reading_parameters


class SeamReport(AlongRegions):
    about = About(
        id="seamreport",
        title="Seam report",
        group="Quality",
        help="Ranks the places along the seams that most need a look, so that a large mosaic can "
        "be checked without viewing all of it. The page also maps the seams and compares colours.",
        tags="quality,check,report,seam,mismatch,qa",
    )

    def define(self) -> list[p.Parameter]:
        help_text = 'Polygons whose field "source" names each one\'s scene.'
        return [
            p.scenes(),
            p.features("REGIONS", "Regions", help_text, p.POLYGONS, optional=False),
            shared.balance(),
            p.advanced(shared.reference()),
            shared.blend_width(MultibandBlend.width),
            avoid(),
            *pixel_parameters(),
            *reading_parameters(),
            *shared.report(created=True),
            shared.seamlines(),
        ]
