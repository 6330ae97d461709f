"""seamweave:balance"""

from __future__ import annotations

from typing import Any

from ..core.balance.differences import Difference
from ..core.files.outputs import Outputs
from ..core.pipeline.balanced_copies import write_balanced
from ..core.runtime.job import Job
from . import mosaic_parameters as shared
from . import parameters as p
from .base import About, Algorithm
from .call import Call
from .controls import mask_parameters
from .mosaicking import common_settings
from .reading import reading_parameters
from .results.folder import folder_outputs, output_folder, return_layers


class BalanceColour(Algorithm):
    about = About(
        id="balance",
        title="Balance colour",
        group="Colour",
        help="Writes copies of the scenes whose brightness and colour agree where they overlap. "
        "All scenes are solved together, and clouds and moved objects are ignored.",
        tags="colour,color,balance,radiometric,normalise,harmonise,vignetting,dodging",
    )

    def define(self) -> list[Any]:
        return [
            p.scenes(),
            shared.balance(),
            shared.reference(),
            *mask_parameters(),
            shared.overviews(),
            *reading_parameters(),
            *folder_outputs("Balanced scenes"),
            p.layer_output(
                "DIFFERENCES",
                "Overlap differences",
                "Each overlap's root mean square difference in colour, before and after.",
                p.TABLE,
            ),
        ]

    def perform(self, call: Call, outputs: Outputs, job: Job) -> None:
        settings, folder = common_settings(call), output_folder(call)
        paths, differences = write_balanced(call.rasters(), settings, folder, outputs, job)
        return_layers(call, paths)
        call.write_layer("DIFFERENCES", Difference, differences)
