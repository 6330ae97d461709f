"""The editor's map tools. They turn the mouse's movements into shapes in the mosaic's CRS."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsGeometry, QgsLineString, QgsPointXY, QgsRectangle, QgsWkbTypes
from qgis.gui import QgsMapTool
from qgis.PyQt.QtCore import QPoint, Qt, pyqtSignal
from qgis.PyQt.QtGui import QCursor, QKeySequence

from ...algorithms.call import tr
from ...core.pipeline.project import Candidate
from .overlay import Overlay
from .session import PICTURE_SIDE, Session

LEFT, RIGHT = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton
#: In pixels of the screen: a hand's wobble in a click, and how near a seam counts as on it.
WOBBLE, REACH = 5, 12
#: A dragged seam gives way over this many times the distance dragged, to either side.
GIVE = 1.5
#: In pixels of the mosaic. Scenes are read at full resolution, so more would be slow.
WIDEST_FLICK = 2000


class Tool(QgsMapTool):
    """Undo and redo by their usual keys. Escape drops what has been begun."""

    dropped = pyqtSignal()

    def __init__(self, overlay: Overlay, session: Session) -> None:
        super().__init__(overlay.canvas)
        self._overlay, self._session = overlay, session
        self.setCursor(QCursor(Qt.CursorShape.CrossCursor))

    def drop(self) -> None:
        self.dropped.emit()

    def deactivate(self) -> None:
        self.drop()
        super().deactivate()

    def keyPressEvent(self, event: Any) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self.drop()
        elif event.matches(QKeySequence.StandardKey.Undo):
            self._session.undo()
        elif event.matches(QKeySequence.StandardKey.Redo):
            self._session.redo()

    def _under(self, event: Any) -> QgsPointXY:
        return self._overlay.to_mosaic(event.pos().x(), event.pos().y())


class Lasso(Tool):
    """Draw round something with the button held, or click its corners and then right-click."""

    drawn = pyqtSignal(QgsGeometry)

    def __init__(self, overlay: Overlay, session: Session) -> None:
        super().__init__(overlay, session)
        self._points: list[QgsPointXY] = []
        #: Where the button went down, until the mouse has moved away from there.
        self._pressed: QPoint | None = None
        self._is_freehand = self._is_by_corners = False

    def drop(self) -> None:
        self._points, self._pressed = [], None
        self._is_freehand = self._is_by_corners = False
        super().drop()

    def canvasPressEvent(self, event: Any) -> None:
        if event.button() == LEFT:
            if not self._points:
                self.drop()
            self._pressed = event.pos()
            self._points.append(self._under(event))

    def canvasMoveEvent(self, event: Any) -> None:
        if self._pressed is not None and (event.pos() - self._pressed).manhattanLength() > WOBBLE:
            self._pressed, self._is_freehand = None, True
        if self._is_freehand:
            self._points.append(self._under(event))
        if self._points:
            ring = [*self._points, self._under(event), self._points[0]]
            self._overlay.show_drawing(QgsGeometry.fromPolylineXY(ring))

    def canvasReleaseEvent(self, event: Any) -> None:
        if event.button() == RIGHT or (self._is_freehand and not self._is_by_corners):
            self._finish()
        elif event.button() == LEFT:
            self._pressed, self._is_freehand = None, False
            self._is_by_corners = bool(self._points)

    def canvasDoubleClickEvent(self, event: Any) -> None:
        if len(self._points) > 2:
            self._finish()

    def _finish(self) -> None:
        points = self._points
        self.drop()
        area = QgsGeometry.fromPolygonXY([points]).makeValid() if len(points) > 2 else QgsGeometry()
        # A hand that overshoots its start makes loops, and the ground in those counts too.
        rings = [
            QgsGeometry.fromPolygonXY(polygon[:1])
            for part in area.asGeometryCollection()
            if part.type() == QgsWkbTypes.GeometryType.PolygonGeometry
            for polygon in (part.asMultiPolygon() if part.isMultipart() else [part.asPolygon()])
        ]
        if rings:
            self.drawn.emit(QgsGeometry.unaryUnion(rings))
        elif points:
            self._session.told.emit(tr("That encloses nothing. Draw right round the area."), True)


class SeamDragger(Tool):
    """Pull a seam as if it were a rubber band. The farther it is pulled, the more of it follows."""

    def __init__(self, overlay: Overlay, session: Session) -> None:
        super().__init__(overlay, session)
        #: The seam's corners, the point held with the index of the corner after it, and the press.
        self._held: tuple[list[QgsPointXY], QgsPointXY, int, QPoint] | None = None

    def drop(self) -> None:
        self._held = None
        super().drop()

    def canvasPressEvent(self, event: Any) -> None:
        if event.button() != LEFT:
            self.drop()
        elif self._session.is_changing:
            self._session.told.emit(tr("The seams are being changed. Wait a moment."), True)
        elif nearest := self._seam_under(event):
            self._held = nearest[0].asPolyline(), nearest[1], nearest[2], event.pos()
        else:
            self._session.told.emit(tr("There is no seam there. Start on a yellow line."), True)

    def canvasMoveEvent(self, event: Any) -> None:
        if self._held:
            self._overlay.show_drawing(QgsGeometry(QgsLineString(self._courses(event)[1])))
        else:
            shapes = Qt.CursorShape
            shape = shapes.OpenHandCursor if self._seam_under(event) else shapes.CrossCursor
            self.setCursor(QCursor(shape))

    def canvasReleaseEvent(self, event: Any) -> None:
        if self._held and (event.pos() - self._held[3]).manhattanLength() > WOBBLE:
            old, new = ([(at.x(), at.y()) for at in course] for course in self._courses(event))
            self._held = None
            self._session.drag(old, new)
        else:
            self.drop()

    def _seam_under(self, event: Any) -> tuple[QgsGeometry, QgsPointXY, int] | None:
        point = self._under(event)
        reach = REACH * self._overlay.screen_pixel(event.pos().x(), event.pos().y())
        near = QgsRectangle.fromCenterAndSize(point, 2 * reach, 2 * reach)
        found = [
            (seam, *seam.closestSegmentWithContext(point, 0))
            for seam in self._overlay.seams
            if seam.boundingBoxIntersects(near)
        ]
        if not found:
            return None
        seam, squared, on_seam, after, _ = min(found, key=lambda one: one[1])
        return (seam, on_seam, after) if squared <= reach**2 else None

    def _courses(self, event: Any) -> tuple[list[QgsPointXY], list[QgsPointXY]]:
        """The stretch that gives way, and its new course."""
        if self._held is None:
            return [], []
        corners, held, after, _ = self._held
        target = self._under(event)
        radius = GIVE * held.distance(target)
        onward, back = corners[after:], corners[:after][::-1]
        if corners[0] == corners[-1]:
            # An island's seam has no ends. Each way may take up to half of it.
            around = [*onward, *corners[1:after]]
            onward, back = around[: len(around) // 2], around[len(around) // 2 :][::-1]
        old = [*_within(back, held, radius)[::-1], held, *_within(onward, held, radius)]
        return old, [old[0], target, old[-1]]


def _within(corners: list[QgsPointXY], start: QgsPointXY, radius: float) -> list[QgsPointXY]:
    """A line from `start` through corners, until it is about `radius` away."""
    for k, corner in enumerate(corners):
        if (far := start.distance(corner)) > radius:
            last = corners[k - 1] if k else start
            near = start.distance(last)
            return [*corners[:k], last + (corner - last) * ((radius - near) / (far - near))]
    return corners


class Flicker(Tool):
    """Each click lays the next scene over the mosaic around the cursor, and at last none."""

    def __init__(self, overlay: Overlay, session: Session) -> None:
        super().__init__(overlay, session)
        self._scenes: list[Candidate] = []
        self._shown = 0
        #: A click in this part of the picture goes on flicking. Any other begins anew.
        self._middle = QgsRectangle()
        session.changed.connect(self._forget)

    def drop(self) -> None:
        self._forget()
        super().drop()

    def canvasReleaseEvent(self, event: Any) -> None:
        point = self._under(event)
        if self._middle.contains(point):
            self._show(self._shown + (-1 if event.button() == RIGHT else 1))
        elif event.button() == LEFT:
            self._forget()
            side = 0.7 * PICTURE_SIDE * self._overlay.screen_pixel(event.pos().x(), event.pos().y())
            side = min(side, WIDEST_FLICK * self._session.pixel_size)
            self._middle = QgsRectangle.fromCenterAndSize(point, side / 2, side / 2)
            area = QgsGeometry.fromRect(QgsRectangle.fromCenterAndSize(point, side, side))
            self._session.look(area, self._arrived)

    def _forget(self) -> None:
        self._scenes, self._middle = [], QgsRectangle()
        self._overlay.picture.show_scene(None)

    def _arrived(self, scenes: list[Candidate]) -> None:
        self._scenes = scenes
        if not scenes:
            self._session.told.emit(tr("No scene covers that place."), True)
        self._show(0)

    def _show(self, turn: int) -> None:
        count = len(self._scenes)
        self._shown = turn % (count + 1)
        if self._shown == count:
            self._overlay.picture.show_scene(None)
            return
        scene, text = self._scenes[self._shown], tr("{scene} ({number} of {count})")
        caption = text.format(scene=scene.name, number=self._shown + 1, count=count)
        self._overlay.picture.show_scene(scene, caption)
