"""The editor's panel, which ties the mosaic, the map tools and the lists together."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import QgsGeometry, QgsMapLayer, QgsProject, QgsProviderRegistry
from qgis.gui import QgsDockWidget, QgsMapCanvas
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QSize, Qt, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QFileDialog,
    QGridLayout,
    QInputDialog,
    QLabel,
    QPushButton,
    QSizePolicy,
    QToolBar,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ...algorithms.call import tr
from ...core.pipeline.project import Candidate, ListedPlace
from ..icons import own_icon, qgis_icon
from .overlay import Overlay
from .places import Places
from .session import Session
from .status import Status, paragraph
from .thumbnails import Thumbnails
from .tools import Flicker, Lasso, SeamDragger, Tool


class EditorDock(QgsDockWidget):
    mosaic_wanted = pyqtSignal()
    manual_wanted = pyqtSignal(str)

    def __init__(self, canvas: QgsMapCanvas, parent: QWidget | None = None) -> None:
        super().__init__(tr("Seam Editor"), parent)
        self.setObjectName("SeamweaveEditor")
        self._canvas, self._is_open = canvas, False
        self.session = session = Session(self)
        self.overlay = Overlay(canvas, session)
        self.mosaics, self.toolbar, self.hint = QComboBox(), QToolBar(), paragraph()
        self.thumbnails, self.places, self.status = Thumbnails(), Places(session), Status(session)
        self.buttons: dict[str, QToolButton] = {}
        self._tools: dict[str, Tool] = {}
        self._area = QgsGeometry()
        self._make_toolbar()
        self._lay_out(self._make_tools())
        # Layers come and go in bursts, and a run moves each to its group after adding it.
        self._later = QTimer(self)
        self._later.setSingleShot(True)
        self._later.timeout.connect(self._search_again)
        self._added: list[str] = []
        self._connect()
        self._show_mosaic()

    def start(self, layer: QgsMapLayer | None = None) -> None:
        """Edit this layer if it is a mosaic, or else the one edited last, or else the top one."""
        self._is_open = True
        self._watch(list(QgsProject.instance().mapLayers().values()))
        self._added.clear()
        self._later.stop()
        self.session.search(layer.id() if layer else "")
        if self.session.review:
            self._use("take")

    def shut_down(self) -> None:
        self._stop()
        self.session.worker.shut_down()
        self.overlay.remove()
        for tool in self._tools.values():
            sip.delete(tool)

    def closeEvent(self, event: Any) -> None:
        self._stop()
        super().closeEvent(event)

    def showEvent(self, event: Any) -> None:
        """View > Panels opens the dock too."""
        super().showEvent(event)
        if not self._is_open:
            self.start()

    def _make_toolbar(self) -> None:
        def add(icon: str, text: str, slot: Callable[[], Any]) -> Any:
            return self.toolbar.addAction(qgis_icon(icon), text, slot)

        self.toolbar.setIconSize(QSize(20, 20))
        self.undo = add("mActionUndo", tr("Undo"), self.session.undo)
        self.redo = add("mActionRedo", tr("Redo"), self.session.redo)
        self.seams = self.toolbar.addAction(qgis_icon("mActionShowAllLayers"), tr("Show Seams"))
        self.seams.setCheckable(True)
        self.seams.setChecked(True)
        self.seams.toggled.connect(self.overlay.show_seams)
        self.toolbar.addSeparator()
        self.add = add("symbologyAdd", tr("Add Scenes…"), self._add_scenes)
        self.remove = add("symbologyRemove", tr("Remove a Scene…"), self._remove_scene)
        self.save = add("mActionFileSaveAs", tr("Save the Mosaic As…"), self._save_as)
        self.toolbar.addSeparator()
        add("mActionHelpContents", tr("Help"), partial(self.manual_wanted.emit, "docs/editor.html"))

    def _make_tools(self) -> QGridLayout:
        take, keep_off = (Lasso(self.overlay, self.session) for _ in range(2))
        take.drawn.connect(self._offer_scenes)
        keep_off.drawn.connect(self._keep_off)
        self._tools = {
            "take": take,
            "keep_off": keep_off,
            "drag": SeamDragger(self.overlay, self.session),
            "flick": Flicker(self.overlay, self.session),
        }
        grid = QGridLayout()
        for k, (name, tool) in enumerate(self._tools.items()):
            button = self.buttons[name] = QToolButton()
            button.setIcon(own_icon(f"editor_{name}"))
            button.setText(_texts(name)[0])
            button.setToolTip(_texts(name)[1])
            button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
            button.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
            button.setIconSize(QSize(24, 24))
            button.setCheckable(True)
            button.clicked.connect(lambda _, name=name: self._use(name))
            tool.dropped.connect(self._drop_drawing)
            grid.addWidget(button, *divmod(k, 2))
        return grid

    def _lay_out(self, tools: QGridLayout) -> None:
        self.mosaics.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.temporary = paragraph(
            tr('This mosaic is lost when QGIS closes. <a href="save">Save it…</a>')
        )
        self.temporary.linkActivated.connect(lambda _: self._save_as())
        make = QPushButton(own_icon("mosaic"), tr("Make a Mosaic…"))
        make.clicked.connect(self.mosaic_wanted)
        nothing = tr(
            "There is no mosaic to edit on the map. Make one, or add one that has its folder "
            "NAME.seamweave beside it."
        )
        self.empty = _column(paragraph(nothing), make, QLabel())
        self.empty.layout().setStretch(2, 1)
        self.editing = _column(
            self.mosaics, self.temporary, self.toolbar, self.hint, self.thumbnails, self.places
        )
        self.editing.layout().insertLayout(3, tools)
        self.editing.layout().setStretchFactor(self.thumbnails, 1)
        self.thumbnails.hide()
        whole = _column(self.empty, self.editing, self.status)
        whole.layout().setContentsMargins(6, 6, 6, 6)
        whole.setMinimumWidth(2 * self.thumbnails.gridSize().width() + 40)
        self.setWidget(whole)

    def _connect(self) -> None:
        session, project = self.session, QgsProject.instance()
        session.found.connect(self._list_mosaics)
        session.changed.connect(self._show_mosaic)
        session.left.connect(self._drop_all)
        session.worker.changed.connect(self._enable)
        session.worker.failed.connect(self._drop_drawing)
        self.mosaics.activated.connect(lambda row: session.search(self.mosaics.itemData(row)))
        self.thumbnails.picked.connect(self._take)
        self.thumbnails.pointed_at.connect(self._preview)
        self.places.chosen.connect(self._go_to)
        self.places.lost.connect(lambda: self.overlay.show_place(None))
        self._canvas.mapToolSet.connect(self._show_tool)
        project.layersAdded.connect(self._watch)
        project.layersRemoved.connect(self._layers_removed)

    def _watch(self, layers: list[QgsMapLayer]) -> None:
        """A new run onto the same file changes a layer's source, and adds none."""
        for layer in layers:
            try:
                layer.dataSourceChanged.connect(
                    self._source_changed, Qt.ConnectionType.UniqueConnection
                )
            except TypeError:
                continue
            self._added.append(layer.id())
        self._soon()

    def _source_changed(self) -> None:
        if not self.session.is_changing:
            # A search that has begun may have met the layer without its file.
            self.session.worker.forget("search")
            self._soon()

    def _soon(self) -> None:
        if self._is_open:
            self._later.start(100)

    def _search_again(self) -> None:
        if self.session.is_changing:
            self._soon()
        else:
            self.session.search(*reversed(self._added))

    def _layers_removed(self) -> None:
        if self.session.review and self.session.layer is None:
            self.session.close()
        self._soon()

    def _stop(self) -> None:
        """An update that is running goes on, and its result is shown."""
        self._is_open = False
        self._later.stop()
        self.session.worker.forget("search")
        self.session.close()

    def _list_mosaics(self) -> None:
        if not self._later.isActive():
            self._added.clear()
        self.mosaics.clear()
        for layer in filter(None, map(QgsProject.instance().mapLayer, self.session.mosaics)):
            self.mosaics.addItem(own_icon("mosaic"), layer.name(), layer.id())
            if layer is self.session.layer:
                self.mosaics.setCurrentIndex(self.mosaics.count() - 1)

    def _show_mosaic(self) -> None:
        is_editing, was_editing = self.session.review is not None, not self.editing.isHidden()
        self.empty.setVisible(not is_editing)
        self.editing.setVisible(is_editing)
        self.temporary.setVisible(self.session.is_temporary)
        # The user may be drawing the next correction while the last one arrives.
        if self.thumbnails.isHidden() or not is_editing:
            self.overlay.show_drawing(None)
        if not is_editing:
            for tool in self._tools.values():
                self._canvas.unsetMapTool(tool)
        elif not was_editing:
            self._use("take")
        if layer := self.session.layer:
            node = QgsProject.instance().layerTreeRoot().findLayer(layer.id())
            node.setItemVisibilityCheckedParentRecursive(True)
        self._enable()

    def _enable(self) -> None:
        view = self.session.review.view if self.session.review else None
        is_free = not self.session.is_changing
        self.undo.setEnabled(bool(view and view.can_undo and is_free))
        self.redo.setEnabled(bool(view and view.can_redo and is_free))
        last = f": {view.history[-1]}" if view and view.can_undo else ""
        self.undo.setToolTip(self.undo.text() + last)
        for widget in (self.mosaics, self.add, self.remove, self.save, self.temporary):
            widget.setEnabled(is_free)

    def _use(self, name: str) -> None:
        self._canvas.setMapTool(self._tools[name])
        self._canvas.setFocus()
        if name == "drag":
            self.seams.setChecked(True)
        self._show_tool()

    def _show_tool(self, *_: Any) -> None:
        self.hint.setText(tr("Choose a tool, or go through the places below."))
        for name, tool in self._tools.items():
            self.buttons[name].setChecked(tool is self._canvas.mapTool())
            if tool is self._canvas.mapTool():
                self.hint.setText(_texts(name)[1])

    def _go_to(self, place: ListedPlace) -> None:
        tool = self._canvas.mapTool()
        if tool in self._tools.values():
            tool.drop()
        else:
            self._use("take")
        self.overlay.show_place(place)
        self.overlay.zoom_to(place)

    def _offer_scenes(self, area: QgsGeometry) -> None:
        self._area = QgsGeometry(area)
        self.overlay.show_drawing(self._area)
        self.session.look(self._area, self._show_scenes)

    def _show_scenes(self, scenes: list[Candidate]) -> None:
        if not scenes:
            self._drop_drawing()
            self.session.told.emit(tr("No scene covers that area. Draw on the mosaic."), True)
            return
        self.overlay.show_drawing(self._area)
        self.thumbnails.offer(scenes, self._area)
        self.places.list.hide()
        self.thumbnails.show()
        self.hint.setText(tr("Click the scene to take the area from. The best comes first."))

    def _preview(self, scene: Candidate | None) -> None:
        self.overlay.picture.show_scene(scene, scene.name if scene else "")

    def _take(self, scene: Candidate) -> None:
        self._drop_drawing()
        self.overlay.show_drawing(self._area)
        self.session.take(self._area, scene)
        self._canvas.setFocus()

    def _keep_off(self, area: QgsGeometry) -> None:
        self.overlay.show_drawing(QgsGeometry(area))
        self.session.keep_off(area)

    def _drop_all(self) -> None:
        for tool in self._tools.values():
            tool.drop()

    def _drop_drawing(self) -> None:
        self.session.stop_looking()
        self.thumbnails.hide()
        self.places.list.show()
        self._preview(None)
        self.overlay.show_drawing(None)
        self._show_tool()

    def _add_scenes(self) -> None:
        if review := self.session.review:
            folder = str(Path(review.view.scenes[-1].source).parent)
            kinds = QgsProviderRegistry.instance().fileRasterFilters()
            if paths := QFileDialog.getOpenFileNames(self, tr("Add Scenes"), folder, kinds)[0]:
                self.session.add(paths)

    def _remove_scene(self) -> None:
        if review := self.session.review:
            sources = {f"{one.scene}. {one.name}": one.source for one in review.view.scenes}
            title, text = tr("Remove a Scene"), tr("Other scenes take its ground. Its file stays.")
            name, is_chosen = QInputDialog.getItem(self, title, text, list(sources), 0, False)
            if is_chosen:
                self.session.remove(sources[name])

    def _save_as(self) -> None:
        if review := self.session.review:
            suffix, title = Path(review.view.mosaic).suffix, tr("Save the Mosaic As")
            near = review.view.scenes[0].source if self.session.is_temporary else review.view.mosaic
            option = QFileDialog.Option.DontConfirmOverwrite
            path = QFileDialog.getSaveFileName(
                self, title, str(Path(near).parent), f"*{suffix}", options=option
            )[0]
            if path:
                self.session.save_as(path if path.lower().endswith(suffix) else path + suffix)


def _texts(tool: str) -> tuple[str, str]:
    """A tool's name, and how to use it."""
    return {
        "take": (tr("Take an area"), tr("Draw round an area to take it from another scene.")),
        "keep_off": (tr("Keep seams off"), tr("Draw round an object that no seam should cross.")),
        "drag": (tr("Drag a seam"), tr("Drag a yellow seam to where it should run.")),
        "flick": (tr("Flick scenes"), tr("Click the map again and again to see each scene there.")),
    }[tool]


def _column(*widgets: QWidget) -> QWidget:
    column = QWidget()
    layout = QVBoxLayout(column)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return column
