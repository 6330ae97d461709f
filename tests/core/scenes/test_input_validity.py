"""What counts as empty."""

import numpy as np
import pytest
from awkward import (
    COVERED,
    FOOTPRINT,
    HALVES,
    WHOLE,
    algorithms,
    assert_picture,
    edit,
    filled,
    join,
    refusal,
    slanted,
    translate,
)
from osgeo import gdal
from scipy import ndimage
from support import Recorder, cut, picture, read, save

from seamweave.core.files.gdal_calls import thread_options
from seamweave.core.grid import flood

ABUTTING = [(0, 0, 96, 80), (0, 80, 96, 160)]


def marked(how, path, pixels, left):
    """A half whose collar is marked in the given way, and holds rubbish where it can."""
    if how == "nodata":
        return save(path, np.where(FOOTPRINT, pixels, np.uint8(255)), left, nodata=255)
    pixels, mask = np.where(FOOTPRINT, pixels, np.uint8(7)), FOOTPRINT * np.uint8(255)
    if how == "alpha":
        return save(path, np.r_[pixels, mask[None]], left, nodata=None, options=["ALPHA=YES"])
    raster = edit(save(path, pixels, left, nodata=None))
    with thread_options(GDAL_TIFF_INTERNAL_MASK="YES" if how == "mask" else "NO"):
        if how == "band masks":
            for number in (1, 2, 3):
                raster.GetRasterBand(number).CreateMaskBand(0)
        else:
            raster.CreateMaskBand(gdal.GMF_PER_DATASET)
    for number in (1, 2, 3):
        raster.GetRasterBand(number).GetMaskBand().WriteArray(mask)
    return str(path)


@pytest.mark.parametrize(
    "ways",
    [("nodata", "alpha"), ("alpha", "mask"), ("mask", "msk"), ("msk", "band masks")],
    ids=" and ".join,
)
def test_any_mix_of_marks_gives_the_clean_mosaic(run, tmp_path, ways):
    scenes = [
        marked(how, tmp_path / f"{k}.tif", WHOLE[..., left:right], left)
        for k, (how, (_, left, _, right)) in enumerate(zip(ways, HALVES))
    ]
    for order in (scenes, scenes[::-1]):
        assert_picture(join(run, order), WHOLE, COVERED)


@pytest.mark.parametrize(
    ("whole", "fill"),
    [
        (WHOLE, 0),
        (WHOLE, 255),
        (WHOLE[:1], 0),
        (WHOLE.astype(np.uint16) * 40, 0),
        (WHOLE.astype(np.uint16) * 40, 65535),
        (WHOLE / np.float32(255), 0),
        (WHOLE[:1] - np.float32(100), -9999),
        (WHOLE[:1].astype(np.int16) - 100, -32768),
    ],
)
def test_untagged_collar_is_dropped_and_logged(run, tmp_path, whole, fill):
    scenes, log = cut(tmp_path, whole, HALVES, filled(fill), nodata=None), Recorder()
    assert_picture(join(run, scenes, feedback=log), whole, COVERED)
    assert all(any(path in line and "collar" in line for line in log.infos) for path in scenes)


def test_collar_is_followed_from_strip_to_strip(run, tmp_path, monkeypatch):
    monkeypatch.setattr(flood, "STRIP_PIXELS", 1)
    covered = np.ones((96, 160), bool)
    # It runs down from a corner, across, and up again.
    covered[:90, :9] = covered[80:90, :70] = covered[10:90, 60:70] = False
    scene = save(tmp_path / "a.tif", WHOLE * covered, nodata=None)
    assert_picture(join(run, [scene]), WHOLE, covered)


def test_collars_can_be_kept_or_given_a_colour(run, tmp_path):
    black = cut(tmp_path, WHOLE, HALVES, filled(0), nodata=None)
    assert join(run, black, FIND_COLLARS=False).valid.all()
    pink = cut(tmp_path, WHOLE, HALVES, filled([[[255]], [[0]], [[255]]]), nodata=None)
    assert join(run, pink).valid.all()
    for spelling in ("255, 0, 255", "#FF00ff"):
        assert_picture(join(run, pink, COLLAR_COLOUR=spelling), WHOLE, COVERED)
    assert "not understood" in refusal(run, pink, COLLAR_COLOUR="pink")
    assert "3 data bands" in refusal(run, pink, COLLAR_COLOUR="1 2")


