"""The best pixel wins: sharp over blurred, fine over coarse, and neither by noise nor by gain."""

import numpy as np
import pytest
from osgeo import gdal, gdal_array
from scipy import ndimage
from support import NORTH, WEST, Recorder, assert_exact_partition, features, picture, read, save

HEIGHT, WIDTH, STEP = 256, 384, 192


def ground(seed=0):
    """Texture, crossed by the crisp edges of fields and roofs."""
    rng, whole = np.random.default_rng(seed), picture(HEIGHT, WIDTH + STEP, seed=seed).astype(float)
    whole = ndimage.gaussian_filter(whole, (0, 0.5, 0.5)) * 0.6 + 40
    for top, left, height, width in rng.integers(
        (0, 0, 8, 8), (HEIGHT, WIDTH + STEP, 40, 40), (150, 4)
    ):
        whole[:, top : top + height, left : left + width] += rng.uniform(-25, 25)
    return whole.clip(30, 190)


def as_bytes(values):
    return values.round().clip(1, 255).astype(np.uint8)


def blurred(values, sigma=1.5):
    return ndimage.gaussian_filter(values, (0, sigma, sigma))


def noisy(values):
    return values + np.random.default_rng(1).normal(0, 7, values.shape)


def compressed(values):
    """Through a poor JPEG whose blocks do not line up with the scene's corner."""
    padded = np.pad(as_bytes(values), ((0, 0), (2, 0), (3, 0)), "edge")
    driver = gdal.GetDriverByName("JPEG")
    driver.CreateCopy("/vsimem/poor.jpg", gdal_array.OpenArray(padded), options=["QUALITY=12"])
    return gdal.Open("/vsimem/poor.jpg").ReadAsArray()[:, 2:, 3:].astype(float)


def same(values):
    return values


def overlap_shares(run, folder, first, second, algorithm="graphcutseam", **parameters):
    """The share of the overlap that `first` supplies, when it lies on the left and on the right."""
    whole, shares = ground(), []
    for own, other in ((0, STEP), (STEP, 0)):
        scenes = [
            save(
                folder / f"{name}{own}.tif", as_bytes(change(whole[..., left : left + WIDTH])), left
            )
            for name, change, left in (("first", first, own), ("second", second, other))
        ]
        made = run(algorithm, INPUT=scenes, REGIONS=..., **parameters)
        areas = {region["source"]: region["area"] for region in features(made["REGIONS"])}
        shares.append((areas[scenes[0]] - HEIGHT * STEP) / (HEIGHT * (WIDTH - STEP)))
    return shares


@pytest.mark.parametrize(
    ("better", "worse"),
    [
        (same, blurred),
        (same, lambda values: noisy(blurred(values))),
        (same, lambda values: compressed(blurred(values))),
        (lambda values: values * 0.5, lambda values: blurred(values) * 1.3),
        (same, lambda values: values * 2.4),
    ],
    ids=["blur", "noise", "jpeg", "gain", "clipping"],
)
def test_the_better_scene_supplies_the_overlap_on_either_side(run, tmp_path, better, worse):
    assert min(overlap_shares(run, tmp_path, better, worse)) > 0.8


@pytest.mark.parametrize("spoil", [noisy, compressed, lambda values: values * 1.3])
def test_noise_blocks_and_gain_alone_win_nothing(run, tmp_path, spoil):
    def soft(values):
        return blurred(values, 1)

    assert np.mean(overlap_shares(run, tmp_path, soft, lambda values: spoil(soft(values)))) > 0.45


def test_without_a_preference_the_side_decides(run, tmp_path):
    assert np.mean(overlap_shares(run, tmp_path, same, blurred, PREFER=1)) < 0.6


@pytest.mark.parametrize("name", ["voronoiseam", "seam2d", "morphologicalcomposite", "fomseam"])
def test_a_published_method_takes_the_best_pixels_only_if_asked(run, tmp_path, name):
    assert np.mean(overlap_shares(run, tmp_path, same, blurred, name)) < 0.7
    assert min(overlap_shares(run, tmp_path, same, blurred, name, PREFER=0)) > 0.85


