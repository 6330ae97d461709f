"""Aligning and stacking bands, through the algorithm."""

import numpy as np
import pytest
from osgeo import gdal
from photos import camera, save_photo, through
from qgis.core import QgsProcessingException
from scipy import ndimage
from support import Recorder, features, read, save
from textures import texture

from seamweave.core.files.input import Input
from seamweave.core.files.photo import read_photo
from seamweave.core.files.source import read_header

SHAPE = (150, 200)
INNER = np.s_[16:-16, 16:-16]


def wavy(x, y):
    """A smooth distortion of 3 to 10 pixels, which no projective transform fits."""
    return x + 5.5 + 2.5 * np.sin(y / 30), y - 3.5 + 2.5 * np.sin(x / 40)


def shifted(x, y):
    return x - 6, y + 4


def seen(plane, move, shape=None):
    """A band that shows, at each pixel, the ground at `move` of that pixel."""
    y, x = np.indices(shape or plane.shape, float)
    return ndimage.map_coordinates(plane, move(x, y)[::-1], mode="reflect")


def misfit(found, truth):
    """The largest shift between two copies of a band, in blocks of 24 pixels, by their slopes."""
    found, truth = (ndimage.gaussian_filter(plane[INNER] * 1.0, 1) for plane in (found, truth))
    slopes, shifts = np.stack(np.gradient(truth), -1), []
    for row, col in np.ndindex(*np.floor_divide(truth.shape, 24)):
        block = np.s_[24 * row : 24 * row + 24, 24 * col : 24 * col + 24]
        gap = (found - truth)[block].ravel()
        shifts.append(np.linalg.lstsq(slopes[block].reshape(-1, 2), gap, rcond=None)[0])
    assert np.corrcoef(found.ravel(), truth.ravel())[0, 1] > 0.9
    return np.hypot(*np.transpose(shifts)).max()


@pytest.fixture(scope="module")
def field():
    """Red and near-infrared. The contrast is reversed among the plants, and not on bare soil."""
    red = texture(SHAPE)
    plants = np.tanh((texture(SHAPE, 1) - 120) / 4)
    plants = ndimage.gaussian_filter(plants, 3)
    return red, 120 - (red - 120) * np.tanh(8 * plants)


def words(*planes):
    return (np.array(planes) * 100).round().astype(np.uint16)


def test_reversed_bands_are_aligned_and_the_file_is_kept(run, tmp_path, field):
    red, infrared = field
    pixels = words(seen(infrared, wavy), red, seen(red, shifted))
    path = save(tmp_path / "a.tif", pixels, 7, 9, nodata=None)
    raster = gdal.Open(path, gdal.GA_Update)
    for number, name in enumerate(("NIR", "Red", "Blue"), 1):
        raster.GetRasterBand(number).SetDescription(name)
        raster.GetRasterBand(number).SetScale(number / 4)
    raster = None
    log = Recorder()
    made = run("alignbands", log, INPUT=[path], REFERENCE_BAND="red", OUTPUT=..., RESIDUALS=...)
    stack, raster = read(made["OUTPUT"]), gdal.Open(made["OUTPUT"])
    assert stack.pixels.dtype == np.uint16
    assert np.array_equal(stack.pixels[1], pixels[1])
    assert misfit(stack.pixels[0], 100 * infrared) < 0.5
    assert misfit(stack.pixels[2], 100 * red) < 0.05
    assert stack.transform == read(path).transform
    assert raster.GetSpatialRef().GetAuthorityCode(None) == "32631"
    bands = [raster.GetRasterBand(number) for number in (1, 2, 3)]
    assert [(band.GetDescription(), band.GetScale()) for band in bands] == [
        ("NIR", 0.25),
        ("Red", 0.5),
        ("Blue", 0.75),
    ]
    covered = np.zeros(SHAPE, bool)
    covered[4:, :-6] = True
    assert np.array_equal(bands[2].GetMaskBand().ReadAsArray() > 0, covered)
    assert bands[1].GetMaskBand().ReadAsArray().all()
    bent, fixed, moved = features(made["RESIDUALS"])
    assert (moved["name"], moved["matched_with"], fixed["ties"]) == ("Blue", 2, 0)
    assert moved["before"] == pytest.approx(np.hypot(6, 4), abs=0.05)
    assert bent["after"] < 0.3 < 3 < bent["before"]
    assert not log.warnings
    assert np.diff(log.marks).min() > -1e-6


