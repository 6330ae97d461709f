"""Raster > Seamweave and the toolbar. This loads without scipy or shapely."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgis.core import QgsApplication, QgsProject, QgsRasterLayer
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QDesktopServices, QIcon

from ..algorithms.bases.manual import address_of
from ..algorithms.call import tr
from .icons import own_icon, qgis_icon

TITLE = "Seamweave"


class Menu:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._dock: Any = None
        self._toolbar = iface.addToolBar(TITLE)
        self._toolbar.setObjectName("SeamweaveToolbar")
        manual = qgis_icon("mActionHelpContents")
        self._add("Mosaic", own_icon("mosaic"), tr("Seamless Mosaic…"), self.open_mosaic_dialog)
        self._add("Editor", own_icon("updatemosaic"), tr("Seam Editor"), self.open_editor)
        self._add("Manual", manual, tr("Manual"), lambda: open_manual("docs/walkthrough.html"))

    def remove(self) -> None:
        if self._dock is not None:
            self._dock.shut_down()
            self._iface.removeDockWidget(self._dock)
            self._dock.deleteLater()
        for action in self._toolbar.actions():
            self._iface.removePluginRasterMenu(TITLE, action)
        sip.delete(self._toolbar)

    def open_mosaic_dialog(self) -> None:
        if not self._can_run():
            return
        import processing

        from ..algorithms.results.styling import MADE_WITH

        shown = QgsProject.instance().layerTreeRoot().checkedLayers()
        selected, shown = (
            [
                layer.source()
                for layer in layers
                if isinstance(layer, QgsRasterLayer)
                and layer.providerType() == "gdal"
                and not layer.customProperty(MADE_WITH)
            ]
            for layers in (self._iface.layerTreeView().selectedLayersRecursive(), shown)
        )
        scenes = selected if len(selected) > 1 else shown
        processing.createAlgorithmDialog("seamweave:mosaic", {"INPUT": scenes}).show()

    def open_editor(self) -> None:
        if not self._can_run():
            return
        if self._dock is None:
            from .editor.dock import EditorDock

            self._dock = EditorDock(self._iface.mapCanvas(), self._iface.mainWindow())
            self._dock.mosaic_wanted.connect(self.open_mosaic_dialog)
            self._dock.manual_wanted.connect(open_manual)
            # As a tab: under the Toolbox, it would have too little room.
            self._iface.addTabifiedDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self._dock)
        self._dock.setUserVisible(True)
        self._dock.start(self._iface.activeLayer())

    def _add(self, name: str, picture: QIcon, text: str, slot: Callable[[], None]) -> None:
        action = self._toolbar.addAction(picture, text)
        action.setObjectName(f"Seamweave{name}")
        action.triggered.connect(lambda: slot())
        self._iface.addPluginToRasterMenu(TITLE, action)

    def _can_run(self) -> bool:
        provider = QgsApplication.processingRegistry().providerById("seamweave")
        if missing := provider.warningMessage():
            self._iface.messageBar().pushWarning(TITLE, missing)
        return not missing


def open_manual(page: str) -> None:
    QDesktopServices.openUrl(QUrl(address_of(page)))
