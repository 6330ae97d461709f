"""Paths, formats, damaged inputs, and outputs that must be refused."""

import csv
import os
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from awkward import HALVES, WHOLE, assert_picture, edit, join, refusal, translate
from file_rule import lifted, open_in
from headless import ROOT
from old_qgis import needs_supported_qgis
from osgeo import gdal, ogr
from qgis.core import (
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRasterLayer,
)
from support import WEST, Recorder, cut, features, picture, read, save

from seamweave.core.files.source import MAX_BANDS
from seamweave.core.scenes import limits


def test_odd_paths_and_one_name_in_two_folders(run, tmp_path):
    folders = [tmp_path / "l'été 2020", tmp_path / '地图 "b" 50%']
    scenes = []
    for folder, path in zip(folders, cut(tmp_path, WHOLE, HALVES)):
        folder.mkdir()
        scenes.append(str(shutil.move(path, folder / "Scène 一.TIF")))
    regions, output = str(folders[0] / "régions 区.gpkg"), str(folders[1] / "new" / "拼.TIFF")
    run("graphcutseam", INPUT=scenes, REGIONS=regions)
    assert sorted(f["source"] for f in features(regions)) == sorted(scenes)
    run("multibandblend", INPUT=scenes, REGIONS=regions, OUTPUT=output)
    assert_picture(read(output))


@pytest.mark.parametrize("kind", ["vrt", "jp2", "gpkg", "gpkg table", "zip", "img", "png"])
@pytest.mark.parametrize("as_layer", [False, True])
def test_formats(run, tmp_path, kind, as_layer):
    scenes = cut(tmp_path, WHOLE, HALVES, nodata=None)
    if kind == "zip":
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
            for path in scenes:
                archive.write(path, Path(path).name)
        scenes = [f"/vsizip/{tmp_path}/a.zip/{Path(path).name}" for path in scenes]
    elif kind == "gpkg table":
        store, options = tmp_path / "both.gpkg", "-co TILE_FORMAT=PNG -co APPEND_SUBDATASET=YES"
        for k, path in enumerate(scenes):
            translate(path, store, f"-of GPKG {options} -co RASTER_TABLE=t{k}")
        scenes = [f"GPKG:{store}:t{k}" for k in (0, 1)]
        assert scenes[1] in refusal(run, [str(store)])
    else:
        exact = {"jp2": "-co REVERSIBLE=YES -co QUALITY=100", "gpkg": "-co TILE_FORMAT=PNG"}
        scenes = [translate(path, f"{path}.{kind}", exact.get(kind, "")) for path in scenes]
    assert_picture(join(run, [QgsRasterLayer(path) for path in scenes] if as_layer else scenes))


def test_web_layers_are_refused_by_name(run, tmp_path):
    good, tiles = save(tmp_path / "a.tif", WHOLE), f"file://{tmp_path}"
    layer = QgsRasterLayer(f"type=xyz&url={tiles}/{{z}}/{{x}}/{{y}}.png", "Base map", "wms")
    assert '"Base map" is not a raster file' in refusal(run, [good, layer])
    service = tmp_path / "service.xml"
    service.write_text(
        f'<GDAL_WMS><Service name="TMS"><ServerUrl>{tiles}/${{z}}/${{x}}/${{y}}.png</ServerUrl>'
        "</Service><DataWindow><UpperLeftX>0</UpperLeftX><UpperLeftY>9</UpperLeftY><LowerRightX>9"
        "</LowerRightX><LowerRightY>0</LowerRightY><TileLevel>1</TileLevel></DataWindow></GDAL_WMS>"
    )
    assert f"{service} is a web service" in refusal(run, [good, str(service)])


DAMAGED = {
    "tiled": ("tif", "-co TILED=YES -co COMPRESS=DEFLATE"),
    "plain": ("tif", ""),
    "JPEG in TIFF": ("tif", "-co TILED=YES -co COMPRESS=JPEG"),
    "JPEG": ("jpg", ""),
    "PNG": ("png", ""),
    "JPEG 2000": ("jp2", ""),
    "ENVI": ("dat", "-of ENVI"),
}


