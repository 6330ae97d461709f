"""Stand-ins that keep the algorithms listed, and say what to install, if a package is missing."""

from __future__ import annotations

import ast
import html
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingException

from .listing import About, Listed


class Unavailable(Listed):
    def __init__(self, about: About, reason: str) -> None:
        super().__init__()
        self.about, self._reason = about, reason

    def createInstance(self) -> Unavailable:
        return Unavailable(self.about, self._reason)

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None: ...

    def shortHelpString(self) -> str:
        return f"{html.escape(self._reason, False)}\n{super().shortHelpString()}"

    def canExecute(self) -> tuple[bool, str]:
        # QGIS shows this as HTML.
        return False, html.escape(self._reason, False).replace("\n", "<br>")

    def processAlgorithm(self, *_: Any) -> dict[str, Any]:
        raise QgsProcessingException(self._reason)


def stand_ins(reason: str) -> Iterator[Unavailable]:
    """The algorithms' modules cannot be imported, so each `About` is read from the source."""
    for module in sorted(Path(__file__).parents[1].glob("*.py")):
        for node in ast.walk(ast.parse(module.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "About":
                texts = {str(word.arg): ast.literal_eval(word.value) for word in node.keywords}
                yield Unavailable(About(**texts), reason)