@pytest.mark.parametrize(
    ("fill", "suffix", "options", "resaved"),
    [
        (0, "tif", "-co COMPRESS=JPEG -co PHOTOMETRIC=YCBCR -co TILED=YES", False),
        (0, "tif", "-co COMPRESS=JPEG -co JPEG_QUALITY=50 -a_nodata 0", False),
        (255, "jpg", "-co QUALITY=60", False),
        (0, "jpg", "-co QUALITY=75", True),
        (0, "jp2", "-co QUALITY=10", False),
    ],
)
def test_lossy_collar_leaves_no_fringe(run, tmp_path, fill, suffix, options, resaved):
    whole, footprint = ndimage.gaussian_filter(picture(300, 460), (0, 2, 2)), slanted(300, 300, 70)
    boxes = [(0, 0, 300, 300), (0, 160, 300, 460)]
    clean = cut(tmp_path, whole, boxes, lambda _, p: np.where(footprint, p, fill), nodata=None)
    scenes = [translate(path, f"{path}.{suffix}", options) for path in clean]
    if resaved:
        scenes = [translate(path, f"{path}.tif") for path in scenes]
    mosaic = join(run, scenes, BALANCE=0, BLEND_WIDTH=8)
    covered = np.pad(footprint, ((0, 0), (0, 160))) | np.pad(footprint, ((0, 0), (160, 0)))
    assert not (mosaic.valid & ~covered).any()
    assert mosaic.valid[ndimage.binary_erosion(covered, iterations=9)].all()
    error = (mosaic.pixels.astype(float) - whole).mean(0)
    # Where either scene's rim lies on the other's good data, only coding noise is left.
    assert np.abs(error[ndimage.binary_erosion(covered, iterations=22)]).max() < 12
    assert abs(error[mosaic.valid].mean()) < 1


def test_collar_that_was_resampled_leaves_no_dark_line(run, tmp_path):
    faded = WHOLE * ndimage.uniform_filter(slanted(96, 160, 30).astype(float), 3)
    mosaic = join(run, [save(tmp_path / "a.tif", faded.round().astype(np.uint8), nodata=None)])
    assert mosaic.valid.mean() > 0.4
    assert np.array_equal(mosaic.pixels[:, mosaic.valid], WHOLE[:, mosaic.valid])


def natural_edges():
    rows, cols = np.indices((96, 160))
    rng, sea = np.random.default_rng(1), rows + cols / 3 < 60
    fade = (rows + cols - 70) * 3 + WHOLE.astype(int) - 120
    return {
        "plain": WHOLE,
        "flat dark water": np.where(sea, np.array([2, 4, 7])[:, None, None], WHOLE),
        "noisy dark water": np.where(sea, rng.integers(0, 4, WHOLE.shape), WHOLE),
        "water clipped to black": np.where(sea, rng.normal(0, 2, sea.shape).clip(0), WHOLE),
        "shade that fades to black": fade.clip(0, 200),
        "saturated cloud": (255 - fade).clip(40, 255),
        "black lake on a side": np.where(np.hypot(rows - 95, cols - 40) < 25, 0, WHOLE),
        "white roof in a corner": np.where((rows < 6) & (cols < 8), 255, WHOLE),
        "ramp from 0": np.broadcast_to(cols, WHOLE.shape),
    }


@pytest.mark.parametrize("kind", natural_edges())
def test_abutting_tiles_with_no_collar_lose_nothing(run, tmp_path, kind):
    whole = natural_edges()[kind].astype(np.uint8)
    assert_picture(join(run, cut(tmp_path, whole, ABUTTING, nodata=None)), whole)


def test_dark_water_in_a_jpeg_stays(run, tmp_path):
    tiles = cut(
        tmp_path, natural_edges()["flat dark water"].astype(np.uint8), ABUTTING, nodata=None
    )
    assert join(run, [translate(path, f"{path}.jpg") for path in tiles]).valid.all()


def test_sea_level_in_elevation_is_no_collar(run, tmp_path):
    heights = np.where(COVERED, WHOLE[:1], 0).astype(np.float32)
    assert_picture(join(run, cut(tmp_path, heights, HALVES, nodata=None)), heights)


def test_black_shadow_and_dark_water_stay_when_the_collar_goes(run, tmp_path):
    whole = WHOLE.copy()
    whole[:, 60:, :70] = 3
    whole[:, 35:50, 30:50] = whole[:, 35:50, 75:85] = 0
    assert_picture(join(run, cut(tmp_path, whole, HALVES, filled(0), nodata=None)), whole, COVERED)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_pixel_with_some_bands_at_no_data_is_valid(run, tmp_path, dtype):
    whole = WHOLE.astype(dtype)
    whole[:, 30:60, 20:140] = np.array([0, 10, 0])[:, None, None]
    scenes = cut(tmp_path, whole, HALVES, filled(0))
    assert_picture(join(run, scenes), whole, COVERED)
    assert_picture(join(run, scenes, BALANCE=0, BLEND_WIDTH=8), whole, COVERED, 1e-3)


def test_all_bands_of_a_pixel_come_from_one_scene(run, tmp_path):
    first, second = np.zeros((2, 3, 40, 40), np.uint8)
    first[1], second[:] = 10, 90
    mosaic = join(run, [save(tmp_path / "a.tif", first), save(tmp_path / "b.tif", second, 20)])
    assert set(map(tuple, mosaic.pixels.reshape(3, -1).T)) == {(0, 10, 0), (90, 90, 90)}


