"""What the editor draws over the map. None of it is a layer, so nothing is left in the project."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from qgis.core import (
    Qgis,
    QgsCoordinateTransform,
    QgsCsException,
    QgsGeometry,
    QgsPointXY,
    QgsProject,
    QgsRectangle,
    QgsWkbTypes,
)
from qgis.gui import QgsMapCanvas, QgsMapCanvasItem, QgsRubberBand
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPen, QPolygonF, QTransform

from ...core.pipeline.project import Candidate, ListedPlace
from .edits import geometry_of
from .session import Session

SEAM, DRAWING, PLACE = QColor("#ffe119"), QColor("#00e5ff"), QColor("#f03b20")
CASING = QColor(0, 0, 0, 130)
TO_MAP, TO_MOSAIC = Qgis.TransformDirection.Forward, Qgis.TransformDirection.Reverse
#: A place is shown with this many pixels of the screen to one of the mosaic.
ZOOM = 2


class Overlay(QObject):
    """It takes all shapes in the mosaic's CRS, whatever the map's is."""

    def __init__(self, canvas: QgsMapCanvas, session: Session) -> None:
        super().__init__(session)
        self.canvas, self._session = canvas, session
        self.seams: list[QgsGeometry] = []
        self.picture = _Picture(self)
        self.seam_band, self.drawing_band = _band(canvas, SEAM, 2), _band(canvas, DRAWING, 2)
        self._ring = _band(canvas, PLACE, 2)
        self._ring.setIcon(QgsRubberBand.IconType.ICON_CIRCLE)
        self._ring.setIconSize(44)
        self._drawing, self._place = QgsGeometry(), QgsGeometry()
        self._shows_seams = True
        #: The seams without the steps that are too small to see, by the size of those.
        self._simplified: dict[float, list[QgsGeometry]] = {}
        session.changed.connect(self._read_seams)
        canvas.extentsChanged.connect(self._draw)
        canvas.destinationCrsChanged.connect(self._draw)

    def remove(self) -> None:
        self.canvas.extentsChanged.disconnect(self._draw)
        self.canvas.destinationCrsChanged.disconnect(self._draw)
        for item in (self.picture, self.seam_band, self.drawing_band, self._ring):
            sip.delete(item)

    def show_seams(self, is_shown: bool) -> None:
        self._shows_seams = is_shown
        self._draw()

    def show_drawing(self, shape: QgsGeometry | None) -> None:
        self._drawing = shape or QgsGeometry()
        self._set(self.drawing_band, self._drawing)

    def show_place(self, place: ListedPlace | None) -> None:
        self._place = QgsGeometry.fromPointXY(QgsPointXY(*place[:2])) if place else QgsGeometry()
        self._set(self._ring, self._place)

    def zoom_to(self, place: ListedPlace) -> None:
        """So that the mosaic's pixels can be seen, unless the user has zoomed in farther."""
        centre, beside = (
            self._moved(QgsPointXY(place.x + step, place.y), TO_MAP)
            for step in (0, self._session.pixel_size / ZOOM)
        )
        factor = min(centre.distance(beside) / self.canvas.mapUnitsPerPixel(), 1)
        self.canvas.zoomByFactor(factor, centre)
        self.canvas.refresh()

    def to_mosaic(self, x: float, y: float) -> QgsPointXY:
        """The point under a pixel of the canvas."""
        point = self.canvas.getCoordinateTransform().toMapCoordinates(round(x), round(y))
        return self._moved(point, TO_MOSAIC)

    def to_screen(self, point: QgsPointXY) -> QPointF:
        return (
            self.canvas.getCoordinateTransform().transform(self._moved(point, TO_MAP)).toQPointF()
        )

    def screen_pixel(self, x: float, y: float) -> float:
        """The size of the canvas's pixels around one of them, in the mosaic's units."""
        return self.to_mosaic(x, y).distance(self.to_mosaic(x + 10, y)) / 10

    @property
    def _transform(self) -> QgsCoordinateTransform:
        crs = self.canvas.mapSettings().destinationCrs()
        return QgsCoordinateTransform(self._session.crs, crs, QgsProject.instance())

    def _moved(self, point: QgsPointXY, direction: Any) -> QgsPointXY:
        """A point that has no place in the other CRS stays, as it does for QGIS's own tools."""
        with suppress(QgsCsException):
            return self._transform.transform(point, direction)
        return point

    def _read_seams(self) -> None:
        review = self._session.review
        self.seams = [geometry_of(line.wkb) for line in review.seams] if review else []
        self._simplified.clear()
        self._draw()

    def _draw(self) -> None:
        lines = []
        if self.seams and self._shows_seams:
            # With a margin, for what comes into view while the map is being dragged.
            view = self.canvas.extent()
            view.scale(2)
            try:
                view = self._transform.transformBoundingBox(view, TO_MOSAIC)
            except QgsCsException:
                view = QgsGeometry.collectGeometry(self.seams).boundingBox()
            lines = list(self._seams_in(view, view.width() / max(4 * self.canvas.width(), 1)))
        self._set(self.seam_band, QgsGeometry.collectGeometry(lines) if lines else QgsGeometry())
        self._set(self.drawing_band, self._drawing)
        self._set(self._ring, self._place)
        self.picture.updatePosition()

    def _seams_in(self, view: QgsRectangle, unseen: float) -> Iterable[QgsGeometry]:
        if not 0 < unseen < math.inf:
            return
        unseen = 4 ** round(math.log(unseen, 4))
        simplified = self._simplified.setdefault(unseen, [QgsGeometry()] * len(self.seams))
        for k, seam in enumerate(self.seams):
            if seam.boundingBoxIntersects(view):
                if simplified[k].isNull():
                    simplified[k] = seam.simplify(unseen)
                yield simplified[k]

    def _set(self, band: QgsRubberBand, shape: QgsGeometry) -> None:
        band.reset(QgsWkbTypes.GeometryType.LineGeometry)
        if not shape.isEmpty():
            # The map may have a CRS in which the mosaic has no place.
            with suppress(QgsCsException):
                band.setToGeometry(shape, self._session.crs)


