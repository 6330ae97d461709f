"""The steps of docs/walkthrough.md, with the mouse. `screenshots.py` runs this inside QGIS."""

from __future__ import annotations

import math
import os
import sys
import time
import traceback
from functools import partial
from pathlib import Path
from typing import Any

import qgis.utils
from hand import Hand, ring, wait_until
from qgis.core import Qgis, QgsApplication, QgsProject
from qgis.gui import QgsProcessingAlgorithmDialogBase
from qgis.PyQt.QtCore import QTimer, QUrl
from qgis.PyQt.QtGui import QFont
from qgis.PyQt.QtWidgets import QAction, QDialogButtonBox, QDockWidget, QTextEdit, QToolBar

#: Besides the drawing: from loaded scenes to a corrected mosaic, and from a place to its fix.
MOST_CLICKS, MOST_FOR_A_PLACE = 8, 3
#: In the demo's village.
CROSSROADS, HOUSES = (400_096.0, 5_599_923.0), (400_160.0, 5_599_905.0)


def begin(archive: str, scenes: list[str], pictures: str) -> None:
    """QGIS runs a script before its window is up, so the steps wait for their turn."""
    QTimer.singleShot(1000, partial(_follow, archive, scenes, pictures))


def _follow(archive: str, scenes: list[str], pictures: str) -> None:
    def fail(*error: Any) -> None:
        traceback.print_exception(*error, file=sys.__stderr__)
        os._exit(1)

    sys.excepthook = fail
    walk = Walk(pictures)
    walk.install(archive)
    walk.make_mosaic(scenes)
    walk.fix_the_worst_place()
    walk.try_the_other_tools()
    walk.uninstall()
    os._exit(0)


def check(is_true: Any, claim: str) -> None:
    if not is_true:
        raise RuntimeError(f"Not so: {claim}")
    print(claim, file=sys.__stdout__, flush=True)


