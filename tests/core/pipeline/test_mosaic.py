import os
from pathlib import Path

import numpy as np
import pytest
import sample_block
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsRasterLayer
from support import (
    EXACT,
    Recorder,
    assert_exact_partition,
    cut,
    features,
    picture,
    read,
    region_masks,
    save,
)

from seamweave.core.blend.multiband import MultibandBlend
from seamweave.core.blend.sigmoid import SigmoidBlend
from seamweave.core.files.input import Input
from seamweave.core.files.outputs import Outputs
from seamweave.core.pipeline.mosaic import make_mosaic
from seamweave.core.pipeline.settings import Settings, Wanted
from seamweave.core.runtime import shapely2 as shapely
from seamweave.core.runtime.job import open_job

QUARTERS = [(0, 0, 180, 190), (0, 110, 170, 300), (120, 0, 300, 180), (100, 120, 300, 300)]


def houses_cut(seamlines):
    lines = shapely.union_all([f["geometry"] for f in features(seamlines)])
    corner, size = (sample_block.WEST, sample_block.NORTH), sample_block.PIXEL
    lines = shapely.transform(lines, lambda xy: (xy - corner) / (size, -size))
    return sum(t.base.buffer(-2).intersects(lines) for t in sample_block.standing() if t.is_house)


def test_seams_go_around_houses(run, village):
    assert houses_cut(run("voronoiseam", INPUT=village, SEAMLINES=...)["SEAMLINES"]) >= 5
    assert houses_cut(run("mosaic", INPUT=village, OUTPUT=..., SEAMLINES=...)["SEAMLINES"]) <= 1


@pytest.mark.parametrize("name", ["mosaic", "graphcutseam", "voronoiseam"])
def test_each_pixel_comes_from_its_regions_scene(run, village, name):
    assert_exact_partition(run(name, INPUT=village, OUTPUT=..., REGIONS=..., **EXACT), village)


def test_input_order_and_threads_change_nothing(run, village):
    first = run("mosaic", INPUT=village, OUTPUT=..., REGIONS=..., THREADS=1)
    second = run(
        "mosaic", INPUT=[village[k] for k in (2, 0, 3, 1)], OUTPUT=..., REGIONS=..., THREADS=3
    )
    assert np.array_equal(read(first["OUTPUT"]).pixels, read(second["OUTPUT"]).pixels)
    assert features(first["REGIONS"]) == features(second["REGIONS"])


@pytest.mark.parametrize("blend", [MultibandBlend(), MultibandBlend(10), SigmoidBlend(40)])
def test_tile_size_changes_nothing(village, tmp_path, blend):
    for size in (64, 512):
        with Outputs(village) as outputs, open_job() as job:
            settings = Settings(blend=blend, tile_size=size)
            wanted = Wanted(str(tmp_path / f"{size}.tif"))
            make_mosaic(list(map(Input, village)), settings, wanted, outputs, job)
    assert np.array_equal(read(tmp_path / "64.tif").pixels, read(tmp_path / "512.tif").pixels)


@pytest.mark.parametrize("blend", [0, 1])
def test_scenes_that_agree_come_through_unchanged(run, tmp_path, blend):
    whole = picture(300, 300)
    made = run("mosaic", INPUT=cut(tmp_path, whole, QUARTERS), OUTPUT=..., BLEND=blend)
    assert np.array_equal(read(made["OUTPUT"]).pixels, whole)


