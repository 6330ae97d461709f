"""The seam editor, driven with the mouse on a real canvas."""

import shutil
import sys
from pathlib import Path

import old_qgis
import pytest
from hand import RIGHT, Hand, ring, wait_until
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsPointXY,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRasterLayer,
)
from qgis.gui import QgsLayerTreeMapCanvasBridge, QgsMapCanvas
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QCoreApplication, QPoint, Qt, QThread, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QLineEdit, QMainWindow
from saved import levels, made, painted_whole, regions, rows, same, save_scenes
from support import NORTH, WEST, box, cut, picture

from seamweave import core
from seamweave.core.pipeline.project import candidates, project_of, view
from seamweave.core.runtime import shapely2 as shapely

if old_qgis.IS_OLD:
    pytest.skip("the editor needs QGIS 3.22", allow_module_level=True)

from old_qgis import needs_supported_qgis

from seamweave.gui.editor import edits
from seamweave.gui.editor.dock import EditorDock

pytestmark = needs_supported_qgis

#: The first two overlap from column 120 to 300. The third enlarges the mosaic to the south.
BOXES = [(0, 0, 260, 300), (0, 120, 260, 420), (180, 60, 380, 360)]
CONTROL = Qt.KeyboardModifier.ControlModifier


def at(col, row):
    return WEST + col, NORTH - row


class Desk:
    """A window with a map and the editor."""

    def __init__(self):
        self.window, self.canvas = QMainWindow(), QgsMapCanvas()
        self.window.setCentralWidget(self.canvas)
        self.bridge = QgsLayerTreeMapCanvasBridge(
            QgsProject.instance().layerTreeRoot(), self.canvas
        )
        self.bridge.setAutoSetupOnFirstLayer(False)
        self.dock, self.hand = EditorDock(self.canvas), Hand(self.canvas)
        self.window.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.dock)
        self.window.resize(1000, 700)
        self.window.show()

    def load(self, mosaic):
        self.layer = QgsProject.instance().addMapLayer(QgsRasterLayer(mosaic, "mosaic"))
        return self.edit(self.layer)

    def edit(self, layer):
        self.layer, self.mosaic, self.project = layer, layer.source(), project_of(layer.source())
        wait_until(lambda: self.dock.session.layer is layer)
        self.look_in(layer.crs())
        return self

    def look_in(self, crs):
        self.canvas.setDestinationCrs(crs)
        extent = self.canvas.mapSettings().layerExtentToOutputExtent(
            self.layer, self.layer.extent()
        )
        extent.scale(1.6)
        self.canvas.setExtent(extent)
        self.canvas.refresh()
        self.settle()

    def settle(self):
        wait_until(lambda: not self.dock.session.worker.errands)

    def use(self, tool):
        self.hand.click(self.dock.buttons[tool])

    def press(self, action):
        self.hand.click(self.dock.toolbar.widgetForAction(action))
        self.settle()

    def answer(self, action, path=None):
        """Press a button, and accept the dialog that it opens."""

        def accept():
            if dialog := QApplication.activeModalWidget():
                timer.stop()
                QTimer.singleShot(0, dialog.close)
                if path:
                    dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
                QTest.keyClick(dialog, Qt.Key.Key_Return)

        timer = QTimer(timeout=accept)
        timer.start(10)
        self.press(action)

    def draw(self, points):
        self.hand.draw(points)
        self.settle()

    def pick(self, name):
        offered = [scene.name for scene in self.dock.thumbnails.scenes]
        self.hand.click_row(self.dock.thumbnails, offered.index(name))
        self.settle()

    def take(self, centre, radius=20):
        """From the scene that has least of the area. Returns its name."""
        self.draw(ring(centre, radius))
        name = min(self.dock.thumbnails.scenes, key=lambda scene: scene.used).name
        self.pick(name)
        return name

    def seen(self):
        """The canvas, once it has been drawn, without asking it to draw."""
        idle = iter(range(8))
        wait_until(lambda: not self.canvas.isDrawing() and next(idle, None) is None)
        return self.canvas.grab().toImage()

    @property
    def said(self):
        return self.dock.status.message.text()

    def on_seam(self, row):
        crossing = rows(self.project, "seamlines")[0]["geometry"] & box(
            row + 0.4, 0, row + 0.6, 500
        )
        return tuple(shapely.get_coordinates(crossing)[0])

    def close(self):
        self.settle()
        self.dock.shut_down()
        self.canvas.stopRendering()
        QgsProject.instance().clear()
        sip.delete(self.bridge)
        sip.delete(self.window)


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    return save_scenes(tmp_path_factory.mktemp("scenes"), BOXES)


