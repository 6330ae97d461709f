"""seamweave:register"""

from __future__ import annotations

from typing import Any

from ..core.files.outputs import Outputs
from ..core.files.source import Input
from ..core.pipeline.aligned_copies import write_aligned
from ..core.register.adjustment.solver import Model
from ..core.register.registration import Registration, Residual, registered
from ..core.runtime.job import Job
from . import mosaic_parameters as shared
from . import parameters as p
from .base import About, Algorithm
from .call import Call
from .reading import reading, reading_parameters
from .results.folder import folder_outputs, output_folder, return_layers

MODELS = ["Shift", "Affine", "Projective", "Projective and TIN"]
MODEL_HELP = (
    "A shift or an affine map suits satellite scenes. Projective suits photos, and the TIN also "
    "bends the overlaps until relief agrees."
)
REFERENCE_HELP = (
    "Stays where it is, and the scenes move to it: one of them, or another raster with the same "
    "bands. If not set, all scenes move as little as they can."
)


class Register(Algorithm):
    about = About(
        id="register",
        title="Register scenes",
        group="Registration",
        help="Writes copies of roughly georeferenced scenes that line up with each other. It finds "
        "tie points in every overlap and adjusts all scenes together.",
        tags="register,coregister,align,georeference,tin,block adjustment,shift",
    )

    def define(self) -> list[Any]:
        offset_help = (
            "Matches that lie farther apart are refused. If not set, about half a scene is allowed."
        )
        return [
            p.scenes(),
            p.choice("MODEL", "Model", MODEL_HELP, MODELS, Model.PROJECTIVE_AND_TIN.value),
            p.raster("REFERENCE", "Reference scene", REFERENCE_HELP),
            p.advanced(
                p.number("MAX_OFFSET", "Largest offset (pixels)", offset_help, None, 1, 10_000)
            ),
            shared.overviews(),
            *(parameter for parameter in reading_parameters() if parameter.name() != "EXTENT"),
            *folder_outputs("Registered scenes"),
            p.layer_output(
                "RESIDUALS",
                "Residuals",
                "Each pair's median distance between tie points in pixels, before and after.",
                p.TABLE,
            ),
        ]

    def perform(self, call: Call, outputs: Outputs, job: Job) -> None:
        settings = Registration(
            Model(call.choice("MODEL")),
            next(iter(call.rasters("REFERENCE")), None),
            call.integer("MAX_OFFSET") if call.is_set("MAX_OFFSET") else 0,
        )
        folder, overviews = output_folder(call), call.flag("OVERVIEWS")
        paths, residuals = write_aligned(
            call.rasters(), reading(call), settings, folder, overviews, outputs, job
        )
        return_layers(call, paths)
        call.write_layer("RESIDUALS", Residual, residuals)


def register_options() -> list[p.Parameter]:
    """Registration as an option of another algorithm."""
    help_text = f"Aligns roughly georeferenced scenes first. {MODEL_HELP}"
    return [
        p.choice("REGISTER", "Register the scenes", help_text, ["No", *MODELS]),
        p.advanced(p.raster("REGISTER_TO", "Scene to register to", REFERENCE_HELP)),
    ]


def registered_inputs(call: Call, job: Job) -> tuple[list[Input], Job]:
    """The scenes, aligned if `register_options` ask for that, and the rest of the job."""
    if not call.choice("REGISTER"):
        return call.rasters(), job
    reference = next(iter(call.rasters("REGISTER_TO")), None)
    settings = Registration(Model(call.choice("REGISTER") - 1), reference)
    aligning, rest = job.split(2, 1)
    return registered(call.rasters(), reading(call), settings, aligning), rest
