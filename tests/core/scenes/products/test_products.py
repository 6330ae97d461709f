"""Products are read as they are downloaded: bands, scales, masks and dates."""

import json
import pickle
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from deliveries import STEP, bands_of, flags, ground, landsat, reflectance, safe, seen, write
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsRasterLayer
from support import EXACT, NORTH, WEST, Recorder, features, picture, read, save, save_polygons

from seamweave import core
from seamweave.algorithms.results.styles import stretched
from seamweave.core.command import main
from seamweave.core.files.access.stored import from_json, to_json
from seamweave.core.files.input import Input
from seamweave.core.files.opening import opened
from seamweave.core.pipeline.fingerprint import fingerprint
from seamweave.core.pipeline.settings import Settings
from seamweave.core.runtime import shapely2 as shapely
from seamweave.core.runtime.job import open_job
from seamweave.core.scenes.products.gathering import Gatherer, Gathering

PLAIN = {"OUTPUT": ..., "FIND_CLOUDS": False, **EXACT}
TEN_METRES = ground("blue", "green", "red", "nir")


def gathered(*paths, **settings):
    with open_job(threads=1) as job:
        return Gatherer(Gathering(**settings), False, job).scenes([Input(str(p)) for p in paths])


def cloud_left(path):
    return (reflectance(path)[0] > 8000).sum()


@pytest.mark.parametrize(("level", "zipped"), [("2A", False), ("2A", True), ("1C", False)])
def test_sentinel_products_give_their_finest_bands_in_true_colour(run, tmp_path, level, zipped):
    products = [safe(tmp_path / "in", col, level=level, zipped=zipped) for col in (0, STEP)]
    made = run("voronoiseam", INPUT_FOLDER=str(tmp_path / "in"), REGIONS=..., **PLAIN)
    colours = bands_of(made["OUTPUT"])
    assert list(colours) == ["B02", "B03", "B04", "B08"]
    assert list(colours.values())[:3] == ["Blue", "Green", "Red"]
    assert read(made["OUTPUT"]).pixels.dtype == np.uint16
    assert np.allclose(reflectance(made["OUTPUT"]), TEN_METRES)
    names = {Path(product).name.partition(".")[0] for product in products}
    assert {region["name"] for region in features(made["REGIONS"])} == names


@pytest.mark.parametrize("level", ["2A", "1C"])
def test_a_products_own_mask_keeps_its_cloud_out(run, tmp_path, level):
    products = [safe(tmp_path, 0, level=level, cloudy=True), safe(tmp_path, STEP, level=level)]
    assert cloud_left(run("voronoiseam", INPUT=products, **PLAIN)["OUTPUT"]) == 0
    everything = [safe(tmp_path / "alone", 0, level=level, cloudy=True)]
    assert cloud_left(run("voronoiseam", INPUT=everything, **PLAIN)["OUTPUT"]) == 48 * 48


def test_the_mask_is_found_beside_chosen_bands_and_can_be_replaced_or_switched_off(tmp_path):
    for col in (0, STEP):
        safe(tmp_path, col, cloudy=not col)
    files, output = sorted(tmp_path.rglob("*_B04_10m.jp2")), tmp_path / "mosaic.tif"

    def masks_used(**more):
        log = Recorder()
        core.mosaic(files, output, seam_method="voronoi", feedback=log, **more)
        return sorted(Path(line).name[-11:] for line in log.infos if line.startswith("Mask of"))

    assert masks_used() == ["SCL_20m.jp2"] * 2
    assert masks_used(product_masks=False) == []
    own = write(tmp_path / "T31SEA_20230612T102601_my_mask.tif", flags(0, 1, True))
    assert masks_used(masks=[own]) == ["SCL_20m.jp2", "my_mask.tif"]


@pytest.mark.parametrize("form", ["safe", "loose", "stack"])
def test_old_and_new_baselines_are_put_on_one_scale(run, tmp_path, form):
    scenes = [safe(tmp_path, 0, 2021, "0300"), safe(tmp_path, STEP, 2023, "0509")]
    if form == "loose":
        scenes = [shutil.copy(file, tmp_path) for file in list(tmp_path.rglob("*_B0?_10m.jp2"))]
    elif form == "stack":
        parts = (TEN_METRES[..., :180], TEN_METRES[..., STEP:] + 1000)
        scenes = [
            write(tmp_path / f"{Path(name).stem}.tif", pixels, col * 10)
            for name, pixels, col in zip(scenes, parts, (0, STEP))
        ]
    log = Recorder()
    made = run("mosaic", log, INPUT=scenes, **PLAIN)
    assert np.allclose(reflectance(made["OUTPUT"]), TEN_METRES, atol=0.01)
    assert any("1000" in warning for warning in log.warnings)


