"""The parameters that say what a run may use. None of them changes the result."""

from __future__ import annotations

from contextlib import AbstractContextManager

from qgis.core import QgsProcessingParameterFile, QgsProcessingUtils

from ..core.runtime.job import LEAST_MEGABYTES, Feedback, Job, open_job
from . import parameters as p
from .call import Call


def resource_parameters(distributed: bool) -> list[p.Parameter]:
    folder = QgsProcessingParameterFile.Behavior.Folder
    parameters = [
        p.number(
            "THREADS", "Threads", "The number of worker threads; 0 is one per core.", 0, 0, 256
        ),
        p.number(
            "MEMORY",
            "Memory budget (MB)",
            f"The most that the run adds to QGIS's own memory, at least {LEAST_MEGABYTES}. Fewer "
            "threads work at once if need be. 0 sets no limit.",
            0,
            0,
            10_000_000,
        ),
        p.described(
            QgsProcessingParameterFile("TEMP_FOLDER", "", folder, optional=True),
            "Temporary folder",
            "Holds working copies during the run. If not set, Processing's own is used.",
        ),
    ]
    if distributed:
        help_text = (
            "The address of a Dask scheduler, such as tcp://head:8786. Its workers must see the "
            "scenes, the output and the temporary folder at the same paths."
        )
        parameters.append(p.text("SCHEDULER", "Dask scheduler", help_text))
    return [p.advanced(parameter) for parameter in parameters]


def job_for(call: Call, feedback: Feedback | None) -> AbstractContextManager[Job]:
    return open_job(
        feedback,
        call.integer("THREADS"),
        call.text("TEMP_FOLDER") or QgsProcessingUtils.tempFolder(),
        call.integer("MEMORY"),
        call.text("SCHEDULER").strip(),
    )
