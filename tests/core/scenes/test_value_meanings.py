"""Telling pictures, measurements and classes apart, and what that changes in a mosaic."""

import numpy as np
import pytest
from awkward import edit, refusal
from osgeo import gdal
from scipy import ndimage
from support import Recorder, picture, read, save

from seamweave.core.files.input import Input
from seamweave.core.files.source import read_header
from seamweave.core.runtime.job import open_job
from seamweave.core.scenes.common_bands import choose_bands

SHAPE, LEFT, RIGHT = (120, 400), np.s_[..., :260], np.s_[..., 140:]
RNG = np.random.default_rng(0)
PHOTO = picture(*SHAPE, 4)


def field(sigma, seed=0):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), sigma)
    return (values - values.mean()) / values.std()


def patches(codes, seed=0):
    limits = np.linspace(-1.3, 1.3, len(codes) - 1)
    return np.array(codes)[np.digitize(field(6) + 0.4 * field(4, seed + 1), limits)]


def speckle(bands):
    return np.random.default_rng(1).gamma(2, 0.05, (bands, *SHAPE))


HEIGHTS = 300 + 40 * field(30) + field(3, 1)
SPARSE = np.pad(np.ones((4, 4)), ((2, 114), (3, 393)))
MAP = np.where(field(9) % 1 < 0.2, 60, 225) + RNG.normal(0, 2, SHAPE)
#: Each raster's values, type, and the first letter of each band's meaning.
KINDS = {
    "land cover": (patches([10, 20, 30, 50, 80, 95]), "u1", "C"),
    "numbered classes": (patches(range(7)), "i2", "C"),
    "noisy classes": (RNG.choice([11, 21, 41, 82], SHAPE), "u1", "C"),
    "many classes": (patches(RNG.permutation(900)[:40] + 100), "u2", "C"),
    "classes as floats": (patches([1, 2, 3, 4]), "f4", "C"),
    "mask": (patches([0, 1]), "u1", "C"),
    "mask of 255": (patches([0, 255]), "u1", "C"),
    "nearly empty mask": (SPARSE, "u1", "C"),
    "quality bits": (patches([21824, 21952, 22280, 23888, 54596]), "u2", "C"),
    "codes in a stack": ([*PHOTO[:3] * 10.0, patches([4, 5, 6, 11])], "u2", "PPPC"),
    "three years of classes": ([patches([1, 2, 5, 9], k) for k in range(3)], "u1", "CCC"),
    "drawn map": ([patches([60, 200 + k, 240]) for k in range(3)], "u1", "PPP"),
    "noisy heights": (HEIGHTS + RNG.normal(0, 2, SHAPE), "u2", "M"),
    "signed heights": (HEIGHTS, "i2", "M"),
    "unsigned heights": (HEIGHTS, "u2", "M"),
    "flat heights": (HEIGHTS / 15, "i2", "M"),
    "depths": (-HEIGHTS, "f4", "M"),
    "wind": ([6 * field(20), 6 * field(20, 1)], "f4", "MM"),
    "temperatures": ([280 + k + field(15) for k in range(3)], "f4", "MMM"),
    "radar": (speckle(3), "f4", "MMM"),
    "radar in decibels": (10 * np.log10(speckle(2) * PHOTO[0] / 200), "f4", "MM"),
    "radar amplitude": (1000 * np.sqrt(speckle(1)), "u2", "M"),
    "vegetation index": (PHOTO[0] / 110 - 1, "f4", "M"),
    "reflectance": (PHOTO / 700, "f4", "PPPP"),
    "signed reflectance": (PHOTO * 20.0 - 900, "i2", "PPPP"),
    "deep grey photo": (PHOTO[0] * 16.0, "u2", "P"),
    "grey photo": (PHOTO[0], "u1", "P"),
    "dull photo": (PHOTO[0] / 12 + 20, "u1", "P"),
    "enlarged photo": (PHOTO[0, :30, :100].repeat(4, 0).repeat(4, 1), "u1", "P"),
    "scanned map": (MAP, "u1", "P"),
    "blank in a collar": (np.where(field(40) > 0, 128, 0), "u1", "P"),
}


def meanings(*paths):
    with open_job(threads=1) as job:
        bands = choose_bands([read_header(Input(path)) for path in paths], job)
    return "".join(meaning.name[0] for meaning in bands.meanings)


def each_band(path, method, *values):
    raster = edit(path)
    for number, value in enumerate(values, 1):
        getattr(raster.GetRasterBand(number), method)(value)
    return path


