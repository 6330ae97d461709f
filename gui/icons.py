"""Icons by name."""

from qgis.core import QgsApplication
from qgis.PyQt.QtGui import QIcon

from ..algorithms.bases.listing import ICONS


def own_icon(name: str) -> QIcon:
    return QIcon(str(ICONS / f"{name}.svg"))


def qgis_icon(name: str) -> QIcon:
    return QgsApplication.getThemeIcon(f"/{name}.svg")
