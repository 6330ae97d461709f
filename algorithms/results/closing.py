"""The few plain lines that end a mosaic's log: scenes used, what was decided, what to check."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ...core.runtime.job import Feedback
from ..call import tr

#: The core announces these decisions as "Topic: what was decided. How to override it."
TOPICS = ("Values: ", "Balancing: ")


class Listener:
    """Feedback that passes everything on, and notes the main decisions and the warnings."""

    def __init__(self, feedback: Feedback) -> None:
        self._feedback = feedback
        self.decisions: dict[str, str] = {}
        self.warnings = 0

    def setProgress(self, progress: float, /) -> None:
        self._feedback.setProgress(progress)

    def isCanceled(self) -> bool:
        return self._feedback.isCanceled()

    def pushInfo(self, info: str, /) -> None:
        for topic in filter(info.startswith, TOPICS):
            self.decisions.setdefault(topic, info.partition(". ")[0].rstrip(".") + ".")
        self._feedback.pushInfo(info)

    def pushWarning(self, warning: str, /) -> None:
        self.warnings += 1
        self._feedback.pushWarning(warning)


def closing_lines(values: dict[str, Any], result: Any, heard: Listener) -> Iterator[str]:
    given, used = len(values["scenes"]), len({region.source for region in result.regions})
    if used:
        yield tr("Scenes used: {used} of {given}.").format(used=used, given=given)
    else:
        # Which of them supply pixels is known only when the regions are traced.
        yield tr("Scenes given: {given}.").format(given=given)
    decided = list(heard.decisions.values())
    if result.seamlines:
        decided.append(tr("Seams: {count}.").format(count=len(result.seamlines)))
    if decided:
        yield " ".join([tr("Decided for you."), *decided])
    if project := values.get("project"):
        yield tr("Keep the folder {project} with the mosaic, to edit it.").format(project=project)
    checks = []
    if heard.warnings:
        checks.append(tr("Read the warnings above ({count}).").format(count=heard.warnings))
    if kept := sum(cloud.kept for cloud in result.clouds):
        checks.append(tr("Clouds that no scene could replace: {count}.").format(count=kept))
    if values.get("project"):
        checks.append(
            tr("Raster > Seamweave > Seam Editor shows the worst places, and fixes them.")
        )
    elif result.places:
        checks.append(tr("Look at the places to check, starting with number 1."))
    else:
        checks.append(tr("Look along the seams. Seam report finds the worst places for you."))
    yield " ".join([tr("To check:"), *checks])