@pytest.fixture(scope="module")
def first_run(scenes, tmp_path_factory):
    return Path(made(tmp_path_factory.mktemp("first"), scenes[:2])[0]).parent


@pytest.fixture
def empty_desk(processing, qgis_new_project, monkeypatch):
    # Qt hands an error in a slot to this hook, and goes on.
    errors = []
    monkeypatch.setattr(sys, "excepthook", lambda _, error, __: errors.append(error))
    desk = Desk()
    yield desk
    desk.close()
    for error in errors:
        raise error


@pytest.fixture
def desk(empty_desk, first_run, tmp_path):
    return empty_desk.load(str(shutil.copytree(first_run, tmp_path / "own") / "m.tif"))


def test_two_clicks_lead_from_a_place_to_its_fix_and_undo_restores_every_pixel(desk):
    before, worst = levels(desk.mosaic), rows(desk.project, "places")[0]["geometry"]
    desk.hand.click_row(desk.dock.places.list, 0)
    assert desk.canvas.center().distance(QgsPointXY(worst.x, worst.y)) < 1
    assert desk.canvas.mapUnitsPerPixel() == pytest.approx(0.5)
    desk.hand.draw(ring((worst.x, worst.y), 20))
    desk.settle()
    offered = [scene.name for scene in desk.dock.thumbnails.scenes]
    assert offered == [scene.name for scene in candidates(desk.project, worst.buffer(20))]
    desk.pick(offered[0])
    assert desk.hand.clicks == 2
    assert regions(desk.project)[offered[0]].contains(worst.buffer(18) & box(0, 120, 260, 300))
    assert desk.said == f"Took an area from {offered[0]}."
    after = levels(desk.mosaic)
    assert not same(before, after)

    desk.press(desk.dock.undo)
    assert same(levels(desk.mosaic), before)
    assert not desk.dock.undo.isEnabled()
    desk.press(desk.dock.redo)
    assert same(levels(desk.mosaic), after)
    desk.hand.press(Qt.Key.Key_Z, CONTROL)
    desk.settle()
    assert same(levels(desk.mosaic), before)


@pytest.mark.parametrize(
    ("name", "options"),
    [("m.tif", {}), ("m.tif", {"format": "cog"}), ("m.vrt", {"format": "tiles"})],
)
def test_the_canvas_shows_each_change_at_once(empty_desk, scenes, tmp_path, name, options):
    desk = empty_desk.load(made(tmp_path, scenes[:2], name, **options)[0])
    desk.press(desk.dock.seams)
    before = desk.seen()
    desk.take(desk.on_seam(130))
    assert desk.said.startswith("Took an area")
    assert desk.seen() != before
    desk.press(desk.dock.undo)
    assert desk.seen() == before


def test_an_object_is_drawn_by_its_corners_and_the_seam_leaves_it(desk):
    x, y = desk.on_seam(130)
    desk.use("keep_off")
    for corner in ((x - 15, y - 15), (x + 15, y - 15), (x + 15, y + 15), (x - 15, y + 15)):
        desk.hand.click_map(corner)
    desk.hand.click_map((x, y), RIGHT)
    desk.settle()
    assert desk.said == "Kept seams off an area."
    inside = shapely.box(x - 13, y - 13, x + 13, y + 13)
    assert not any(seam["geometry"].intersects(inside) for seam in rows(desk.project, "seamlines"))


@pytest.mark.parametrize("step", [-25, 25])
def test_a_dragged_seam_runs_where_it_was_dropped(desk, step):
    (x, y), before = desk.on_seam(130), regions(desk.project)
    desk.use("drag")
    desk.draw([(x, y), (x + step / 2, y), (x + step, y)])
    (seam,), after = rows(desk.project, "seamlines"), regions(desk.project)
    assert seam["geometry"].distance(shapely.Point(x + step, y)) < 2
    assert after["s0" if step > 0 else "s1"].contains(shapely.Point(x + step * 0.8, y))
    assert shapely.Point(x, y).buffer(42).contains(before["s0"] ^ after["s0"])