def test_source_map_and_seamlines_match_the_regions(run, village):
    made = run("mosaic", INPUT=village, OUTPUT=..., REGIONS=..., SEAMLINES=..., SOURCE_MAP=...)
    source_map, regions = read(made["SOURCE_MAP"]), features(made["REGIONS"])
    masks = region_masks(made["REGIONS"], source_map)
    for region in regions:
        assert region["geometry"].is_valid
        assert region["name"] == Path(region["source"]).stem
        assert np.array_equal(source_map.pixels[0] == region["scene"], masks[region["source"]])
    area = {region["name"]: region["geometry"] for region in regions}
    seams = features(made["SEAMLINES"])
    for seam in seams:
        start, end = shapely.get_coordinates(seam["geometry"])[:2]
        to_left = np.sign(end - start)[::-1] * (-0.05, 0.05)
        assert shapely.contains_xy(area[seam["left"]], *((start + end) / 2 + to_left))
        assert shapely.contains_xy(area[seam["right"]], *((start + end) / 2 - to_left))
        assert 0 < seam["mismatch"] < 20
    shared = (
        sum(shape.length for shape in area.values()) - shapely.union_all(list(area.values())).length
    )
    assert sum(seam["length"] for seam in seams) == pytest.approx(shared / 2)


def test_output_is_tiled_and_compressed_with_true_overviews(run, tmp_path):
    whole = picture(1100, 1300)
    whole[:, :200, :300] = 0
    scenes = cut(tmp_path, whole, [(0, 0, 1100, 700), (0, 600, 1100, 1300)])
    raster = gdal.Open(run("mosaic", INPUT=scenes, OUTPUT=...)["OUTPUT"])
    band = raster.GetRasterBand(2)
    assert raster.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") == "DEFLATE"
    assert band.GetBlockSize() == [512, 512]
    assert band.GetOverviewCount() == 2
    expected = whole[1].reshape(275, 4, 325, 4).mean((1, 3))
    assert np.abs(band.GetOverview(1).ReadAsArray() - expected).max() <= 1
    plain = gdal.Open(run("mosaic", INPUT=scenes, OUTPUT=..., OVERVIEWS=False)["OUTPUT"])
    assert plain.GetRasterBand(1).GetOverviewCount() == 0


def test_layers_and_temporary_outputs(run, village):
    layers = [QgsRasterLayer(path, f"layer {k}") for k, path in enumerate(village)]
    made = run("mosaic", INPUT=layers, OUTPUT="TEMPORARY_OUTPUT", REGIONS="TEMPORARY_OUTPUT")
    assert QgsRasterLayer(made["OUTPUT"]).crs() == made["REGIONS"].crs() == layers[0].crs()
    assert sorted(f["source"] for f in made["REGIONS"].getFeatures()) == sorted(village)


def test_progress_rises_in_small_steps(run, village):
    feedback = Recorder()
    run("mosaic", feedback, INPUT=village, OUTPUT=..., REGIONS=...)
    steps = np.diff([0, *feedback.marks])
    assert feedback.marks[-1] == pytest.approx(100, abs=0.2)
    assert -1e-9 <= steps.min() <= steps.max() < 30


@pytest.mark.parametrize("cancel_at", [5, 40, 80])
def test_cancel_keeps_the_earlier_output(run, village, tmp_path, cancel_at):
    output = tmp_path / "mosaic.tif"
    output.write_bytes(b"earlier")
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run("mosaic", Recorder(cancel_at), INPUT=village, OUTPUT=str(output), REGIONS=...)
    assert os.listdir(tmp_path) == ["mosaic.tif"]
    assert output.read_bytes() == b"earlier"


def test_bad_input_names_the_file_and_the_remedy(run, village, tmp_path):
    text = tmp_path / "notes.tif"
    text.write_text("not a raster")
    grey = save(tmp_path / "grey.tif", picture(20, 20, 1))
    for bad, remedy in ((str(text), "complete raster"), (grey, "same bands")):
        with pytest.raises(QgsProcessingException, match=remedy) as caught:
            run("mosaic", INPUT=[*village, bad], OUTPUT=...)
        assert bad in str(caught.value)
    with pytest.raises(QgsProcessingException, match="also an input"):
        run("mosaic", INPUT=village, OUTPUT=village[0])
    assert sorted(os.listdir(tmp_path)) == ["grey.tif", "notes.tif"]