def test_valid_zero_never_reads_as_empty(run, tmp_path):
    whole = WHOLE.copy()
    whole[:, 40:50, 120:130] = 0
    scenes = [
        save(tmp_path / "a.tif", whole[..., :100], nodata=0),
        save(tmp_path / "b.tif", whole[..., 60:], 60, nodata=255),
    ]
    assert_picture(join(run, scenes), whole)
    # Balancing darkens the bright scene, and pushes its darkest pixels below 1.
    bright = WHOLE[..., 60:] + 50
    bright[:, 40:50, 70:80] = 1
    scenes[1] = save(tmp_path / "b.tif", bright, 60, nodata=0)
    mosaic = join(run, scenes, BALANCE=2)
    assert mosaic.pixels[:, 40:50, 130:140].max() <= 1
    assert mosaic.valid.all()


@pytest.mark.parametrize(
    "marks",
    [
        ((np.nan, np.nan), (-9999, -9999)),
        ((-3.4e38, -3.4e38), (np.nan, None)),
        ((np.finfo(np.float32).min, -3.40282e38), (-9999.9, -9999.9)),
    ],
)
def test_float_fill_values_never_leak(run, tmp_path, marks):
    whole = WHOLE * np.float32(3.7)
    scenes = [
        save(tmp_path / f"{k}.tif", filled(fill)(k, whole[..., left:right]), left, nodata=tag)
        for k, ((fill, tag), (_, left, _, right)) in enumerate(zip(marks, HALVES))
    ]
    for name in algorithms("Blending"):
        assert_picture(join(run, scenes, name, BALANCE=3, BLEND_WIDTH=12), whole, COVERED, 0.01)
    coarse = join(run, scenes, PIXEL_SIZE=1.7)
    assert coarse.pixels[:, coarse.valid].min() > 0.9 * whole.min()


def test_band_missing_from_a_float_pixel_does_not_spread(run, tmp_path):
    whole = WHOLE.astype(np.float32)
    whole[1, 40:44, 50:110] = -9999
    scenes, hole = cut(tmp_path, whole, HALVES, nodata=-9999), whole == -9999
    for name in algorithms("Blending", "Seams"):
        mosaic = join(run, scenes, name, BALANCE=3, BLEND_WIDTH=12)
        assert np.abs(mosaic.pixels - whole)[~hole].max() < 0.01, name
        assert not (mosaic.pixels[hole] > -9999).any(), name
    fine = join(run, scenes, PIXEL_SIZE=0.5)
    assert (fine.pixels[~hole.repeat(2, 1).repeat(2, 2)] > 30).all()
    assert (fine.pixels[1, 82:86, 102:218] == -9999).all()


def test_near_infrared_is_data(run, tmp_path):
    whole = picture(96, 160, 4)
    whole[3, 20:40] = 0
    plain = cut(tmp_path, whole, HALVES, nodata=None, options=["PHOTOMETRIC=MINISBLACK"])
    made = run("mosaic", INPUT=plain, OUTPUT=...)["OUTPUT"]
    assert_picture(read(made), whole)
    assert "Alpha" not in gdal.Info(made)

    tagged, log = cut(tmp_path, whole, HALVES, nodata=None, options=["ALPHA=YES"]), Recorder()
    assert len(join(run, tagged, feedback=log).pixels) == 3
    assert any(tagged[0] in line and "Alpha band is data" in line for line in log.warnings)
    made = run("mosaic", INPUT=tagged, ALPHA_IS_DATA=True, OUTPUT=...)["OUTPUT"]
    assert_picture(read(made), whole)
    assert "Alpha" not in gdal.Info(made)


def test_true_alpha_gets_no_warning(run, tmp_path):
    log = Recorder()
    join(run, [marked("alpha", tmp_path / "a.tif", WHOLE[..., :100], 0)], feedback=log)
    assert not log.warnings


@pytest.mark.parametrize("kind", ["like the rest", "no CRS", "other bands", "untagged", "unplaced"])
def test_empty_file_is_skipped_and_leaves_no_mark(run, tmp_path, kind):
    path = tmp_path / "0 empty.tif"
    pixels = np.zeros((1, 9, 9), "f4") if kind == "other bands" else np.zeros((3, 9, 9), "u1")
    how = {"no CRS": {"epsg": None}, "untagged": {"epsg": None, "nodata": None}}.get(kind, {})
    empty, log = save(path, pixels, -500, -300.5, **how), Recorder()
    if kind == "unplaced":
        gdal.GetDriverByName("GTiff").Create(empty, 9, 9, 3).FlushCache()
    mosaic = join(run, [empty, *cut(tmp_path, WHOLE, HALVES)], feedback=log)
    assert_picture(mosaic)
    assert mosaic.pixels.dtype == np.uint8
    assert log.warnings == [f"{empty} has no data, and is skipped."]
