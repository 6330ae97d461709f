"""The algorithm seamweave:multibandblend."""

from ..core.blend.multiband import MultibandBlend
from ..core.controls.preference import Choosing, Prefer
from .bases.listing import About
from .bases.mosaicking import BlendAlgorithm


class MultibandBlendAlgorithm(BlendAlgorithm):
    about = About(
        id="multibandblend",
        title="Multiband blend",
        group="Blending",
        help="Blends brightness over the whole width and detail over a few pixels, so that neither "
        "a step nor a ghost shows. With unedited regions it reproduces Seamless mosaic exactly.",
        tags="blend,multiband,pyramid,mosaic",
    )
    blend = MultibandBlend()
    choosing = Choosing(Prefer.NO_PREFERENCE)