def test_one_projective_transform_leaves_what_the_tin_removes(run, tmp_path, field):
    path = save(tmp_path / "a.tif", words(field[0], seen(field[0], wavy)))
    made = run("alignbands", INPUT=[path], TIN=False, OUTPUT=..., RESIDUALS=...)
    assert 0.7 < features(made["RESIDUALS"])[1]["after"] < 3


def test_photos_of_other_sizes_turned_and_far_off_are_stacked_as_given(run, tmp_path, field):
    red, infrared = field
    lens = camera(125, 60, turn=4, scale=1.35, size=(160, 120))

    def through_lens(x, y):
        return (through(lens, np.c_[x.ravel(), y.ravel()] + 0.5).T - 0.5).reshape(2, *x.shape)

    planes = seen(infrared, through_lens, (120, 160)), red
    paths = [
        save_photo(tmp_path / name, plane.astype(np.uint8)[None], (50, 80))
        for name, plane in zip(("IMG_0001_4.png", "IMG_0001_3.jpg"), planes)
    ]
    made = run("alignbands", INPUT=paths, OUTPUT=...)["OUTPUT"]
    stack, raster = read(made), gdal.Open(made)
    assert np.array_equal(stack.pixels[1], read(paths[1]).pixels[0])
    assert misfit(stack.pixels[0, :130, 20:], infrared[:130, 20:]) < 0.5
    assert raster.GetRasterBand(1).GetDescription() == "IMG_0001_4"
    assert raster.GetGeoTransform(can_return_null=True) is None
    ours, theirs = (read_photo(read_header(Input(path))).position for path in (made, paths[1]))
    assert ours == pytest.approx(theirs, abs=1e-8)


def test_georeferenced_band_files_may_differ_in_grid_and_type(run, tmp_path, field):
    red, infrared = field
    first = save(tmp_path / "LC08_L2SP_063046_20210326_20210402_02_T1_SR_B4.TIF", words(red))
    moved = seen(infrared, shifted).astype(np.float32)
    moved[60:70, 90:100] = -9999
    second = first.replace("B4", "B5")
    gdal.Warp(second, save(tmp_path / "b.tif", moved, nodata=-9999), dstSRS="EPSG:32632")
    log = Recorder()
    stack = read(
        run("alignbands", log, INPUT=[second, first], REFERENCE_BAND=2, OUTPUT=...)["OUTPUT"]
    )
    assert stack.transform == read(first).transform
    assert np.array_equal(stack.pixels[1], words(red)[0])
    assert not stack.pixels[0, 66:72, 86:92].any()
    assert misfit(np.where(stack.pixels[0], stack.pixels[0], infrared), infrared) < 0.5
    assert "the stack is float32" in log.warnings[0]


@pytest.mark.parametrize(("used", "nodata"), [((9, 255), 0), ((0, 250), 255), ((0, 255), None)])
def test_no_value_of_the_reference_is_taken_for_no_data(run, tmp_path, field, used, nodata):
    pixels = np.array([field[0], seen(field[0], shifted)]).clip(9, 250).astype(np.uint8)
    pixels[0, 50, 50:52], pixels[1, 80:90, 80:90], pixels[1, 20:30, 80:90] = used, 0, 255
    made = run("alignbands", INPUT=[save(tmp_path / "a.tif", pixels, nodata=None)], OUTPUT=...)
    raster = gdal.Open(made["OUTPUT"])
    assert np.array_equal(raster.ReadAsArray()[0], pixels[0])
    assert raster.GetRasterBand(1).GetNoDataValue() == nodata
    mask = raster.GetRasterBand(2).GetMaskBand().ReadAsArray()
    assert mask[5:, :-7].all()
    assert not mask[:3].any()


