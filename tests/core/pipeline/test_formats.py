"""Cloud Optimized GeoTIFF, and tiles with a VRT."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException
from support import Recorder, cut, picture, read


def assert_same(first, second):
    first, second = read(first), read(second)
    assert np.array_equal(first.pixels, second.pixels)
    assert np.array_equal(first.valid, second.valid)
    assert first.transform == pytest.approx(second.transform)


@pytest.fixture(params=["no-data", "mask"])
def scenes(request, tmp_path):
    boxes = [(0, 0, 600, 700), (200, 500, 1100, 1200)]
    nodata = 0 if request.param == "no-data" else None
    return cut(tmp_path, picture(1100, 1200), boxes, lambda k, p: p + 9 * k, nodata=nodata)


def test_every_format_holds_the_same_mosaic(run, scenes):
    plain = run("voronoiseam", INPUT=scenes, OUTPUT=...)["OUTPUT"]
    cog = run("voronoiseam", INPUT=scenes, OUTPUT=..., FORMAT=1)["OUTPUT"]
    tiled = run("voronoiseam", INPUT=scenes, OUTPUT="TEMPORARY_OUTPUT", FORMAT=2, TILE_SIZE=512)[
        "OUTPUT"
    ]
    assert_same(plain, cog)
    assert_same(plain, tiled)
    raster = gdal.Open(cog)
    assert raster.GetMetadataItem("LAYOUT", "IMAGE_STRUCTURE") == "COG"
    assert raster.GetRasterBand(1).GetOverviewCount() == 2
    assert len(list(Path(tiled).parent.glob("*/*.tif"))) == 9


def test_an_interrupted_tiled_job_resumes(run, village, tmp_path):
    vrt = tmp_path / "tiled" / "mosaic.vrt"
    values = {"INPUT": village, "OUTPUT": str(vrt), "TILE_SIZE": 512, "THREADS": 1}
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run("mosaic", Recorder(cancel_at=85), **values)
    done = {path: path.stat().st_mtime_ns for path in vrt.parent.glob("*/*.tif")}
    assert 0 < len(done) < 4
    assert not vrt.exists()
    feedback = Recorder()
    run("mosaic", feedback, **values | {"INPUT": village[::-1], "THREADS": 2})
    assert sum("Resuming" in line for line in feedback.infos) == 2
    assert done == {path: path.stat().st_mtime_ns for path in done}
    moved = shutil.move(vrt.parent, tmp_path / "moved")
    assert_same(Path(moved, "mosaic.vrt"), run("mosaic", INPUT=village, OUTPUT=...)["OUTPUT"])


@pytest.mark.parametrize("change", ["setting", "input"])
def test_changed_inputs_or_settings_start_afresh(run, tmp_path, change):
    boxes = [(0, 0, 90, 90), (0, 50, 90, 140)]
    scenes = cut(tmp_path, picture(90, 140), boxes, lambda k, p: p + 9 * k)
    vrt = tmp_path / "tiled" / "mosaic.vrt"
    run("mosaic", INPUT=scenes, OUTPUT=str(vrt))
    values = {"BALANCE": 1} if change == "setting" else {}
    if change == "input":
        cut(tmp_path, picture(90, 140, seed=1), boxes)
    run("mosaic", INPUT=scenes, OUTPUT=str(vrt), **values)
    assert_same(vrt, run("mosaic", INPUT=scenes, OUTPUT=..., **values)["OUTPUT"])
    assert len(os.listdir(vrt.parent)) == 2


def test_a_finished_mosaic_stays_whole_while_the_same_job_runs_again(run, scenes, tmp_path):
    vrt = tmp_path / "tiled" / "mosaic.vrt"
    values = {"INPUT": scenes, "OUTPUT": str(vrt), "TILE_SIZE": 512, "THREADS": 1}
    run("voronoiseam", **values)
    # As if an earlier release had painted it.
    tile = gdal.Open(str(next(vrt.parent.glob("*/r0_c0.tif"))), gdal.GA_Update)
    tile.GetRasterBand(1).Fill(7)
    del tile
    before = read(vrt)
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run("voronoiseam", Recorder(cancel_at=85), **values)
    assert np.array_equal(read(vrt).pixels, before.pixels)
    feedback = Recorder()
    run("voronoiseam", feedback, **values)
    assert any("tiles are already done" in line for line in feedback.infos)
    assert_same(vrt, run("voronoiseam", INPUT=scenes, OUTPUT=...)["OUTPUT"])
    assert len(os.listdir(vrt.parent)) == 2
