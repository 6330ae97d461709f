"""Telling the user what the scan has shown about the scenes' values."""

from __future__ import annotations

from collections.abc import Sequence

from ...runtime.job import Job
from ...runtime.text import listed
from ..scene import Scene


def review_values(scenes: Sequence[Scene], job: Job) -> None:
    if names := [scene.path for scene in scenes if scene.uses_nodata]:
        job.info(f"{listed(names)}: some pixels have the no-data value in only some bands.")