def pair(folder, first, second, shift=0.0, nodata=None):
    return [
        save(folder / "a.tif", first[LEFT], nodata=nodata),
        save(folder / "b.tif", second[RIGHT], 140 + shift, shift, nodata=nodata),
    ]


def mosaic(run, scenes, **values):
    return run("mosaic", INPUT=scenes, OUTPUT=..., **values)["OUTPUT"]


@pytest.mark.parametrize("kind", KINDS)
def test_values_tell_the_meaning(tmp_path, kind):
    values, dtype, expected = KINDS[kind]
    assert (
        meanings(save(tmp_path / "a.tif", np.array(values).astype(dtype), nodata=None)) == expected
    )


def test_headers_come_before_values(tmp_path):
    stack = save(tmp_path / "a.tif", PHOTO.astype("u2"))
    assert (
        meanings(each_band(stack, "SetDescription", "SR_B4", "NDVI", "QA_PIXEL", "ST_B10"))
        == "PMCM"
    )
    grey = PHOTO[0].astype("u2") * 16
    assert meanings(each_band(save(tmp_path / "b.tif", grey), "SetUnitType", "cm")) == "M"
    assert meanings(save(tmp_path / "n45_dem.tif", grey)) == "M"
    assert meanings(save(tmp_path / "academy.tif", grey)) == "P"


def test_classes_keep_their_codes_and_their_zeros(run, tmp_path):
    codes, log = [0, 10, 30, 80], Recorder()
    first, second = (patches(codes, seed).astype("u1") for seed in (0, 1))
    first[:30, :60] = first[-30:, :60] = 0
    got = read(mosaic(run, pair(tmp_path, first, second, 0.4), feedback=log))
    assert set(got.pixels[0, got.valid]) == set(codes)
    assert got.valid[:120, :400].all()
    assert any(line.startswith("Values: classes, by the values") for line in log.infos)


def test_the_option_overrides_the_decision(run, tmp_path):
    codes = [10, 30, 80]
    scenes = pair(tmp_path, *(patches(codes, seed).astype("u1") for seed in (0, 1)), 0.4)
    assert len(np.unique(read(mosaic(run, scenes, VALUES=1)).pixels)) > 20
    scenes = pair(tmp_path, PHOTO[:3], PHOTO[:3] + 30)
    assert np.array_equal(read(mosaic(run, scenes, VALUES=2)).pixels[..., :70], PHOTO[:3, :, :70])
    assert set(np.unique(read(mosaic(run, scenes, VALUES=3)).pixels - PHOTO[:3])) == {0, 30}
    assert "Untick" in refusal(run, scenes, VALUES=1, CLASSES=True)


def test_class_band_in_a_stack_is_not_mixed(run, tmp_path):
    codes = [0, 4, 8, 11]
    first, second = (
        np.array([*PHOTO[:3] * gain, patches(codes, seed)], "u2")
        for seed, gain in enumerate((10.0, 12.0))
    )
    made = mosaic(run, pair(tmp_path, first, second, 0.4, nodata=0), PIXEL_SIZE=0.7)
    got, raster = read(made), gdal.Open(made)
    band = raster.GetRasterBand(4)
    assert (
        set(got.pixels[3, got.valid])
        == set(np.unique(band.GetOverview(0).ReadAsArray()))
        == set(codes)
    )
    assert band.GetMaskBand().ReadAsArray()[got.valid].all()
    # The picture beside it is still balanced.
    left, right = (got.pixels[0, 5:-5, part].mean() for part in (np.s_[5:95], np.s_[-95:-5]))
    assert abs(right / left * first[0, :, 3:66].mean() / first[0, :, -66:-3].mean() - 1) < 0.05


def table(*rows):
    made = gdal.RasterAttributeTable()
    made.CreateColumn("Value", gdal.GFT_Integer, gdal.GFU_MinMax)
    made.CreateColumn("Count", gdal.GFT_Integer, gdal.GFU_PixelCount)
    made.CreateColumn("Cover", gdal.GFT_String, gdal.GFU_Name)
    for number, (code, name) in enumerate(rows):
        made.SetValueAsInt(number, 0, code)
        made.SetValueAsString(number, 2, name)
    return made