class _Picture(QgsMapCanvasItem):
    """A scene's thumbnail, laid where it belongs on the map, with a caption."""

    def __init__(self, overlay: Overlay) -> None:
        super().__init__(overlay.canvas)
        self._overlay, self._image = overlay, QImage()
        self._corners = QPolygonF()
        self.scene: Candidate | None = None
        self.caption = ""

    def show_scene(self, scene: Candidate | None, caption: str = "") -> None:
        self.scene, self.caption = scene, caption
        self._image = QImage.fromData(scene.thumbnail) if scene else QImage()
        self.updatePosition()

    def updatePosition(self) -> None:
        self.prepareGeometryChange()
        self._corners = QPolygonF()
        if self.scene is not None:
            west, south, east, north = self.scene.extent
            corners = (west, north), (east, north), (east, south), (west, south)
            self._corners = QPolygonF([self._overlay.to_screen(QgsPointXY(*at)) for at in corners])
        self.setPos(0, 0)
        self.update()

    def boundingRect(self) -> QRectF:
        return QRectF(self._overlay.canvas.rect())

    def paint(self, painter: QPainter, *_: Any) -> None:
        placing = QTransform()
        if self.scene is None or not QTransform.squareToQuad(self._corners, placing):
            return
        painter.save()
        painter.setTransform(placing, True)
        painter.drawImage(QRectF(0, 0, 1, 1), self._image)
        painter.restore()
        painter.setPen(QPen(Qt.GlobalColor.white, 1))
        painter.drawPolygon(self._corners)
        corner = self._corners.boundingRect().intersected(self.boundingRect()).topLeft()
        label = QRectF(painter.fontMetrics().boundingRect(self.caption)).adjusted(0, 0, 14, 6)
        label.moveTopLeft(corner)
        painter.fillRect(label, CASING)
        painter.drawText(label, Qt.AlignmentFlag.AlignCenter, self.caption)


def _band(canvas: QgsMapCanvas, colour: QColor, width: int) -> QgsRubberBand:
    band = QgsRubberBand(canvas, QgsWkbTypes.GeometryType.LineGeometry)
    band.setStrokeColor(colour)
    band.setSecondaryStrokeColor(CASING)
    band.setFillColor(QColor(0, 0, 0, 0))
    band.setWidth(width)
    return band
