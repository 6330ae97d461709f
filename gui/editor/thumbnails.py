"""The scenes that cover a drawing, as thumbnails to pick from."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsGeometry
from qgis.PyQt.QtCore import QPointF, QSize, Qt, pyqtSignal
from qgis.PyQt.QtGui import QIcon, QPainter, QPen, QPixmap, QPolygonF
from qgis.PyQt.QtWidgets import QListView, QListWidget, QListWidgetItem

from ...algorithms.call import tr
from ...core.pipeline.project import Candidate
from .overlay import DRAWING

SIDE = 104
#: A share this near to all or nothing is not worth a remark.
NEARLY = 0.005


class Thumbnails(QListWidget):
    #: Each gives a `Candidate`. `pointed_at` gives None when the mouse leaves.
    picked = pyqtSignal(object)
    pointed_at = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self.scenes: list[Candidate] = []
        self.setViewMode(QListView.ViewMode.IconMode)
        self.setMovement(QListView.Movement.Static)
        self.setResizeMode(QListView.ResizeMode.Adjust)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.setIconSize(QSize(SIDE, SIDE))
        self.setGridSize(QSize(SIDE + 28, SIDE + 2 * self.fontMetrics().height() + 8))
        self.setMinimumHeight(self.gridSize().height() + 6)
        self.setMouseTracking(True)
        self.itemClicked.connect(self._pick)
        self.itemActivated.connect(self._pick)
        self.itemEntered.connect(lambda item: self.pointed_at.emit(self.scenes[self.row(item)]))
        self.viewportEntered.connect(lambda: self.pointed_at.emit(None))

    def offer(self, scenes: list[Candidate], area: QgsGeometry) -> None:
        self.clear()
        self.scenes = scenes
        for scene in scenes:
            item = QListWidgetItem(QIcon(_outlined(scene, area)), f"{scene.name}\n{_remark(scene)}")
            item.setToolTip(scene.source)
            item.setSizeHint(self.gridSize())
            self.addItem(item)

    def leaveEvent(self, event: Any) -> None:
        self.pointed_at.emit(None)
        super().leaveEvent(event)

    def _pick(self, item: QListWidgetItem | None) -> None:
        # Some desktops report one click both as a click and as an activation.
        if self.scenes and item is not None:
            scene, self.scenes = self.scenes[self.row(item)], []
            self.picked.emit(scene)


def _remark(scene: Candidate) -> str:
    if scene.share < 1 - NEARLY:
        return tr("covers {share:.0%}").format(share=scene.share)
    if scene.clear < 1 - NEARLY:
        return tr("{share:.0%} clear").format(share=scene.clear)
    if scene.used > 1 - NEARLY:
        return tr("in use")
    return tr("{share:.0%} in use").format(share=scene.used) if scene.used > NEARLY else ""


def _outlined(scene: Candidate, area: QgsGeometry) -> QPixmap:
    picture = QPixmap()
    picture.loadFromData(scene.thumbnail)
    west, south, east, north = scene.extent
    across, down = picture.width() / (east - west), picture.height() / (north - south)
    painter = QPainter(picture)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setPen(QPen(DRAWING, picture.width() / SIDE))
    for part in area.asGeometryCollection():
        ring = [QPointF((p.x() - west) * across, (north - p.y()) * down) for p in part.vertices()]
        painter.drawPolygon(QPolygonF(ring))
    painter.end()
    return picture