def test_class_names_and_attribute_tables_are_pooled(run, tmp_path):
    scenes, log = pair(tmp_path, *[patches([1, 2, 3]).astype("u1")] * 2), Recorder()
    each_band(scenes[0], "SetCategoryNames", ["", "Forêt", "Water"])
    each_band(scenes[1], "SetCategoryNames", ["", "", "Lake", "Town"])
    each_band(scenes[0], "SetDefaultRAT", table((1, "Forêt"), (2, "Water")))
    each_band(scenes[1], "SetDefaultRAT", table((3, "Town"), (2, "Water")))
    raster = gdal.Open(mosaic(run, scenes, feedback=log))
    # GDAL 3.6 reads the sidecar only when it is first asked for something like this.
    raster.GetMetadata()
    band = raster.GetRasterBand(1)
    assert band.GetCategoryNames() == ["", "Forêt", "Water", "Town"]
    kept = band.GetDefaultRAT()
    assert [kept.GetNameOfCol(k) for k in range(kept.GetColumnCount())] == ["Value", "Cover"]
    rows = [
        (kept.GetValueAsInt(k, 0), kept.GetValueAsString(k, 1)) for k in range(kept.GetRowCount())
    ]
    assert rows == [(1, "Forêt"), (2, "Water"), (3, "Town")]
    assert any("2 is Lake and Water" in line for line in log.warnings)


def test_measurements_change_only_beside_the_seam(run, tmp_path):
    first = np.float32([6 * field(20), 6 * field(20, 1)])
    second = first * 1.3 + 2
    got = read(mosaic(run, pair(tmp_path, first, second))).pixels
    assert np.array_equal(got[..., :70], first[..., :70])
    assert np.array_equal(got[..., 330:], second[..., 330:])


@pytest.mark.parametrize("shift", [0, 0.5])
def test_measurements_never_overshoot(run, tmp_path, shift):
    first = np.float32(speckle(1) ** 3)
    got = read(mosaic(run, pair(tmp_path, first, first * 3, shift)))
    values = got.pixels[:, got.valid]
    assert first.min() <= values.min()
    assert values.max() <= 3 * first.max()


def test_resampled_heights_are_still_cubic(run, tmp_path):
    ground = np.float32(np.sin(np.arange(400) / 5) * 10 + np.arange(400) * 3 + np.zeros(SHAPE))
    got = read(mosaic(run, [save(tmp_path / "a.tif", ground, nodata=None)], PIXEL_SIZE=0.5)).pixels
    at = np.arange(800) / 2 - 0.25
    assert np.abs(got[0, 50] - np.sin(at / 5) * 10 - at * 3)[9:-9].max() < 0.01


@pytest.mark.parametrize(("dtype", "within"), [("f4", 1e-3), ("i2", 0.7)])
def test_feet_are_converted(run, tmp_path, dtype, within):
    metres, feet = (
        (v.round() if dtype == "i2" else v).astype(dtype) for v in (HEIGHTS, HEIGHTS / 0.3048)
    )
    scenes, log = pair(tmp_path, metres, feet, nodata=-9999), Recorder()
    each_band(scenes[0], "SetUnitType", "metre")
    each_band(scenes[1], "SetUnitType", "ft")
    made = mosaic(run, scenes, feedback=log)
    assert np.abs(read(made).pixels - HEIGHTS).max() < within
    assert "Unit Type: metre" in gdal.Info(made)
    assert len(log.warnings) == 1
    assert '"ft"' in log.warnings[0]


def test_other_units_are_refused_and_untold_feet_are_noticed(run, tmp_path):
    scenes, log = pair(tmp_path, np.float32(HEIGHTS), np.float32(HEIGHTS / 0.3048)), Recorder()
    mosaic(run, scenes, feedback=log)
    assert any(f"{scenes[1]} are 3.28 times" in line for line in log.warnings)
    each_band(scenes[0], "SetUnitType", "dB")
    each_band(scenes[1], "SetUnitType", "intensity")
    assert f'"dB" in {scenes[0]}; "intensity" in {scenes[1]}' in refusal(run, scenes)


@pytest.mark.parametrize(
    ("dtype", "mark", "tag"),
    [
        ("i2", -9999, -9999),
        ("i2", -9999, None),
        ("u2", 0, 0),
        ("u2", 65535, 65535),
        ("f4", np.nan, None),
    ],
)
def test_gap_in_one_band_is_filled_or_stays_a_gap(run, tmp_path, dtype, mark, tag):
    whole = (PHOTO[:2] * 10.0).astype(dtype)
    first, second = whole.copy(), whole.copy()
    first[1, 10:40, 145:255] = second[1, 70:100, 145:255] = second[1, 20:50, 340:370] = mark
    gap = np.zeros(SHAPE, bool)
    gap[20:50, 340:370] = True
    raster = gdal.Open(mosaic(run, pair(tmp_path, first, second, nodata=tag)))
    got = raster.ReadAsArray()
    assert got.dtype == dtype
    assert np.array_equal(raster.GetRasterBand(2).GetMaskBand().ReadAsArray() == 0, gap)
    assert np.abs(got.astype(float) - whole)[:, ~gap].max() <= 1
    raster = gdal.Open(mosaic(run, pair(tmp_path, first, second, 0.5, tag)))
    known = raster.GetRasterBand(2).GetMaskBand().ReadAsArray() > 0
    assert 300 < raster.ReadAsArray()[1, known].min() < raster.ReadAsArray()[1, known].max() < 2100


