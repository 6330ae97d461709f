"""Running again onto outputs that are loaded, held by another program, or edited."""

import shutil
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
from awkward import refusal
from file_rule import open_in
from old_qgis import needs_supported_qgis
from osgeo import gdal, ogr
from qgis.core import (
    QgsApplication,
    QgsMapRendererCustomPainterJob,
    QgsMapSettings,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProject,
    QgsRasterLayer,
    QgsRasterRange,
    QgsVectorLayer,
)
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QImage, QPainter
from saved import drawn
from support import EXACT, Recorder, box, features, picture, read, save

from seamweave import core

QUICK = {**EXACT, "SEAM_METHOD": 1, "FIND_CLOUDS": False, "THREADS": 1}


@pytest.fixture(autouse=True)
def project(processing, qgis_new_project):
    yield QgsProject.instance()
    QgsProject.instance().clear()


@pytest.fixture
def three(pair, tmp_path):
    """With a scene that makes the mosaic wider."""
    return [*pair, save(tmp_path / "s2.tif", picture(100, 80, seed=1), 120)]


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


@pytest.fixture
def under_rule(pytestconfig):
    if pytestconfig.getoption("--no-file-rule") or not Path("/proc/self/fd").is_dir():
        pytest.skip("needs Windows' rule for open files")


def table(path, name):
    return f"ogr:dbname='{path}' table=\"{name}\" (geom)"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.suffix and path.is_file()}


def names_in(layer):
    return sorted(feature["name"] for feature in layer.getFeatures())


def assert_shows_its_file(layer):
    """What the layer's own reader gives is what the file now holds."""
    now = read(layer.source())
    height, width = now.valid.shape
    assert (layer.height(), layer.width()) == (height, width)
    block = layer.dataProvider().block(1, layer.extent(), width, height)
    shown = np.frombuffer(bytes(block.data()), np.uint8).reshape(height, width)
    assert np.array_equal(shown[now.valid], now.pixels[0][now.valid])


def draw(*layers):
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setExtent(layers[-1].extent())
    settings.setOutputSize(QSize(60, 60))
    image = QImage(settings.outputSize(), QImage.Format.Format_ARGB32)
    painter = QPainter(image)
    # Waiting for another thread would hold the GIL, which drawing needs in QGIS 3.40.
    QgsMapRendererCustomPainterJob(settings, painter).renderSynchronously()
    painter.end()
    return image


def give_to_other_scene(path, name=0):
    """An edit that changes no shape and no count."""
    store = ogr.Open(str(path), 1)
    layer = store.GetLayer(name)
    first, second = list(layer)[:2]
    first["source"] = second["source"]
    layer.SetFeature(first)


def sources(path, name=0):
    store = ogr.Open(str(path))
    return [Path(feature["source"]).stem for feature in store.GetLayer(name)]


@pytest.mark.parametrize(
    ("mosaic", "more", "suffix"),
    [("m.tif", {}, "gpkg"), ("m.tif", {"FORMAT": 1}, "shp"), ("m.vrt", {}, "geojson")],
)
def test_loaded_outputs_show_the_new_result_in_the_same_layers(
    processing, project, three, out, mosaic, more, suffix
):
    paths = {"OUTPUT": str(out / mosaic), "REGIONS": f"{out}/r.{suffix}", **QUICK, **more}
    processing.runAndLoadResults("seamweave:mosaic", {"INPUT": three[:2], **paths})
    regions, raster = layers = [node.layer() for node in project.layerTreeRoot().findLayers()]
    raster.setName("Mine")
    raster.renderer().setOpacity(0.5)
    raster.dataProvider().setUserNoDataValue(2, [QgsRasterRange(7, 7)])
    regions.setSubsetString("name <> 's0'")
    before = draw(regions, raster)

    processing.runAndLoadResults("seamweave:mosaic", {"INPUT": three, **paths})
    assert [node.layer() for node in project.layerTreeRoot().findLayers()] == layers
    assert project.count() == 2
    assert raster.width() == 200
    assert_shows_its_file(raster)
    assert draw(regions, raster) != before
    assert (raster.name(), raster.renderer().opacity()) == ("Mine", 0.5)
    assert raster.dataProvider().userNoDataValues(2) == [QgsRasterRange(7, 7)]
    assert names_in(regions) == ["s1", "s2"]
    assert regions.extent().xMaximum() == raster.extent().xMaximum()
    assert "s2" in [category.label() for category in regions.renderer().categories()]
    assert not list(out.glob(".*"))
    assert len(list(out.glob("m_tiles_*"))) == mosaic.endswith(".vrt")


