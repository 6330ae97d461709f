"""One run of an algorithm, and translating the texts that it shows."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingContext
from qgis.PyQt.QtCore import QCoreApplication


def tr(text: str) -> str:
    return QCoreApplication.translate("Seamweave", text)


@dataclass
class Call:
    algorithm: QgsProcessingAlgorithm
    #: The values as QGIS passed them, and what the run gives back, by name.
    parameters: dict[str, Any]
    context: QgsProcessingContext
    results: dict[str, Any] = field(default_factory=dict)

    def is_set(self, name: str) -> bool:
        value = self.parameters.get(name)
        return not (value is None or (isinstance(value, (str, list)) and not value))

    def read(self, kind: str, name: str) -> Any:
        """Call one of QGIS's parameterAs... methods, such as "Int"."""
        return getattr(self.algorithm, f"parameterAs{kind}")(self.parameters, name, self.context)