@pytest.mark.parametrize(
    ("whole", "fill"),
    [
        (np.float32([HEIGHTS]), -9999),
        (np.int16([HEIGHTS]), -32768),
        (np.uint16([HEIGHTS]), 65535),
        (PHOTO.astype("u2") * 10, 0),
        (PHOTO / np.float32(700), 0),
    ],
)
def test_untagged_fill_inside_a_scene_is_empty(run, tmp_path, whole, fill):
    first, second, log = whole.copy(), whole.copy(), Recorder()
    first[:, 10:40, 145:255] = second[:, 70:100, 145:255] = first[:, 20:50, 30:60] = fill
    scenes = pair(tmp_path, first, second)
    got = read(mosaic(run, scenes, feedback=log))
    assert (~got.valid).sum() == 900
    assert not got.valid[20:50, 30:60].any()
    assert np.allclose(got.pixels[:, got.valid], whole[:, got.valid], 1e-3)
    assert sum("is fill that no tag names" in line for line in log.infos) == 2
    assert read(mosaic(run, scenes, FIND_COLLARS=False)).valid.all()


@pytest.mark.parametrize(
    "whole",
    [
        np.int16(-9999 + 60 * field(20)),
        np.uint16((PHOTO[:3] - 100.0).clip(0) * 250),
        np.int16((40 * field(20)).clip(0)),
    ],
    ids=["trench", "clipped shadow", "sea"],
)
def test_real_values_that_look_like_fill_stay(run, tmp_path, whole):
    assert read(mosaic(run, pair(tmp_path, whole, whole), FIND_COLLARS=True)).valid.all()


def test_black_patch_in_a_photo_gives_way_but_is_never_a_hole(run, tmp_path):
    first, second = PHOTO[:3].copy(), PHOTO[:3].copy()
    first[:, 10:40, 145:255] = second[:, 70:100, 145:255] = first[:, 20:50, 30:60] = 0
    got = read(mosaic(run, pair(tmp_path, first, second)))
    assert got.valid.all()
    assert not got.pixels[:, 20:50, 30:60].any()
    assert np.array_equal(got.pixels[..., 60:], PHOTO[:3, :, 60:])


def test_bands_are_matched_by_name(run, tmp_path):
    whole, log = PHOTO.astype("u2"), Recorder()
    scenes = pair(tmp_path, whole[:3], whole[[2, 0, 1]])
    each_band(scenes[0], "SetDescription", "B04", "B03", "B02")
    each_band(scenes[1], "SetDescription", "b2", "b4", "b3")
    assert np.array_equal(read(mosaic(run, scenes)).pixels, whole[:3])
    scenes[1] = save(tmp_path / "c.tif", whole[::-1][RIGHT], 140)
    each_band(scenes[1], "SetDescription", "B08", "B02", "B03", "B04")
    assert np.array_equal(read(mosaic(run, scenes, feedback=log)).pixels, whole[:3])
    assert any(f"B08 of {scenes[1]}" in line for line in log.warnings)


def test_only_shared_band_metadata_is_carried_over(run, tmp_path):
    scenes = pair(tmp_path, PHOTO[:1], PHOTO[:1])
    for k, path in enumerate(scenes):
        each_band(path, "SetMetadata", {"wavelength": "665", "day": str(k), "STATISTICS_MEAN": "9"})
    raster = gdal.Open(mosaic(run, scenes))
    assert raster.GetRasterBand(1).GetMetadata() == {"wavelength": "665"}


def test_a_palette_can_be_a_picture_and_keeps_its_index_0(run, tmp_path):
    indices, colours = patches([0, 1, 2]).astype("u1"), gdal.ColorTable()
    for index in range(3):
        colours.SetColorEntry(index, (240 - 50 * index, 200, 90))
    scenes = [each_band(p, "SetColorTable", colours) for p in pair(tmp_path, indices, indices)]
    got = read(mosaic(run, scenes, VALUES=1))
    assert got.valid.all()
    assert np.array_equal(got.pixels[0], 240 - 50 * indices)
