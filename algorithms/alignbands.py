"""The algorithm seamweave:alignbands."""

from ..core.pipeline.band_stack import ALIGN_BANDS
from .bases.algorithm import Algorithm
from .bases.listing import About


class AlignBands(Algorithm):
    about = About(
        id="alignbands",
        title="Align bands",
        group="Registration",
        help="Lines up the bands of one exposure, such as those of a multi-lens drone camera, and "
        "stacks them in one file. One band stays as it is, and the others are bent to fit it, "
        "which removes colour fringes and false edges in indices such as NDVI. After Wang, Wu "
        "and Wang.",
        tags="band,align,stack,coregister,multispectral,multi-lens,tin,fringe,ndvi,registration",
    )
    recipe = ALIGN_BANDS
