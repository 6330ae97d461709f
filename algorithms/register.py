"""The algorithm seamweave:register."""

from ..core.pipeline.recipes import REGISTER
from .bases.copying import Copying
from .bases.listing import About


class Register(Copying):
    about = About(
        id="register",
        title="Register scenes",
        group="Registration",
        help="Writes copies of roughly georeferenced scenes that line up with each other. It finds "
        "tie points in every overlap and adjusts all scenes together.",
        tags="register,coregister,align,georeference,tin,block adjustment,shift",
    )
    recipe = REGISTER.changed("output_folder", label="Registered scenes")
