"""How an algorithm appears in the Toolbox. This loads without scipy or shapely."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from qgis.core import QgsProcessingAlgorithm
from qgis.PyQt.QtGui import QIcon

from ..call import tr
from .manual import address_of

ICONS = Path(__file__).parents[2] / "icons"
PLUGIN_ICON = ICONS / "seamweave.svg"
#: The Toolbox sorts groups by their titles, and a newcomer should meet Seamless mosaic first.
GROUP_TITLES = {"Mosaic": "All in one"}


@dataclass(frozen=True)
class About:
    """In English; the texts are translated when shown. Give literals: `unavailable` reads them."""

    id: str
    title: str
    group: str
    help: str
    tags: str


class Listed(QgsProcessingAlgorithm):
    about: About

    def name(self) -> str:
        return self.about.id

    def displayName(self) -> str:
        return tr(self.about.title)

    def group(self) -> str:
        return tr(GROUP_TITLES.get(self.about.group, self.about.group))

    def groupId(self) -> str:
        return self.about.group.lower()

    def shortHelpString(self) -> str:
        return tr(self.about.help)

    def shortDescription(self) -> str:
        first, stop, _ = tr(self.about.help).partition(". ")
        return first + stop.strip()

    def helpUrl(self) -> str:
        return address_of(f"docs/algorithm-{self.about.id}.html")

    def tags(self) -> list[str]:
        return tr(self.about.tags).split(",")

    def svgIconPath(self) -> str:
        own = ICONS / f"{self.about.id}.svg"
        return str(own if own.exists() else PLUGIN_ICON)

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())
