"""The mosaic that is being edited: its layer, its project as last read, and what can be done."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDataProvider,
    QgsGeometry,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...algorithms.call import tr
from ...core.errors import SeamweaveError
from ...core.pipeline.project import (
    Candidate,
    ListedPlace,
    Review,
    candidates,
    dragged_regions,
    project_of,
    review,
    save_ticks,
)
from ...core.pipeline.project.dragging import Points
from . import edits
from .channels import channels_of
from .edits import Drawn, Outcome
from .worker import Errand, Log, Worker

#: Thumbnails are also laid on the map, so they are made larger than the dock shows them.
PICTURE_SIDE = 384


class Session(QObject):
    #: The mosaics on the map have been sought; a mosaic has been opened, changed or closed.
    found = pyqtSignal()
    changed = pyqtSignal()
    #: Another mosaic, or none, is about to be opened.
    left = pyqtSignal()
    #: A message, and whether it is a warning.
    told = pyqtSignal(str, bool)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.worker = Worker(self)
        self.worker.failed.connect(self._failed)
        #: The project's folder for each layer that has one, by the layer's id, from the top down.
        self.mosaics: dict[str, str] = {}
        self.review: Review | None = None
        self._layer_id = ""
        #: The layer's. They are kept here, as a layer has neither while its file is being replaced.
        self.crs, self.pixel_size = QgsCoordinateReferenceSystem(), 1.0

    @property
    def layer(self) -> QgsRasterLayer | None:
        return QgsProject.instance().mapLayer(self._layer_id)

    @property
    def is_changing(self) -> bool:
        return any(not errand.topic for errand in self.worker.errands)

    @property
    def is_temporary(self) -> bool:
        temporary = Path(QgsProcessingUtils.tempFolder()).resolve()
        return self.review is not None and temporary in Path(self.review.view.folder).parents

    def search(self, *preferred: str) -> None:
        """Find the mosaics on the map. Open a preferred one, or the present one, or the top one."""
        nodes = QgsProject.instance().layerTreeRoot().findLayers()
        sources = {
            layer.id(): layer.source()
            for layer in (node.layer() for node in nodes)
            if isinstance(layer, QgsRasterLayer) and layer.providerType() == "gdal"
        }
        wanted = (*preferred, self._layer_id, *sources)

        def work(_: Log) -> tuple[dict[str, str], str, Review | None]:
            projects = {key: found for key, path in sources.items() if (found := project_of(path))}
            chosen = next((key for key in wanted if key in projects), "")
            return projects, chosen, review(projects[chosen]) if chosen else None

        self.worker.add(Errand(tr("Opening the mosaic"), work, self._opened, "search"))

    def close(self) -> None:
        self._opened((self.mosaics, "", None))

    def look(self, place: QgsGeometry, then: Callable[[list[Candidate]], None]) -> None:
        """Find the scenes that cover a place. Only the newest request is answered."""
        folder, wkb = self._folder, bytes(place.asWkb())
        work = partial(candidates, folder, wkb, PICTURE_SIDE, channels_of(self.layer))
        self.worker.add(Errand(tr("Reading the scenes"), work, then, "look"))

    def stop_looking(self) -> None:
        self.worker.forget("look")

    def take(self, area: QgsGeometry, scene: Candidate) -> None:
        title = tr("Taking the area from {scene}").format(scene=scene.name)
        self._update(title, FORCE=Drawn([(scene.source, bytes(area.asWkb()))]))

    def keep_off(self, area: QgsGeometry) -> None:
        self._update(tr("Keeping seams off the area"), AVOID=Drawn([("", bytes(area.asWkb()))]))

    def drag(self, old: Points, new: Points) -> None:
        folder = self._folder

        def work(log: Log) -> Outcome:
            return edits.update(folder, {"REGIONS": Drawn(dragged_regions(folder, old, new))}, log)

        self._change(tr("Moving the seam"), work)

    def add(self, paths: list[str]) -> None:
        self._update(tr("Adding scenes"), ADD=paths)

    def remove(self, source: str) -> None:
        self._update(tr("Removing the scene"), REMOVE=[source])

    def undo(self) -> None:
        if self.review and self.review.view.can_undo and not self.is_changing:
            self._update(tr("Undoing"), UNDO=True)

    def redo(self) -> None:
        if self.review and self.review.view.can_redo and not self.is_changing:
            self._update(tr("Redoing"), REDO=True)

    def save_as(self, path: str) -> None:
        """Paint the mosaic under a new name, and go on editing that one in the same layer."""
        work, layer_id = partial(edits.save_as, self._folder, path), self._layer_id

        def then(outcome: Outcome) -> None:
            if layer := QgsProject.instance().mapLayer(layer_id):
                options = QgsDataProvider.ProviderOptions()
                layer.setDataSource(outcome.review.view.mosaic, Path(path).stem, "gdal", options)
            self.told.emit(tr("Saved as {path}.").format(path=os.path.normpath(path)), False)
            self.search(layer_id)

        self.worker.add(Errand(tr("Saving the mosaic"), work, then))

    def tick(self, place: ListedPlace, is_ticked: bool) -> None:
        if self.review is None:
            return
        ticked = self.review.ticked
        (ticked.add if is_ticked else ticked.discard)(place.key)
        try:
            save_ticks(self._folder, ticked)
        except SeamweaveError as error:
            self.told.emit(str(error), True)

    @property
    def _folder(self) -> str:
        return self.review.view.folder if self.review else ""

    def _opened(self, result: tuple[dict[str, str], str, Review | None]) -> None:
        self.mosaics, layer_id, found = result
        if QgsProject.instance().mapLayer(layer_id) is None:
            layer_id, found = "", None
        is_new = (layer_id, found) != (self._layer_id, self.review)
        if layer_id != self._layer_id:
            self.left.emit()
        self._layer_id = layer_id
        if layer := self.layer:
            self.crs, self.pixel_size = layer.crs(), layer.rasterUnitsPerPixelX()
        self.found.emit()
        if is_new:
            self.review = found
            self.changed.emit()

    def _failed(self, message: str, errand: Errand) -> None:
        self.told.emit(message, True)
        # A change can fail after its last step, and another program may have made one.
        if self.review and not errand.topic:
            self.search()

    def _update(self, title: str, **parameters: Any) -> None:
        self._change(title, partial(edits.update, self._folder, parameters))

    def _change(self, title: str, work: Callable[[Log], Outcome]) -> None:
        self.stop_looking()
        self.worker.add(Errand(title, work, self._changed))

    def _changed(self, outcome: Outcome) -> None:
        view, notes = outcome.review.view, list(outcome.warnings)
        if self.review is None or self._folder != view.folder:
            return
        before = self.review.view.history
        if len(view.history) < len(before):
            done = tr("Undone: {change}.").format(change=before[-1])
        elif view.revision == self.review.view.revision:
            done = tr("Nothing has changed.")
        else:
            done = f"{view.history[-1]}."
        # Places may have been ticked off while the update ran.
        self.review = outcome.review._replace(ticked=self.review.ticked)
        self.changed.emit()
        self.told.emit(" ".join([done, *notes]), bool(notes))