def test_drawing_on_a_turned_map_in_another_crs_lands_on_the_same_ground(desk):
    desk.look_in(QgsCoordinateReferenceSystem("EPSG:4326"))
    desk.canvas.setRotation(30)
    centre, settings = desk.on_seam(130), desk.canvas.mapSettings()
    drawn = [settings.layerToMapCoordinates(desk.layer, QgsPointXY(*p)) for p in ring(centre, 20)]
    desk.draw([(point.x(), point.y()) for point in drawn])
    desk.pick("s1")
    assert regions(desk.project)["s1"].contains(shapely.Point(centre).buffer(17))
    shown = desk.dock.overlay.seam_band.asGeometry().boundingBox()
    assert desk.canvas.extent().contains(shown)


def test_clicks_flick_through_the_scenes_and_back_to_the_mosaic(desk):
    desk.use("flick")
    plain, shown, pictures = desk.seen(), [], []
    for _ in range(3):
        desk.hand.click_map(at(210, 130))
        desk.settle()
        shown.append(getattr(desk.dock.overlay.picture.scene, "name", None))
        pictures.append(desk.seen())
    assert shown in (["s0", "s1", None], ["s1", "s0", None])
    assert plain != pictures[0] != pictures[1] != pictures[2] == plain
    assert not view(desk.project).can_undo


def test_a_scene_is_shown_with_the_bands_and_stretch_of_the_mosaic(empty_desk, tmp_path):
    whole = picture(120, 200, bands=4).astype("uint16") * 40
    desk = empty_desk.load(
        made(tmp_path, cut(tmp_path, whole, [(0, 0, 120, 130), (0, 70, 120, 200)]))[0]
    )
    renderer = desk.layer.renderer()
    renderer.setRedBand(4)
    renderer.greenContrastEnhancement().setMaximumValue(20_000)
    desk.layer.triggerRepaint()
    desk.use("flick")
    middle = desk.canvas.rect().center() - QPoint(40, 0)
    mosaic = desk.seen().pixelColor(middle).getRgb()
    desk.hand.click_map(at(100, 60))
    desk.settle()
    assert desk.dock.overlay.picture.scene
    assert desk.seen().pixelColor(middle).getRgb() == pytest.approx(mosaic, abs=8)


def test_places_are_ticked_off_worst_first_and_stay_ticked(desk):
    places, listed = desk.dock.places, rows(desk.project, "places")
    desk.hand.click(places.next)
    desk.hand.click(places.tick)
    second = next(place["geometry"] for place in listed if place["rank"] == 2)
    assert desk.canvas.center().distance(QgsPointXY(second.x, second.y)) < 1
    box_of_second = places.list.visualItemRect(places.list.item(1))
    desk.hand.click(places.list.viewport(), QPoint(10, box_of_second.center().y()))
    desk.dock.close()
    assert desk.canvas.mapTool() is None
    assert desk.dock.overlay.seam_band.asGeometry().isEmpty()
    desk.dock.show()
    desk.settle()
    ticks = [places.list.item(k).checkState() == Qt.CheckState.Checked for k in range(len(listed))]
    assert ticks == [True, True] + [False] * (len(listed) - 2)
    assert f"{len(listed) - 2} of {len(listed)}" in places.heading.text()


def test_work_is_done_in_a_task_and_can_be_cancelled(desk, monkeypatch):
    before, threads, update = levels(desk.mosaic), [], edits.update

    def once_cancelled(project, parameters, log):
        threads.append(QThread.currentThread())
        while not log.isCanceled():
            QThread.msleep(5)
        return update(project, parameters, log)

    monkeypatch.setattr(edits, "update", once_cancelled)
    desk.use("keep_off")
    desk.hand.draw(ring(desk.on_seam(130), 20))
    wait_until(lambda: threads)
    assert threads[0] != QCoreApplication.instance().thread()
    desk.hand.click(desk.dock.status.cancel)
    desk.settle()
    assert desk.said == "Cancelled. The mosaic is as it was."
    assert same(levels(desk.mosaic), before)
    assert not view(desk.project).can_undo


def test_slips_of_the_hand_are_explained_and_change_nothing(desk):
    desk.draw([at(50, 50), at(90, 50), at(120, 50)])
    assert desk.said.startswith("That encloses nothing")
    desk.draw(ring(at(-50, 100), 20))
    assert desk.said.startswith("No scene covers")
    desk.draw(ring(at(210, 130), 20))
    assert desk.dock.thumbnails.isVisible()
    desk.hand.press(Qt.Key.Key_Escape)
    assert not desk.dock.thumbnails.isVisible()
    desk.use("drag")
    desk.draw([at(30, 100), at(60, 100)])
    assert desk.said.startswith("There is no seam there")
    assert not view(desk.project).can_undo