def test_an_offset_that_was_already_taken_off_is_not_taken_off_again(run, tmp_path):
    forest = TEN_METRES // 3
    stack = write(tmp_path / "S2B_MSIL2A_20230612T102601_N0509_R108_T31SEA.tif", forest)
    assert np.allclose(reflectance(run("mosaic", INPUT=[stack], **PLAIN)["OUTPUT"]), forest)


def test_what_was_made_from_a_product_is_not_taken_for_its_bands(tmp_path):
    name = "S2B_MSIL2A_20230612T102601_N0509_R108_T31SEA"
    index = write(tmp_path / f"{name}_NDVI.tif", ground("nir") + 1000)
    other = write(tmp_path / name / "aerial.tif", TEN_METRES + 1000)
    assert [type(scene.path) for scene in gathered(index, other)] == [str, str]


def test_reprocessed_band_files_of_an_old_date_are_recognised_with_a_warning(run, tmp_path):
    log, path = Recorder(), tmp_path / "T31SEA_20190612T102601_B04_10m.tif"
    made = run("mosaic", log, INPUT=[write(path, ground("red") + 1000)], **PLAIN)
    assert np.allclose(reflectance(made["OUTPUT"]), ground("red"))
    assert any("reprocessed" in warning for warning in log.warnings)


