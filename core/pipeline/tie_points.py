"""Finding tie points as a job of its own, whose result is a layer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .. import options
from ..files.input import Input
from ..files.outputs import Outputs
from ..register.tiepoints.layer import TiePoint
from ..register.tiepoints.survey import Survey, TiePoints, find_tie_points
from ..runtime.job import Job
from ..scenes.reading import Reading


@dataclass(frozen=True)
class TieSearch:
    survey: Survey = Survey()
    reading: Reading = Reading()
    points: bool = options.layer_output(
        TiePoint,
        "Tie points",
        "Each point's position in both scenes, its correlation and its figure of merit.",
        keyword="output",
        required=True,
    )


def search_ties(inputs: Sequence[Input], settings: TieSearch, _: Outputs, job: Job) -> TiePoints:
    return find_tie_points(inputs, settings.reading, settings.survey, job)