def test_a_users_own_look_stays_and_the_scene_list_grows(processing, project, three, out):
    values = {"REGIONS": f"{out}/r.gpkg", "SOURCE_MAP": f"{out}/s.tif"}
    processing.runAndLoadResults("seamweave:voronoiseam", {"INPUT": three[:2], **values})
    regions, source_map = (node.layer() for node in project.layerTreeRoot().findLayers())
    regions.renderer().updateCategoryLabel(0, "Mine")
    processing.runAndLoadResults("seamweave:voronoiseam", {"INPUT": three, **values})
    assert [one.label() for one in regions.renderer().categories()] == ["Mine", "s1", "Other"]
    assert (
        len(regions.editorWidgetSetup(regions.fields().lookupField("source")).config()["map"]) == 3
    )
    assert {entry.label for entry in source_map.renderer().classes()} == {"s0", "s1", "s2"}


def test_a_mosaic_of_other_bands_is_still_visible(run, project, pair, out, tmp_path):
    path = run("mosaic", INPUT=pair, OUTPUT=f"{out}/m.tif", **QUICK)["OUTPUT"]
    layer = project.addMapLayer(QgsRasterLayer(path))
    grey = save(tmp_path / "grey.tif", picture(50, 50, bands=1).astype(np.uint16) * 100)
    run("mosaic", INPUT=[grey], OUTPUT=path, **QUICK)
    image = draw(layer)
    assert len({image.pixel(k, k) for k in range(60)}) > 10


def test_loaded_layers_take_the_new_crs(run, project, pair, out):
    paths = {"OUTPUT": f"{out}/m.tif", "REGIONS": f"{out}/r.gpkg", **QUICK}
    run("mosaic", INPUT=pair, **paths)
    layers = [QgsVectorLayer(paths["REGIONS"]), QgsRasterLayer(paths["OUTPUT"])]
    project.addMapLayers(layers)
    run("mosaic", INPUT=pair, CRS="EPSG:3857", **paths)
    assert {layer.crs().authid() for layer in layers} == {"EPSG:3857"}


def test_a_task_replaces_what_the_map_is_drawing(run, project, three, out):
    paths = {"OUTPUT": f"{out}/m.tif", "REGIONS": f"{out}/r.gpkg", **QUICK}
    run("mosaic", INPUT=three[:2], **paths)
    layers = [QgsVectorLayer(paths["REGIONS"]), QgsRasterLayer(paths["OUTPUT"])]
    project.addMapLayers(layers)
    canvas, context, log, ended = QgsMapCanvas(), QgsProcessingContext(), Recorder(), []
    canvas.setLayers(layers)
    canvas.zoomToFullExtent()
    context.setProject(project)
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("seamweave:mosaic")
    task = QgsProcessingAlgRunnerTask(algorithm, {"INPUT": three, **paths}, context, log)
    task.executed.connect(lambda succeeded, _: ended.append(succeeded))
    QgsApplication.taskManager().addTask(task)
    deadline = time.monotonic() + 300
    while (not ended or canvas.isDrawing()) and time.monotonic() < deadline:
        if not (ended or canvas.isDrawing()):
            canvas.refreshAllLayers()
        QgsApplication.processEvents()
        time.sleep(0.002)
    assert ended == [True], log.textLog()
    assert not canvas.isFrozen()
    assert names_in(layers[0]) == ["s0", "s1", "s2"]
    assert_shows_its_file(layers[1])
    canvas.setLayers([])


@needs_supported_qgis
@pytest.mark.parametrize(("name", "more"), [("m.tif", {}), ("m.tif", {"FORMAT": 1}), ("m.vrt", {})])
def test_an_update_shows_in_the_loaded_layers(run, project, three, out, name, more):
    folder = str(out / "m.seamweave")
    run("mosaic", INPUT=three[:2], OUTPUT=str(out / name), PROJECT=folder, **QUICK, **more)
    raster = QgsRasterLayer(str(out / name))
    regions = QgsVectorLayer(f"{folder}/layers.gpkg|layername=regions")
    project.addMapLayers([raster, regions])
    raster.renderer().setOpacity(0.5)
    force = drawn(out.parent, (30, 75, 60, 95), source="s0")
    for change, scenes in [({"FORCE": force}, 2), ({"ADD": three[2:]}, 3), ({"UNDO": True}, 2)]:
        draw(regions, raster)
        before = read(out / name).pixels
        run("updatemosaic", PROJECT=folder, **change)
        assert not np.array_equal(read(out / name).pixels, before)
        assert_shows_its_file(raster)
        assert len(names_in(regions)) == scenes
    assert raster.renderer().opacity() == 0.5
    assert len(list(out.glob("m_tiles_*/*.tif"))) == name.endswith(".vrt")