@pytest.mark.parametrize("exceptions", [False, True])
@pytest.mark.parametrize(
    ("kind", "damage"),
    [
        *((kind, "truncated") for kind in DAMAGED),
        *((kind, "overwritten") for kind in ("tiled", "JPEG in TIFF", "JPEG", "PNG")),
    ],
)
def test_file_that_is_corrupt_halfway_down(run, tmp_path, kind, damage, exceptions):
    good = save(tmp_path / "good.tif", np.tile(WHOLE, (1, 7, 2)))
    suffix, options = DAMAGED[kind]
    bad, output = Path(translate(good, tmp_path / f"bad.{suffix}", options)), tmp_path / "old.tif"
    content = bad.read_bytes()
    half = len(content) // 2
    rest = b"" if damage == "truncated" else b"\xff\xd9" * 300 + content[half + 600 :]
    bad.write_bytes(content[:half] + rest)
    output.write_bytes(b"earlier")
    before, mode = set(os.listdir(tmp_path)), gdal.GetUseExceptions()
    (gdal.UseExceptions if exceptions else gdal.DontUseExceptions)()
    try:
        message = refusal(run, [good, str(bad)], OUTPUT=str(output))
    finally:
        (gdal.UseExceptions if mode else gdal.DontUseExceptions)()
    assert message.startswith(f"Cannot read {bad}: ")
    assert output.read_bytes() == b"earlier"
    assert set(os.listdir(tmp_path)) == before
    assert not open_in(tmp_path)


def test_missing_and_non_raster_files(run, tmp_path):
    good, gone = cut(tmp_path, WHOLE, HALVES)
    dangling, layer = translate(gone, tmp_path / "a.vrt"), QgsRasterLayer(gone)
    with lifted():
        os.remove(gone)
    (tmp_path / "notes.tif").write_text("not a raster")
    (tmp_path / "nothing.tif").touch()
    for bad, cause in [
        (gone, "No such file"),
        (layer, "No such file"),
        (dangling, gone),
        (str(tmp_path / "notes.tif"), "not recognized"),
        (str(tmp_path / "nothing.tif"), "not recognized"),
    ]:
        message = refusal(run, [good, bad])
        assert (gone if bad is layer else bad) in message
        assert cause in message


def test_output_that_is_an_input_is_refused_before_any_work(run, tmp_path):
    scenes = cut(tmp_path, WHOLE, HALVES)
    regions = run("voronoiseam", INPUT=scenes, REGIONS=...)["REGIONS"]
    nested = translate(translate(scenes[1], tmp_path / "a.vrt"), tmp_path / "b.vrt")
    packed = translate(scenes[1], tmp_path / "c.gpkg")
    os.link(scenes[0], tmp_path / "link.tif")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for inputs, values in [
        (scenes, {"OUTPUT": f"{tmp_path}/./s0.tif"}),
        (scenes, {"OUTPUT": str(tmp_path / "link.tif")}),
        ([scenes[0], nested], {"OUTPUT": scenes[1]}),
        ([f"GPKG:{packed}:c"], {"REGIONS": packed}),
        ([packed], {"REGIONS": f"ogr:dbname='{packed}' table=\"c\" (geom)"}),
        (scenes, {"AVOID": regions, "SEAMLINES": regions}),
    ]:
        log = Recorder()
        assert "an input" in refusal(run, inputs, feedback=log, **values)
        assert not log.marks
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_bad_output_paths_are_refused_before_any_work(run, tmp_path):
    scenes, twice = cut(tmp_path, WHOLE, HALVES), str(tmp_path / "twice.gpkg")
    (tmp_path / "folder.tif").mkdir()
    for values, cause in [
        ({"OUTPUT": f"{scenes[0]}/under a file.tif"}, "Choose a folder that you can write to"),
        ({"REGIONS": f"{scenes[0]}/under a file.gpkg"}, "Choose a folder that you can write to"),
        ({"OUTPUT": str(tmp_path / "folder.tif")}, "is a folder"),
        ({"REGIONS": twice, "SEAMLINES": twice}, "two outputs"),
        ({"OUTPUT": f"{twice}.tif", "SOURCE_MAP": f"{twice}.tif"}, "two outputs"),
    ]:
        log = Recorder()
        assert cause in refusal(run, scenes, feedback=log, **values)
        assert not log.marks


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ""])
def test_vector_output_replaces_an_earlier_one_and_is_loaded(run, processing, tmp_path, suffix):
    scenes, path = cut(tmp_path, WHOLE, HALVES), str(tmp_path / f"regions{suffix}")
    assert len(features(run("voronoiseam", INPUT=scenes[:1], REGIONS=path)["REGIONS"])) == 1
    context, project = QgsProcessingContext(), QgsProject()
    values = {"INPUT": scenes, "REGIONS": QgsProcessingOutputLayerDefinition(path, project)}
    made = processing.run("seamweave:voronoiseam", values, context=context)["REGIONS"]
    assert len(features(made)) == 2
    assert list(context.layersToLoadOnCompletion()) == [made]