def test_a_second_drawing_waits_for_the_first(desk):
    desk.use("keep_off")
    for centre in [desk.on_seam(row) for row in (60, 200)]:
        desk.hand.draw(ring(centre, 15))
    desk.settle()
    assert view(desk.project).history[1:] == ["Kept seams off an area"] * 2


def test_a_scene_that_has_gone_is_named(empty_desk, tmp_path):
    own = save_scenes(tmp_path / "scenes", BOXES[:2])
    desk = empty_desk.load(made(tmp_path, own)[0])
    Path(own[1]).unlink()
    desk.use("keep_off")
    desk.draw(ring(desk.on_seam(130), 20))
    assert desk.said.startswith(f"Since the mosaic was made, {own[1]} is gone")


def test_an_added_scene_enlarges_the_layer(desk, scenes):
    desk.answer(desk.dock.add, scenes[2])
    assert desk.said == "Added s2."
    assert desk.layer.extent().yMinimum() == NORTH - 380
    desk.answer(desk.dock.remove)
    assert set(regions(desk.project)) == {"s1", "s2"}


def test_a_temporary_mosaic_is_edited_unplanned_and_then_saved(
    empty_desk, processing, scenes, tmp_path
):
    assert empty_desk.dock.empty.isVisible()
    outputs = {"OUTPUT": "TEMPORARY_OUTPUT", "PLACES": "TEMPORARY_OUTPUT"}
    processing.runAndLoadResults("seamweave:mosaic", {"INPUT": scenes[:2], **outputs})
    places, mosaic = QgsProject.instance().layerTreeRoot().findLayers()
    desk = empty_desk.edit(mosaic.layer())
    assert desk.dock.temporary.isVisible()
    before = levels(desk.mosaic)
    desk.take(desk.on_seam(130))
    assert (places.name(), places.isVisible()) == ("Places to check (outdated)", False)

    edited, kept = levels(desk.mosaic), tmp_path / "kept.tif"
    desk.answer(desk.dock.save, scenes[0])
    assert desk.said == f"{scenes[0]} exists already. Choose another name."
    desk.answer(desk.dock.save, kept.with_suffix(""))
    assert (desk.layer.source(), desk.layer.name()) == (str(kept), "kept")
    assert not desk.dock.temporary.isVisible()
    assert same(levels(kept), edited)
    desk.press(desk.dock.undo)
    assert same(levels(kept), before)


@pytest.mark.parametrize("name", ["seam2d", "sigmoidblend"])
def test_a_dialog_saves_a_project_with_any_mosaic_and_a_script_does_not(
    run, scenes, tmp_path, name
):
    assert not project_of(run(name, INPUT=scenes[:2], OUTPUT=...)["OUTPUT"])
    as_dialogs_do = QgsProcessingOutputLayerDefinition(str(tmp_path / "m.tif"))
    mosaic = run(name, INPUT=scenes[:2], OUTPUT=as_dialogs_do)["OUTPUT"]
    assert same(levels(mosaic), painted_whole(project_of(mosaic)))


def test_a_new_run_onto_the_open_mosaic_keeps_the_edits_aside(desk, processing, scenes):
    desk.take(desk.on_seam(130))
    processing.runAndLoadResults("seamweave:mosaic", {"INPUT": scenes, "OUTPUT": desk.mosaic})
    wait_until(lambda: len(desk.dock.session.review.view.scenes) == 3)
    desk.settle()
    assert not desk.dock.undo.isEnabled()
    assert view(Path(desk.project).with_name("m_old1.seamweave")).can_undo


def test_the_editor_follows_the_layers(desk, first_run, scenes, tmp_path):
    first = desk.layer
    plain = str(tmp_path / "plain.tif")
    core.mosaic(scenes[:2], plain)
    QgsProject.instance().addMapLayer(QgsRasterLayer(plain, "no project"))
    desk.load(str(shutil.copytree(first_run, tmp_path / "second") / "m.tif"))
    assert desk.dock.mosaics.count() == 2
    QgsProject.instance().removeMapLayer(desk.layer)
    wait_until(lambda: desk.dock.session.layer is first)
    desk.use("keep_off")
    desk.hand.draw(ring(at(210, 130), 30))
    project = project_of(first.source())
    QgsProject.instance().clear()
    desk.settle()
    assert desk.dock.empty.isVisible()
    assert desk.canvas.mapTool() is None
    assert view(project).can_undo