def coarse_copy(path, values, factor):
    bands, height, width = values.shape
    cells = values.reshape(bands, height // factor, factor, width // factor, factor).mean((2, 4))
    raster = gdal.Open(save(path, cells.astype(values.dtype)), gdal.GA_Update)
    raster.SetGeoTransform((WEST, factor, 0, NORTH, 0, -factor))
    return str(path)


@pytest.mark.parametrize("kind", ["picture", "heights"])
def test_a_fine_survey_inside_a_coarse_scene_is_used(run, tmp_path, kind):
    whole = as_bytes(ground()) if kind == "picture" else ground()[:1].astype(np.float32) / 9 + 200
    fine = save(tmp_path / "fine.tif", whole[:, 30:230, 100:420], 100, 30)
    scenes = [coarse_copy(tmp_path / "coarse.tif", whole, 8), fine]
    made = run("mosaic", INPUT=scenes, OUTPUT=..., SCENE_USE=..., BALANCE=1, BLEND_WIDTH=0)
    uses = {use["name"]: use for use in features(made["SCENE_USE"])}
    assert [uses[name]["pixel_size"] for name in ("coarse", "fine")] == [8, 1]
    assert uses["fine"]["share"] * whole[0].size > 0.8 * 200 * 320
    assert uses["fine"]["share"] + uses["coarse"]["share"] == pytest.approx(1)
    assert np.array_equal(
        read(made["OUTPUT"]).pixels[:, 60:200, 130:390], whole[:, 60:200, 130:390]
    )


def test_changed_fields_do_not_shatter_two_clear_dates(run, tmp_path):
    first, rng = ground(), np.random.default_rng(2)
    later = first.copy()
    for top, left in rng.integers(0, (HEIGHT - 50, WIDTH + STEP - 70), (14, 2)):
        field = later[:, top : top + 50, left : left + 70]
        # Harvested: another colour, and smoother or rougher than before.
        field[:] = rng.uniform(60, 150, (3, 1, 1)) + rng.normal(0, rng.uniform(1, 9), (50, 70))
    scenes = [
        save(tmp_path / "a.tif", as_bytes(first[..., :500])),
        save(tmp_path / "b.tif", as_bytes(later[..., 60:]), 60),
    ]
    made = run("mosaic", INPUT=scenes, OUTPUT=..., REGIONS=..., BALANCE=1, BLEND_WIDTH=0)
    assert sum(len(region["geometry"].geoms) for region in features(made["REGIONS"])) == 2
    assert_exact_partition(made, scenes)


def test_a_scene_that_supplies_nothing_is_named_with_the_reason(run, tmp_path):
    whole, log = ground(), Recorder()
    scenes = [
        save(tmp_path / "sharp.tif", as_bytes(whole)),
        save(tmp_path / "shaken.tif", as_bytes(blurred(whole))[:, 20:230, 50:400], 50, 20),
        save(tmp_path / "blank.tif", np.zeros((3, 50, 50), np.uint8)),
    ]
    made = run("mosaic", log, INPUT=scenes, OUTPUT=..., SCENE_USE=..., REPORT=...)
    uses = {use["name"]: (use["share"], use["note"]) for use in features(made["SCENE_USE"])}
    assert uses == {
        "sharp": (1, ""),
        "shaken": (0, "it is softer than sharp"),
        "blank": (0, "it has no data in the mosaic's area"),
    }
    assert "shaken supplies nothing: it is softer than sharp." in log.infos
    with open(made["REPORT"], encoding="utf-8") as page:
        assert "<td>shaken.tif</td><td>it is softer than sharp</td>" in page.read()


def test_the_choice_does_not_depend_on_order_or_threads(run, tmp_path):
    whole = ground()
    scenes = [
        save(tmp_path / f"s{k}.tif", as_bytes(blurred(whole, sigma))[..., left : left + 320], left)
        for k, (sigma, left) in enumerate([(1.5, 0), (0.1, 128), (0.9, 256)])
    ]
    first = run("mosaic", INPUT=scenes, OUTPUT=..., THREADS=1)
    second = run("mosaic", INPUT=scenes[::-1], OUTPUT=..., THREADS=3)
    assert np.array_equal(read(first["OUTPUT"]).pixels, read(second["OUTPUT"]).pixels)