@needs_supported_qgis
def test_layers_are_added_to_a_geopackage_that_holds_others(run, tmp_path):
    scenes, store = cut(tmp_path, WHOLE, HALVES), str(tmp_path / "project.gpkg")
    tables = {
        key: f"ogr:dbname='{store}' table=\"{key}\" (geom)" for key in ("REGIONS", "SEAMLINES")
    }
    run("voronoiseam", INPUT=scenes[:1], REGIONS=tables["REGIONS"].replace("REGIONS", "mine"))
    run("voronoiseam", INPUT=scenes[:1], **tables)
    made = run("voronoiseam", INPUT=scenes, **tables)
    assert made["REGIONS"] == f"{store}|layername=REGIONS"
    opened = ogr.Open(store)
    counts = {layer.GetName(): layer.GetFeatureCount() for layer in opened}
    assert counts == {"mine": 1, "REGIONS": 2, "SEAMLINES": 1, "layer_styles": 3}
    assert_picture(join(run, scenes, "multibandblend", REGIONS=made["REGIONS"]))


def test_stale_sidecars_and_abandoned_drafts_are_removed(run, tmp_path):
    scenes, output = cut(tmp_path, WHOLE, HALVES), save(tmp_path / "old.tif", WHOLE // 2)
    gdal.Open(output).BuildOverviews("NEAREST", [2])
    old, recent = (tmp_path / f".seamweave-{k}.partial" for k in (0, 1))
    old.touch()
    recent.touch()
    os.utime(old, (0, 0))
    run("mosaic", INPUT=scenes, OUTPUT=output)
    assert sorted(os.listdir(tmp_path)) == [recent.name, "old.tif", "s0.tif", "s1.tif"]


def test_markup_and_formulas_in_names_stay_text(run, tmp_path):
    names = ["=1+1", "<img src=x onerror=alert(1)>"]
    scenes = [
        save(tmp_path / f"{name}.tif", picture(60, 60, seed=k), 30 * k)
        for k, name in enumerate(names)
    ]
    pairs = str(tmp_path / "pairs.csv")
    matrix = run("overlapmatrix", INPUT=scenes, MATRIX=..., PAIRS=pairs)["MATRIX"]
    for table in (matrix, pairs):
        cells = [cell for row in csv.reader(Path(table).read_text().splitlines()) for cell in row]
        assert "'=1+1" in cells
        assert not any(cell.startswith("=") for cell in cells)
    made = run("mosaic", INPUT=scenes, OUTPUT=..., REPORT=..., REGIONS=...)
    page = Path(made["REPORT"]).read_text(encoding="utf-8")
    assert "&lt;img src=x" in page
    assert "<img src=x" not in page
    assert sorted(f["name"] for f in features(made["REGIONS"])) == sorted(names)


@pytest.mark.parametrize(
    ("epsg", "transform"),
    [
        (32631, (WEST, 1, 0, 40.0, 0, -1)),
        (32631, (3.0, 1e-5, 0, 36.0, 0, -1e-5)),
        (32631, (WEST, 5000, 0, 4e6, 0, -5000)),
        (4326, (WEST, 1, 0, 4e6, 0, -1)),
        (32731, (WEST, 1, 0, 4e6, 0, -1)),
    ],
    ids=["far", "degrees as metres", "huge pixels", "metres as degrees", "wrong hemisphere"],
)
def test_wrong_crs_is_refused_and_names_the_file(run, tmp_path, epsg, transform):
    scenes, odd = cut(tmp_path, WHOLE, HALVES), save(tmp_path / "odd.tif", WHOLE, epsg=epsg)
    edit(odd).SetGeoTransform(transform)
    message = refusal(run, [*scenes, odd])
    assert odd in message
    assert "CRS" in message
    assert not any(path in message for path in scenes)


def test_docs_state_the_limits():
    page = (ROOT / "docs/inputs.md").read_text(encoding="utf-8")
    values = [value for name, value in vars(limits).items() if name.startswith("MAX_")]
    values.append(MAX_BANDS)
    assert [value for value in values if f"{value:,}" not in page] == []
