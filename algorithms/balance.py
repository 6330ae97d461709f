"""The algorithm seamweave:balance."""

from ..core.pipeline.recipes import BALANCE
from .bases.copying import Copying
from .bases.listing import About


class BalanceColour(Copying):
    about = About(
        id="balance",
        title="Balance colour",
        group="Colour",
        help="Writes copies of the scenes whose brightness and colour agree where they overlap. "
        "All scenes are solved together, and clouds and moved objects are ignored.",
        tags="colour,color,balance,radiometric,normalise,harmonise,vignetting,dodging",
    )
    recipe = BALANCE.changed("output_folder", label="Balanced scenes")
