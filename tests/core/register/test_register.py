from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException
from scipy import ndimage
from support import NORTH, WEST, Recorder, features, picture, read, save

SHIFT, AFFINE, PROJECTIVE, TIN = range(4)


@pytest.fixture(scope="module")
def ground():
    return picture(330, 620)


def scene(path, ground, left, move=lambda x, y: (x, y), **how):
    """A scene of 300 x 260 that shows, at each map pixel, the ground at `move` of that pixel."""
    y, x = np.mgrid[30:290, left : left + 300].astype(float)
    pixels = [ndimage.map_coordinates(plane, move(x, y)[::-1], mode="reflect") for plane in ground]
    return save(path, np.array(pixels), left, 30, **how)


def difference(path, ground, columns=slice(None)):
    """The mean difference from the true ground, over some of the ground's columns."""
    raster = read(path)
    rows, cols = np.nonzero(ndimage.binary_erosion(raster.valid, iterations=3))
    at = np.array([rows + NORTH - raster.transform[3], cols + raster.transform[0] - WEST])
    expected = ndimage.map_coordinates(ground[0].astype(float), at, mode="reflect")
    wanted = np.isin(at[1].round(), np.arange(620)[columns])
    return np.abs(raster.pixels[0, rows, cols] - expected)[wanted].mean()


@pytest.mark.parametrize(
    ("model", "move"),
    [
        (SHIFT, lambda x, y: (x + 17.4, y - 8.7)),
        (AFFINE, lambda x, y: (1.02 * x + 0.04 * y - 20, y - 0.03 * x + 15)),
        (PROJECTIVE, lambda x, y: (x / (0.97 + 1e-4 * x), y / (0.97 + 1e-4 * x) + 6)),
    ],
)
def test_a_scene_moves_onto_the_reference_which_stays_as_it_is(run, tmp_path, ground, model, move):
    paths = [scene(tmp_path / "a.tif", ground, 20), scene(tmp_path / "b.tif", ground, 170, move)]
    made = run(
        "register", INPUT=paths, MODEL=model, REFERENCE=paths[0], OUTPUT_FOLDER=..., RESIDUALS=...
    )
    assert [Path(path).name for path in made["LAYERS"]] == ["a.tif", "b.tif"]
    held, original = read(made["LAYERS"][0]), read(paths[0])
    assert held.transform == original.transform
    assert np.array_equal(held.pixels, original.pixels)
    assert difference(paths[1], ground) > 10
    assert difference(made["LAYERS"][1], ground) < 2.5
    (row,) = features(made["RESIDUALS"])
    assert row["before"] > 3
    assert row["after"] < 0.2


def test_the_tin_takes_up_what_a_projective_transform_cannot(run, tmp_path, ground):
    def wavy(x, y):
        return x + 4 + 1.5 * np.sin(y / 25), y + 1.5 * np.sin(x / 30)

    paths = [scene(tmp_path / "a.tif", ground, 20), scene(tmp_path / "b.tif", ground, 170, wavy)]
    flat, bent = (
        run("register", INPUT=paths[1:], MODEL=model, REFERENCE=paths[0], OUTPUT_FOLDER=...)
        for model in (PROJECTIVE, TIN)
    )
    (flat,), (bent,), overlap = flat["LAYERS"], bent["LAYERS"], slice(185, 310)
    assert difference(bent, ground, overlap) < 0.5 * difference(flat, ground, overlap)
    beyond = slice(390, 460)
    assert difference(bent, ground, beyond) == pytest.approx(difference(flat, ground, beyond), 0.01)


def test_without_a_reference_scenes_meet_halfway(run, tmp_path, ground):
    paths = [
        scene(tmp_path / "a.tif", ground, 20, lambda x, y: (x + 6, y + 5)),
        scene(tmp_path / "b.tif", ground, 170, lambda x, y: (x - 6, y - 5)),
    ]
    made = run("register", INPUT=paths, OUTPUT_FOLDER=...)
    assert max(difference(path, ground) for path in made["LAYERS"]) < 2.5


def test_a_scene_placed_the_wrong_way_round_is_turned(run, tmp_path, ground):
    paths = [
        scene(tmp_path / "a.tif", ground, 20),
        scene(tmp_path / "b.tif", ground, 170, lambda x, y: (640 - x, 322 - y)),
    ]
    made = run("register", INPUT=paths, REFERENCE=paths[0], OUTPUT_FOLDER=...)
    assert difference(made["LAYERS"][1], ground) < 2.5


def test_a_scene_in_another_crs_is_aligned_too(run, tmp_path, ground):
    moved = scene(tmp_path / "moved.tif", ground, 170, lambda x, y: (x + 9, y - 7))
    paths = [scene(tmp_path / "a.tif", ground, 20), str(tmp_path / "b.tif")]
    gdal.Warp(paths[1], moved, dstSRS="EPSG:32632", xRes=1, yRes=1, resampleAlg="lanczos")
    made = run("register", INPUT=paths, REFERENCE=paths[0], CRS="EPSG:32631", OUTPUT_FOLDER=...)
    assert difference(made["LAYERS"][1], ground) < 3