class Walk:
    def __init__(self, pictures: str) -> None:
        self.iface, self.pictures = qgis.utils.iface, pictures
        self.window, self.canvas = self.iface.mainWindow(), self.iface.mapCanvas()
        self.hand = Hand(self.canvas)
        self.dock: Any = None
        QgsApplication.setFont(QFont(QgsApplication.font().family(), 9))
        self.window.setGeometry(0, 0, 1280, 730)
        self.window.findChild(QDockWidget, "Browser").hide()

    def install(self, archive: str) -> None:
        import pyplugin_installer

        pyplugin_installer.instance().installFromZipFile(archive)
        menus = {one.text(): one.menu() for one in self.iface.rasterMenu().actions()}
        entries = [action.text() for action in menus["Seamweave"].actions()]
        check(len(entries) == 3, f"QGIS {Qgis.QGIS_VERSION} has Raster > Seamweave > {entries}")

    def make_mosaic(self, scenes: list[str]) -> None:
        for path in scenes:
            self.iface.addRasterLayer(path, Path(path).stem)
        self.rest()
        self.iface.layerTreeView().collapseAllNodes()
        # QGIS puts new layers above the selected one, which would hide the mosaic under the rest.
        self.iface.setActiveLayer(QgsProject.instance().mapLayersByName(Path(scenes[0]).stem)[0])
        self.iface.zoomFull()
        self.save("scenes")
        self.hand.click(self.button("SeamweaveMosaic"))
        dialog = self.window.findChild(QgsProcessingAlgorithmDialogBase)
        dialog.setGeometry(200, 40, 900, 660)
        dialog.setParameters({"OUTPUT": str(Path(scenes[0]).parents[1] / "village.tif")})
        output = dialog.mainWidget().wrappers["OUTPUT"].wrappedWidget()
        self.save("dialog", dialog)
        in_view = output.visibleRegion().boundingRect().height() == output.height()
        check(in_view, "The dialog shows its output without scrolling")
        buttons = dialog.buttonBox()
        self.hand.click(buttons.button(QDialogButtonBox.StandardButton.Ok))
        wait_until(lambda: dialog.wasExecuted() and not QgsApplication.taskManager().count())
        top = QgsProject.instance().layerTreeRoot().checkedLayers()[0]
        check(top.name() == "village", "The mosaic is the top layer")
        self.rest()
        log = dialog.findChild(QTextEdit, "txtLog").toPlainText()
        check("To check:" in log and "HTML" not in log, "The log ends with what to check")
        page = Path(QUrl(dialog.algorithm().helpUrl()).toLocalFile())
        check(page.with_name("editor.html").exists(), "The Help buttons have their pages")
        self.hand.click(buttons.button(QDialogButtonBox.StandardButton.Close))

    def fix_the_worst_place(self) -> None:
        self.hand.click(self.button("SeamweaveEditor"))
        dock = self.dock = self.window.findChild(QDockWidget, "SeamweaveEditor")
        self.rest()
        self.iface.zoomFull()
        self.save("editor")
        earlier = self.hand.clicks
        self.hand.click_row(dock.places.list, self.place_near(CROSSROADS))
        self.rest()
        self.hand.draw(ring(CROSSROADS, 10))
        self.save("take")
        offered = [scene.name for scene in dock.thumbnails.scenes]
        self.hand.click_row(dock.thumbnails, offered.index("north_west"))
        self.save("fixed")
        self.check_said("Took an area")
        whole, own = self.hand.clicks, self.hand.clicks - earlier
        check(whole <= MOST_CLICKS, f"Clicks from loaded scenes to a corrected mosaic: {whole}")
        check(own <= MOST_FOR_A_PLACE, f"Clicks from a listed place to its fix: {own}")

    def try_the_other_tools(self) -> None:
        dock = self.dock
        self.hand.click_row(dock.places.list, row := self.place_near(HOUSES))
        self.rest()
        x, y = dock.session.review.places[row][:2]
        self.hand.click(dock.buttons["flick"])
        self.hand.click_map((x, y))
        self.save("flick")
        check(dock.overlay.picture.scene, "A click lays a scene over the mosaic")
        self.hand.click(dock.buttons["drag"])
        self.hand.draw([(x, y), (x, y - 3), (x + 1, y - 6)], lambda: self.save("drag"))
        self.check_said("Edited the regions")
        self.hand.click(dock.toolbar.widgetForAction(dock.undo))
        self.check_said("Undone")
        self.hand.click(dock.buttons["keep_off"])
        self.hand.draw(ring((x, y), 4))
        self.check_said("Kept seams off")

    def uninstall(self) -> None:
        qgis.utils.unloadPlugin("seamweave")
        self.dock = None
        self.rest()
        left = [self.window.findChild(QDockWidget, "SeamweaveEditor")]
        left += [self.window.findChild(QToolBar, "SeamweaveToolbar")]
        left += [one for one in self.iface.rasterMenu().actions() if one.text() == "Seamweave"]
        self.iface.zoomFull()
        QgsProject.instance().clear()
        self.rest()
        check(not any(left), "Switching the plugin off leaves nothing behind")

    def button(self, name: str) -> Any:
        toolbar = self.window.findChild(QToolBar, "SeamweaveToolbar")
        return toolbar.widgetForAction(toolbar.findChild(QAction, name))

    def check_said(self, words: str) -> None:
        self.rest()
        said = self.dock.status.message.text()
        check(said.startswith(words), f"The editor says: {said}")

    def place_near(self, point: tuple[float, float]) -> int:
        distances = [math.dist(place[:2], point) for place in self.dock.session.review.places]
        return distances.index(min(distances))

    def rest(self) -> None:
        """Wait for the editor and the map. The map is drawn half a second after it is resized."""
        busy_at, pause = time.monotonic(), 1 if self.pictures else 0.1

        def is_quiet() -> bool:
            nonlocal busy_at
            if self.canvas.isDrawing() or (self.dock and self.dock.session.worker.errands):
                busy_at = time.monotonic()
            return time.monotonic() > busy_at + pause

        wait_until(is_quiet)

    def save(self, name: str, window: Any = None) -> None:
        self.iface.messageBar().clearWidgets()
        self.rest()
        if self.pictures:
            path = os.path.join(self.pictures, f"desktop_{name}.jpg")
            (window or self.window).grab().save(path, quality=80)