@pytest.mark.parametrize("cancel_at", [None, 50])
def test_a_run_leaves_its_vector_inputs_closed(run, pair, out, cancel_at):
    regions = run("voronoiseam", INPUT=pair, REGIONS=f"{out}/r.gpkg")["REGIONS"]
    with suppress(QgsProcessingException):
        run("linearblend", Recorder(cancel_at), INPUT=pair, REGIONS=regions, OUTPUT=...)
    assert not open_in(out)


@needs_supported_qgis
def test_unsaved_edits_are_refused_before_the_work(run, project, pair, out):
    path = run("voronoiseam", INPUT=pair, REGIONS=f"{out}/r.gpkg")["REGIONS"]
    layer, log = project.addMapLayer(QgsVectorLayer(path, "Mine")), Recorder()
    layer.startEditing()
    layer.deleteFeature(1)
    for destination in (path, table(path, "r")):
        assert '"Mine" has unsaved' in refusal(run, pair, feedback=log, REGIONS=destination)
    assert not any(log.marks)
    assert layer.isModified()
    layer.commitChanges(False)
    run("voronoiseam", INPUT=pair, REGIONS=path)
    assert layer.isEditable()
    assert names_in(layer) == ["s0", "s1"]
    assert sources(out / "r_old1.gpkg") == ["s1"]
    layer.rollBack()


def every_kind(out):
    paths = {"OUTPUT": "m.tif", "SOURCE_MAP": "s.tif", "SEAMLINES": "l.shp", "PROJECT": "p"}
    paths = {key: str(out / name) for key, name in paths.items()}
    return {**paths, "REGIONS": table(out / "all.gpkg", "regions"), **QUICK}


@needs_supported_qgis
@pytest.mark.usefixtures("under_rule")
def test_a_held_file_is_refused_before_the_work(run, project, three, out, monkeypatch):
    monkeypatch.setattr("seamweave.core.files.replacing.swap.PAUSES", ())
    run("mosaic", INPUT=three[:2], **every_kind(out))
    before = contents(out)
    for name in ("m.tif", "s.tif", "l.dbf", "p/layers.gpkg"):
        with open(out / name, "rb"):
            message = refusal(run, three, feedback=(log := Recorder()), **every_kind(out))
        assert f"Cannot replace {out / name}" in message
        assert not any(log.marks)
    with open(out / "p/layers.gpkg", "rb"), pytest.raises(QgsProcessingException, match="layers"):
        run("updatemosaic", log, PROJECT=f"{out}/p", ADD=three[2:])
    assert not any(log.marks)
    assert contents(out) == before


@pytest.mark.usefixtures("under_rule")
def test_a_geotiff_that_another_program_shows_is_updated_in_place(run, three, out, monkeypatch):
    monkeypatch.setattr("seamweave.core.files.replacing.swap.PAUSES", ())
    run("mosaic", INPUT=three[:2], OUTPUT=f"{out}/m.tif", PROJECT=f"{out}/p", **QUICK)
    with open(out / "m.tif", "rb"):
        run("updatemosaic", PROJECT=f"{out}/p", ADD=three[2:])
    assert read(out / "m.tif").valid.shape == (100, 200)


@needs_supported_qgis
def test_whichever_move_fails_no_output_changes(run, project, three, out, monkeypatch):
    paths = every_kind(out) | {"PROJECT": ""}
    run("mosaic", INPUT=three[:2], **paths)
    give_to_other_scene(out / "all.gpkg")
    before, move, moves = contents(out), Path.replace, []

    def failing(source, target):
        moves.append(target)
        if len(moves) == failure:
            raise OSError(5, "Input/output error")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    for failure in (1, 2, 4, 6):  # noqa: B007
        moves.clear()
        assert "Input/output error" in refusal(run, three, **paths)
        assert contents(out) == before


@needs_supported_qgis
def test_a_table_that_cannot_be_written_leaves_the_files(run, three, out, monkeypatch):
    monkeypatch.setattr("seamweave.core.files.replacing.geopackage.BUSY_MILLISECONDS", 1)
    paths = every_kind(out) | {"PROJECT": ""}
    run("mosaic", INPUT=three[:2], **paths)
    before = contents(out)
    with closing(sqlite3.connect(out / "all.gpkg", isolation_level=None)) as other:
        # A reader lets a transaction start, but not end.
        other.executescript("BEGIN; SELECT * FROM regions")
        assert "database is locked" in refusal(run, three, feedback=(log := Recorder()), **paths)
        assert any(log.marks)
        other.executescript("BEGIN IMMEDIATE")
        assert "database is locked" in refusal(run, three, feedback=(log := Recorder()), **paths)
        assert not any(log.marks)
    assert contents(out) == before