def test_bands_of_several_pixel_sizes_are_chosen_in_the_order_given(tmp_path):
    for col in (0, STEP):
        safe(tmp_path / "in", col)
    output = str(tmp_path / "mosaic.tif")
    flags = ["--bands", "B11, nir, 4", "--balance", "none", "--blend-width", "0", "-q"]
    assert main(["mosaic", "--input-folder", str(tmp_path / "in"), "-o", output, *flags]) == 0
    assert list(bands_of(output)) == ["B11", "B08", "B04"]
    coarse = ground("swir16")[:, ::2, ::2].repeat(2, 1).repeat(2, 2)
    assert np.allclose(reflectance(output), np.r_[coarse, ground("nir", "red")])
    core.mosaic([], output, input_folder=tmp_path / "in", bands=["TCI"], balance="none")
    assert np.abs(read(output).pixels - (ground("red", "green", "blue") // 40 + 1.0)).max() <= 1


@pytest.mark.parametrize("level", [1, 2])
def test_landsat_gives_reflectance_without_its_cloud(run, tmp_path, level):
    files = landsat(tmp_path, 0, level=level, cloudy=True)
    with tarfile.open(archive := tmp_path / "east.tar", "w") as tar:
        landsat(tmp_path / "east", STEP, level=level)
        tar.add(tmp_path / "east", "")
    made = run("voronoiseam", INPUT=[*files, str(archive)], **PLAIN)
    colours = bands_of(made["OUTPUT"])
    assert list(colours) == [f"{'SR_' * (level == 2)}B{number}" for number in range(2, 7)]
    assert list(colours.values())[:3] == ["Blue", "Green", "Red"]
    wanted = ground("blue", "green", "red", "nir", "swir16")
    assert np.allclose(reflectance(made["OUTPUT"]), wanted, atol=0.2)


def test_landsat_7_and_8_are_matched_by_colour_and_not_by_number(run, tmp_path):
    files = [*landsat(tmp_path, 0, craft=7), *landsat(tmp_path, STEP, craft=8)]
    made = run("mosaic", INPUT=files, **PLAIN)["OUTPUT"]
    assert list(bands_of(made)) == ["blue", "green", "red", "nir", "swir16"]
    assert np.allclose(reflectance(made), ground(*bands_of(made)), atol=0.2)
    with pytest.raises(QgsProcessingException, match="green in some scenes and red in others"):
        run("mosaic", INPUT=files, BANDS="B3", **PLAIN)


@pytest.mark.parametrize(
    "pattern",
    ["{scene}_{band}.tif", "{band}-{scene}.tif", "{scene}/{band}.tif", "{band}/{scene}.tif"],
)
@pytest.mark.parametrize("bands", [("B1", "B2", "B10"), ("red", "green", "blue")])
def test_names_that_differ_only_by_a_band_are_one_scene(run, tmp_path, pattern, bands):
    files = [
        write(tmp_path / pattern.format(scene=scene, band=band), seen(role, col), col * 10)
        for scene, col in (("tile_B1", 0), ("tile_B2", STEP))
        for band, role in zip(bands, ("red", "green", "blue"))
    ]
    made = run("voronoiseam", INPUT=files[::-1], REGIONS=..., **PLAIN)
    assert np.array_equal(read(made["OUTPUT"]).pixels, ground("red", "green", "blue"))
    assert {region["name"] for region in features(made["REGIONS"])} == {"tile_B1", "tile_B2"}


@pytest.mark.parametrize("shift", [1, STEP])
def test_tiles_and_frames_named_like_bands_stay_scenes(tmp_path, shift):
    tiles = [write(tmp_path / f"tile_B{k}.tif", seen("red", 0), k * shift * 10) for k in (1, 2)]
    photos = [write(tmp_path / f"photo_B{k}.tif", ground("red", "green", "blue")) for k in (1, 2)]
    assert gathered(*tiles, *photos) == [Input(path) for path in (*tiles, *photos)]


def test_recognising_can_be_switched_off(tmp_path):
    files = [write(tmp_path / f"date_B{k}.tif", seen("red", 0)) for k in (1, 2)]
    assert len(gathered(*files)) == 1
    assert gathered(*files, find_products=False) == [Input(path) for path in files]


def test_a_missing_band_file_is_named(run, tmp_path):
    files, log = [*landsat(tmp_path, 0), *landsat(tmp_path, STEP)[1:]], Recorder()
    assert "SR_B2" not in bands_of(run("mosaic", log, INPUT=files, **PLAIN)["OUTPUT"])
    assert any("SR_B2 is left out" in line and "196026" in line for line in log.warnings)
    with pytest.raises(QgsProcessingException, match=r'196026.* has no band "B2"'):
        run("mosaic", INPUT=files, BANDS="B4 B3 B2", **PLAIN)
    with pytest.raises(QgsProcessingException, match="no band in common"):
        run("mosaic", INPUT=[files[0], files[7]], **PLAIN)
    write(files[1], seen("red", 0)[:50], 0, 30)
    with pytest.raises(QgsProcessingException, match="differ in extent"):
        run("mosaic", INPUT=files, **PLAIN)


def test_bands_of_ordinary_files_by_number_name_or_colour(run, tmp_path):
    whole = picture(60, 100, 4)
    opaque = np.full((1, 60, 60), 255, np.uint8)
    opaque[:, :10, :10] = 0
    west = np.r_[whole[:3, :, :60], opaque]
    files = [
        save(tmp_path / "west.tif", west, nodata=None, options=["PHOTOMETRIC=RGB", "ALPHA=YES"]),
        save(tmp_path / "east.tif", whole[::-1, :, 40:], 40, options=["PHOTOMETRIC=MINISBLACK"]),
    ]
    east = gdal.Open(files[1], gdal.GA_Update)
    for number, name in enumerate(["Near infrared", "Blue", "Green", "Red"], 1):
        east.GetRasterBand(number).SetDescription(name)
    del east
    made = read(run("mosaic", INPUT=files, BANDS="blue, red", **PLAIN)["OUTPUT"])
    assert (~made.valid).sum() == 100
    assert np.array_equal(made.pixels[:, made.valid], whole[[2, 0]][:, made.valid])
    made = read(run("mosaic", INPUT=files[:1], BANDS="1", ALPHA_IS_DATA=True, **PLAIN)["OUTPUT"])
    assert np.array_equal(made.pixels, west[:1])
    made = read(run("mosaic", INPUT=files[1:], BANDS="2-3; nir", **PLAIN)["OUTPUT"])
    assert np.array_equal(made.pixels, whole[[2, 1, 3], :, 40:])
    with pytest.raises(
        QgsProcessingException, match=r'east.tif has no band "5". It has the bands Near'
    ):
        run("mosaic", INPUT=files[1:], BANDS="5", **PLAIN)


def test_regions_force_and_a_reference_find_a_product_again(run, tmp_path):
    products = [safe(tmp_path, col, zipped=True) for col in (0, STEP)]
    area = shapely.box(WEST + 1250, NORTH - 500, WEST + 1400, NORTH - 200)
    east = Path(products[1]).name.partition(".")[0]
    force = save_polygons(tmp_path / "force.gpkg", [area], [east])
    first = run("voronoiseam", INPUT=products, FORCE=force, REGIONS=..., SOURCE_MAP=...)
    assert {r["name"]: r["geometry"] for r in features(first["REGIONS"])}[east].covers(area)
    # The regions still fit once the archives are unpacked somewhere else.
    for product in products:
        shutil.unpack_archive(product, tmp_path / "unpacked")
    band = str(next((tmp_path / "unpacked").rglob("*B03_10m.jp2")))
    again = run(
        "linearblend",
        INPUT_FOLDER=str(tmp_path / "unpacked"),
        REGIONS=first["REGIONS"],
        REFERENCE=band,
        SOURCE_MAP=...,
        OUTPUT=...,
    )
    assert np.array_equal(read(first["SOURCE_MAP"]).pixels, read(again["SOURCE_MAP"]).pixels)
    assert np.allclose(reflectance(again["OUTPUT"]), TEN_METRES, atol=1)


def test_every_job_takes_products(run, tmp_path):
    names = [Path(safe(tmp_path / "in", col)).stem for col in (0, STEP)]
    common = {"INPUT_FOLDER": str(tmp_path / "in"), "BANDS": "red, green, blue"}
    for algorithm in ("balance", "register"):
        copies = run(algorithm, OUTPUT_FOLDER=..., **common)["LAYERS"]
        assert [Path(copy).stem for copy in copies] == names
        assert list(bands_of(copies[0])) == ["B04", "B03", "B02"]
    assert len(features(run("tiepoints", OUTPUT=..., **common)["OUTPUT"])) > 5
    for algorithm in ("overlapmatrix", "flightcoverage"):
        assert len(features(run(algorithm, FOOTPRINTS=..., **common)["FOOTPRINTS"])) == 2


def test_a_scene_carries_its_date_to_another_process(tmp_path):
    scenes = gathered(safe(tmp_path, 0), *landsat(tmp_path, 0), bands=("red",))
    dates = []
    for scene in pickle.loads(pickle.dumps(scenes)):
        with opened(scene.path) as file:
            dates.append(file.dataset.GetMetadataItem("ACQUISITION_DATE"))
    assert dates == ["2023-06-12T10:26:01Z", "2023-06-12"]


def test_a_scene_is_the_same_in_every_run_and_when_it_has_been_stored(tmp_path):
    files = [safe(tmp_path, 0, level="1C", zipped=True), *landsat(tmp_path, 0)]
    scenes = gathered(*files, bands=("red", "nir"))
    stored = list(from_json(json.loads(json.dumps(to_json(tuple(scenes))))))
    assert [(s, s.path.target) for s in stored] == [(s, s.path.target) for s in scenes]
    assert stored[0].mask.path.target == scenes[0].mask.path.target
    again, others = (gathered(*files[::-1], bands=b) for b in (("red", "nir"), ("nir", "red")))
    keys = [fingerprint(inputs, Settings()) for inputs in (scenes, stored, again, others)]
    assert keys[0] == keys[1] == keys[2] != keys[3]


def test_renamed_bands_keep_their_colours_and_their_mask(run, tmp_path):
    for scene, col in (("s2_west", 0), ("s2_east", STEP)):
        for label, role in (("B02", "blue"), ("B03", "green"), ("B04", "red")):
            write(tmp_path / f"in/{scene}_{label}.tif", seen(role, col, not col), col * 10)
        write(tmp_path / f"in/{scene}_SCL.tif", flags(4, 9, not col)[::2, ::2], col * 10, 20)
    made = run("voronoiseam", INPUT_FOLDER=str(tmp_path / "in"), **PLAIN)["OUTPUT"]
    assert bands_of(made) == {"B02": "Blue", "B03": "Green", "B04": "Red"}
    assert np.array_equal(read(made).pixels, TEN_METRES[:3])


def test_the_quality_band_can_be_mosaicked_on_its_own(run, tmp_path):
    safe(tmp_path, 0, cloudy=True)
    made = run("mosaic", INPUT=[str(next(tmp_path.rglob("*SCL_20m.jp2")))], **PLAIN)
    assert np.array_equal(read(made["OUTPUT"]).pixels[0], flags(4, 9, True)[::2, ::2])


def test_qgis_shows_a_product_in_true_colour(run, tmp_path):
    layer = QgsRasterLayer(run("mosaic", INPUT=[safe(tmp_path, 0)], **PLAIN)["OUTPUT"])
    stretched(layer)
    assert layer.renderer().usesBands() == [3, 2, 1]