def test_heights_keep_their_type_and_their_holes(run, tmp_path, ground):
    heights = ground[:1].astype(np.float32) + 1000
    holed = heights[:, 30:290, 175:475].copy()
    holed[:, 100:140, 200:240] = -9999
    paths = [
        scene(tmp_path / "a.tif", heights, 20, nodata=-9999),
        save(tmp_path / "b.tif", holed, 170, 30, -9999),
    ]
    made = run("register", INPUT=paths, MODEL=SHIFT, REFERENCE=paths[0], OUTPUT_FOLDER=...)
    copy = read(made["LAYERS"][1])
    assert copy.pixels.dtype == np.float32
    assert copy.valid.sum() == 300 * 260 - 40 * 40
    assert copy.pixels[0][copy.valid].min() > 1030
    assert difference(made["LAYERS"][1], heights) < 0.5


@pytest.mark.parametrize("fault", ["other ground", "too far"])
def test_scenes_without_ties_stay_in_place_with_a_warning(run, tmp_path, ground, fault):
    shown = picture(330, 620, seed=3) if fault == "other ground" else ground
    paths = [
        scene(tmp_path / "a.tif", ground, 20),
        scene(tmp_path / "b.tif", shown, 170, lambda x, y: (x - 40, y)),
    ]
    log, limit = Recorder(), {"MAX_OFFSET": 10} if fault == "too far" else {}
    made = run("register", log, INPUT=paths, OUTPUT_FOLDER=..., **limit)
    assert "No tie points" in log.warnings[0]
    assert np.array_equal(read(made["LAYERS"][1]).pixels, read(paths[1]).pixels)


def test_copies_never_replace_the_inputs(run, tmp_path, ground):
    with pytest.raises(QgsProcessingException, match="input"):
        run("register", INPUT=[scene(tmp_path / "a.tif", ground, 20)], OUTPUT_FOLDER=str(tmp_path))


def test_the_mosaic_can_register_its_scenes_first(run, tmp_path, ground):
    paths = [
        scene(tmp_path / "a.tif", ground, 20),
        scene(tmp_path / "b.tif", ground, 170, lambda x, y: (x + 12, y - 5)),
    ]
    made = run(
        "mosaic", INPUT=paths, REGISTER=1, REGISTER_TO=paths[0], BALANCE=1, OUTPUT=..., REGIONS=...
    )
    assert difference(made["OUTPUT"], ground) < 1
    assert {region["source"] for region in features(made["REGIONS"])} == set(paths)


def assert_gaps_are_kept(path, count):
    """The second band lacks about `count` pixels that the first has, and no value is a mixture."""
    raster = gdal.Open(path)
    first, second = (raster.GetRasterBand(n).GetMaskBand().ReadAsArray() > 0 for n in (1, 2))
    assert (first & ~second).sum() == pytest.approx(count, rel=0.05)
    known = raster.ReadAsArray()[1, second]
    assert 300 < known.min() < known.max() < 2100


@pytest.mark.parametrize(
    ("dtype", "mark", "tag", "off_grid"),
    [("i2", -9999, None, 0), ("u2", 0, 0, 0.4), ("f4", -9, -9, 0.4)],
)
def test_a_gap_in_one_band_stays_a_gap(run, tmp_path, ground, dtype, mark, tag, off_grid):
    whole = (ground[:2] * 10.0).astype(dtype)
    first, second = whole[:, 30:200, 20:240].copy(), whole[:, 33:203, 125:345].copy()
    first[1, 20:50, 20:50] = second[1, 100:140, 150:190] = mark
    paths = [
        save(tmp_path / "a.tif", first, 20, 30, tag),
        save(tmp_path / "b.tif", second, 120 + off_grid, 30, tag),
    ]
    held, moved = run("register", INPUT=paths, REFERENCE=paths[0], OUTPUT_FOLDER=...)["LAYERS"]
    assert_gaps_are_kept(held, 900)
    assert_gaps_are_kept(moved, 1600)
    made = run("mosaic", INPUT=paths, REGISTER=1, BALANCE=1, SEAM_METHOD=1, OUTPUT=...)
    assert_gaps_are_kept(made["OUTPUT"], 2500)


def test_stitching_keeps_a_gap_in_one_band_too(run, tmp_path, ground):
    whole, mark = ground[:2].astype(np.uint16) * 10, 65535
    first, second = whole[:, :240, :320].copy(), whole[:, 9:249, 140:460].copy()
    second[1, 100:140, 240:280] = mark
    paths = [save(tmp_path / f"{k}.tif", one, nodata=mark) for k, one in enumerate((first, second))]
    made = run("stitch", INPUT=paths, BALANCE=1, SEAM_METHOD=1, OUTPUT=...)
    assert_gaps_are_kept(made["OUTPUT"], 1600)