@pytest.mark.usefixtures("under_rule")
def test_scratch_files_that_cannot_be_deleted_fail_nothing(pair, out, tmp_path):
    held = {}

    class Scanner(Recorder):
        def setProgress(self, _):
            for path in set(filter(Path.is_file, tmp_path.glob("seamweave-*/**/*"))) - set(held):
                held[path] = open(path, "rb")  # noqa: SIM115

    core.mosaic(pair, out / "m.tif", feedback=Scanner(), temp_folder=tmp_path, threads=1)
    assert held
    for file in held.values():
        file.close()
    assert read(out / "m.tif").valid.any()


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "tab"])
def test_edited_regions_are_kept_in_a_copy(run, pair, out, suffix):
    path, log = f"{out}/r.{suffix}", Recorder()
    for _ in range(2):
        run("voronoiseam", log, INPUT=pair, REGIONS=path)
    assert not list(out.glob("*old*"))
    for copy in (out / f"r_old{k}.{suffix}" for k in (1, 2)):
        give_to_other_scene(path)
        run("voronoiseam", log, INPUT=pair, REGIONS=path)
        assert f"kept in {copy}." in log.warnings[-1]
        assert (sources(copy), sources(path)) == (["s1", "s1"], ["s0", "s1"])


def test_a_shapefile_may_be_named_in_capitals(run, pair, out):
    assert sources(run("voronoiseam", INPUT=pair, REGIONS=f"{out}/R.SHP")["REGIONS"]) == [
        "s0",
        "s1",
    ]


def test_only_what_was_edited_is_copied(run, three, out):
    """Regions from QGIS and from the API have the same checksum, which tells."""
    path, log = out / "r.gpkg", Recorder()
    quick = {"seam_method": "voronoi", "regions": path, "feedback": log}
    run("voronoiseam", INPUT=three[:2], REGIONS=str(path))
    core.mosaic(three, out / "m.tif", **quick)
    run("voronoiseam", INPUT=three[:2], REGIONS=str(path))
    assert not list(out.glob("*old*"))
    assert QgsVectorLayer(str(path)).saveStyleToDatabase("mine", "", True, "") in ("", None)
    core.mosaic(three, out / "m.tif", **quick)
    assert "r_old1.gpkg" in log.warnings[-1]


@needs_supported_qgis
def test_an_edited_table_is_kept_beside_the_new_one(run, project, three, out):
    path, log = out / "all.gpkg", Recorder()
    tables = {"REGIONS": table(path, "regions"), "SEAMLINES": table(path, "seams")}
    run("voronoiseam", INPUT=three[:2], **tables)
    give_to_other_scene(path, "regions")
    layer = project.addMapLayer(QgsVectorLayer(f"{path}|layername=regions"))
    for _ in range(2):
        run("voronoiseam", log, INPUT=three, **tables)
    assert [text for text in log.warnings if "edits" in text] == log.warnings[-1:]
    assert "regions_old1" in log.warnings[-1]
    assert sources(path, "regions_old1") == ["s1", "s1"]
    assert names_in(layer) == ["s0", "s1", "s2"]
    store = gdal.OpenEx(str(path))
    assert sorted(row["f_table_name"] for row in store.GetLayer("layer_styles")) == [
        "regions",
        "seams",
    ]
    assert QgsVectorLayer(f"{path}|layername=seams").renderer().type() == "RuleRenderer"


def test_a_geopackage_opens_with_its_style_and_scene_list(run, pair, out, tmp_path):
    hidden = save(tmp_path / "hidden.tif", picture(100, 140)[:, 40:50, 60:70], 60, 40)
    made = run("voronoiseam", INPUT=[*pair, hidden], REGIONS=...)["REGIONS"]
    path = str(shutil.copyfile(made, out / "sent.gpkg"))
    layer = QgsVectorLayer(path)
    assert [one.label() for one in layer.renderer().categories()] == ["s0", "s1", "Other"]
    assert layer.labelsEnabled()
    field = layer.fields().lookupField("source")
    offered = layer.editorWidgetSetup(field).config()["map"]
    assert offered == [{"hidden": hidden}, {"s0": pair[0]}, {"s1": pair[1]}]
    assert layer.constraintExpression(field)
    # The table of styles does not count as a layer to choose from.
    assert (
        core.mosaic(pair, out / "m.tif", along=path).regions[0].geometry.intersects(box(0, 0, 9, 9))
    )
    assert len(features(path)) == 2
