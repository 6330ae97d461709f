"""A hand on the mouse, for the editor's tests and the manual's screenshots.

Events go to the window, as the system's do, so a hidden or covered widget does not get them.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from qgis.core import QgsPointXY
from qgis.PyQt.QtCore import QCoreApplication, QEvent, QPoint, Qt
from qgis.PyQt.QtTest import QTest

LEFT, RIGHT = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton
PLAIN = Qt.KeyboardModifier.NoModifier
#: Long enough for numba to compile on a busy machine.
PATIENCE_SECONDS = 300

Point = tuple[float, float]


def wait_until(is_done: Callable[[], Any]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        QCoreApplication.processEvents()
        QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        if is_done():
            return
        if time.monotonic() > deadline:
            raise TimeoutError("QGIS did not get there")
        time.sleep(0.01)


def ring(centre: Point, radius: float) -> list[Point]:
    turns = (k * math.tau / 24 for k in range(24))
    return [(centre[0] + radius * math.cos(t), centre[1] + radius * math.sin(t)) for t in turns]


class Hand:
    """It counts its clicks, apart from those that draw. Points are in the map's CRS."""

    def __init__(self, canvas: Any) -> None:
        self._canvas, self.clicks = canvas, 0

    def click(self, widget: Any, at: QPoint | None = None, button: Any = LEFT) -> None:
        self.clicks += 1
        self.point_at(widget, at)
        window, position = _in_window(widget, at)
        QTest.mouseClick(window, button, PLAIN, position)
        QCoreApplication.processEvents()

    def point_at(self, widget: Any, at: QPoint | None = None) -> None:
        QCoreApplication.processEvents()
        QTest.mouseMove(*_in_window(widget, at))

    def click_row(self, view: Any, row: int) -> None:
        QCoreApplication.processEvents()
        view.scrollToItem(view.item(row))
        self.click(view.viewport(), view.visualItemRect(view.item(row)).center())

    def click_map(self, point: Point, button: Any = LEFT) -> None:
        self.click(self._canvas.viewport(), self._pixel(point), button)

    def draw(self, points: Sequence[Point], midway: Callable[[], Any] = lambda: None) -> None:
        """Press at the first point, move through the others, and let go."""
        QCoreApplication.processEvents()
        path = [_in_window(self._canvas.viewport(), self._pixel(point)) for point in points]
        window = path[0][0]
        QTest.mouseMove(*path[0])
        QTest.mousePress(window, LEFT, PLAIN, path[0][1])
        for step in path[1:]:
            QTest.mouseMove(*step)
        midway()
        QTest.mouseRelease(window, LEFT, PLAIN, path[-1][1])

    def press(self, key: Any, modifier: Any = PLAIN) -> None:
        QTest.keyClick(self._canvas, key, modifier)

    def _pixel(self, point: Point) -> QPoint:
        pixel = self._canvas.getCoordinateTransform().transform(QgsPointXY(*point))
        return pixel.toQPointF().toPoint()


def _in_window(widget: Any, at: QPoint | None) -> tuple[Any, QPoint]:
    window, at = widget.window(), widget.rect().center() if at is None else at
    return window.windowHandle(), widget.mapTo(window, at)