def test_tiles_threads_and_overviews_leave_no_trace(run, tmp_path):
    ground = texture((70, 600))
    path = save(tmp_path / "a.tif", words(ground, seen(ground, lambda x, y: (x + 5, y))))
    one, three = (run("alignbands", INPUT=[path], THREADS=k, OUTPUT=...)["OUTPUT"] for k in (1, 3))
    assert np.array_equal(read(one).pixels, read(three).pixels)
    assert misfit(read(one).pixels[1], 100 * ground) < 0.05
    raster = gdal.Open(one)
    halved = raster.GetRasterBand(2).GetOverview(0).ReadAsArray()
    assert not halved[:, :2].any()
    assert halved[:, 2:].min() > 0.9 * 100 * ground.min()
    common = read(run("alignbands", INPUT=[path], COMMON_AREA=True, OUTPUT=...)["OUTPUT"])
    assert np.array_equal(common.pixels, read(one).pixels * read(one).pixels.all(0))


def test_a_band_unlike_the_reference_is_matched_through_one_between(run, tmp_path):
    first, last = texture(SHAPE, 1), texture(SHAPE, 2)
    pixels = words(first, seen((first + last) / 2, shifted), seen(last, wavy))
    path = save(tmp_path / "a.tif", pixels)
    made = run("alignbands", INPUT=[path], REFERENCE_BAND=1, OUTPUT=..., RESIDUALS=...)
    assert [row["matched_with"] for row in features(made["RESIDUALS"])] == [0, 1, 2]
    assert misfit(read(made["OUTPUT"]).pixels[2], 100 * last) < 1


def test_a_band_that_matches_only_in_part_is_warned_of(run, tmp_path, field):
    other = np.where(np.arange(200) < 50, field[0], texture(SHAPE, 5))
    log = Recorder()
    run("alignbands", log, INPUT=[save(tmp_path / "a.tif", words(field[0], other))], OUTPUT=...)
    assert "of band 2 of" in log.warnings[0]


@pytest.mark.parametrize(
    "other", [texture(SHAPE, 7), np.full(SHAPE, 9), np.zeros(SHAPE)], ids=["other", "flat", "empty"]
)
def test_a_band_that_cannot_be_matched_is_refused_or_kept_as_it_lies(run, tmp_path, field, other):
    pixels, output = words(field[0], other), tmp_path / "stack.tif"
    values = {"INPUT": [save(tmp_path / "a.tif", pixels)], "OUTPUT": str(output)}
    with pytest.raises(QgsProcessingException, match=r"Cannot match band 2 of .*a\.tif with"):
        run("alignbands", **values)
    assert not output.exists()
    log = Recorder()
    run("alignbands", log, **values, KEEP_UNMATCHED=True)
    assert np.array_equal(read(output).pixels, pixels)
    assert "stacked as it lies" in log.warnings[0]


def test_bad_requests_are_explained(run, tmp_path, field):
    one, two = (save(tmp_path / f"{k}.tif", words(*field[:k])) for k in (1, 2))
    far = save(tmp_path / "far.tif", words(field[0]), 5000)
    speck = save(tmp_path / "speck.tif", words(*field)[:, :3, :5])
    for values, message in [
        ({"INPUT": [one]}, "the number of bands is 1"),
        ({"INPUT": [two], "REFERENCE_BAND": "3"}, "does not name one band"),
        ({"INPUT": [one, far]}, r"Cannot match .*far\.tif"),
        ({"INPUT": [speck]}, "Cannot match"),
        ({"INPUT": [two], "OUTPUT": two}, "also an input"),
    ]:
        with pytest.raises(QgsProcessingException, match=message):
            run("alignbands", **{"OUTPUT": ...} | values)


def test_real_near_infrared_is_aligned_to_red(run, tmp_path, shared):
    red, infrared = read(shared / "data/landsat_dates/Landsat_20250422.tif").pixels[3:5]
    path = save(tmp_path / "a.tif", np.array([red, seen(infrared, wavy)]))
    stack = read(run("alignbands", INPUT=[path], OUTPUT=...)["OUTPUT"])
    # The sea, on the left, has no edges to measure by.
    assert misfit(stack.pixels[1, :, 40:], infrared[:, 40:]) < 0.5
