"""Compression, data type, no-data value and creation options, in each of the three formats."""

import numpy as np
import pytest
from awkward import edit, refusal, slanted
from osgeo import gdal
from qgis.core import QgsProcessingException
from scipy import ndimage
from support import EXACT, Recorder, cut, picture, read, save

from seamweave.core import SeamweaveError, mosaic
from seamweave.core.files.bands import Band, Bands, Meaning
from seamweave.core.files.gdal_calls import VERSION
from seamweave.core.files.writer import RasterFormat, Tile
from seamweave.core.grid.grid import Grid

WHOLE = picture(600, 700)
SMALL = WHOLE[:, :60, :80]
FORMATS = {"plain": (0, "out.tif"), "cog": (1, "out.tif"), "tiles": (2, "out.vrt")}
every_format = pytest.mark.parametrize("form", FORMATS)


@pytest.fixture
def deliver(run, tmp_path):
    """Make a mosaic, and return its path and that of a GeoTIFF in it."""

    def make(scenes, form="plain", log=None, **values):
        number, name = FORMATS[form]
        output, values = tmp_path / "made" / name, EXACT | values
        run("mosaic", log, INPUT=scenes, OUTPUT=str(output), FORMAT=number, **values)
        assert not list(output.parent.rglob(".*"))
        return str(output), str(min(output.parent.rglob("*.tif")))

    return make


def structure(path):
    return gdal.Open(path).GetMetadata("IMAGE_STRUCTURE")


@every_format
@pytest.mark.parametrize(("number", "name"), [(0, "DEFLATE"), (1, "ZSTD"), (3, "LZW"), (4, None)])
def test_lossless_compressions_keep_every_value(deliver, tmp_path, form, number, name):
    made, file = deliver([save(tmp_path / "a.tif", SMALL)], form, COMPRESSION=number)
    assert structure(file).get("COMPRESSION") == name
    assert np.array_equal(read(made).pixels, SMALL)
    assert not list(tmp_path.glob("made/**/*.xml"))


@every_format
def test_jpeg_has_a_mask_and_no_dark_fringe(deliver, tmp_path, form):
    inside = slanted(600, 700, 130)
    flat = np.uint8([200, 170, 120])[:, None, None]
    made, file = deliver([save(tmp_path / "a.tif", flat * inside)], form, COMPRESSION=2)
    assert structure(file)["COMPRESSION"] == "YCbCr JPEG"
    assert np.array_equal(read(made).valid, inside)
    assert gdal.Open(made).GetRasterBand(1).GetNoDataValue() is None
    for level in ("NONE", "0"):
        raster = gdal.OpenEx(file, open_options=[f"OVERVIEW_LEVEL={level}"])
        valid = raster.GetRasterBand(1).GetMaskBand().ReadAsArray() > 0
        assert 0.6 < valid.mean() < 0.8
        assert np.abs(raster.ReadAsArray() - flat.astype(int))[:, valid].max() <= 4


@pytest.mark.parametrize("bands", [1, 2, 3, 4])
def test_jpeg_is_encoded_once_at_its_quality_in_every_format(deliver, tmp_path, bands):
    whole = ndimage.gaussian_filter(picture(600, 100, bands), (0, 0.6, 0.6))
    scene = save(tmp_path / "a.tif", whole, options=["PHOTOMETRIC=MINISBLACK"])

    def levels(form, quality):
        file = deliver([scene], form, COMPRESSION=2, QUALITY=quality)[1]
        assert "Alpha" not in gdal.Info(file)
        half = gdal.OpenEx(file, open_options=["OVERVIEW_LEVEL=0"]).ReadAsArray()
        return read(file).pixels.astype(int), half.astype(int)

    if bands == 4 and VERSION < (3, 4):
        with pytest.raises(QgsProcessingException, match="would drop the last band"):
            levels("cog", 40)
        return
    plain, cog, fine = levels("plain", 40), levels("cog", 40), levels("plain", 95)
    assert all(map(np.array_equal, plain, cog))
    assert np.abs(fine[0] - whole).mean() < 0.75 * np.abs(plain[0] - whole).mean() < 4


@every_format
def test_type_and_no_data_are_as_chosen(deliver, tmp_path, form):
    inside, log = slanted(600, 700), Recorder()
    heights = np.where(inside, WHOLE[0] * np.float32(3.3) - 200, np.nan)
    scene = save(tmp_path / "a.tif", heights, nodata=np.nan)
    made, file = deliver([scene], form, log, OUTPUT_TYPE=2, NODATA=-9999)
    assert read(made).pixels.dtype == np.int16
    assert np.array_equal(read(made).pixels[0], np.where(inside, np.rint(heights), -9999))
    assert np.array_equal(read(made).valid, inside)
    half = gdal.OpenEx(file, open_options=["OVERVIEW_LEVEL=0"]).ReadAsArray()
    assert half[0, 0] == -9999
    assert half[half != -9999].min() >= np.nanmin(heights) - 1
    assert ["rounded to whole numbers" in text for text in log.warnings] == [True]


def test_the_scenes_no_data_gives_way_to_the_type(deliver, tmp_path):
    inside = slanted(60, 80)
    scene = save(tmp_path / "a.tif", np.where(inside, SMALL, np.int16(-9999)), nodata=-9999)
    made = read(deliver([scene], OUTPUT_TYPE=1)[0])
    assert made.pixels.dtype == np.uint8
    assert np.array_equal(made.valid, inside)
    assert np.array_equal(made.pixels, SMALL * inside)
    assert read(deliver([scene], OUTPUT_TYPE=6)[0]).pixels[0, 0, 0] == -9999


REFUSED = {
    "16 bits as JPEG": (SMALL.astype("u2") * 9, {"COMPRESSION": 2}, "only 8-bit"),
    "classes as JPEG": (SMALL[0] // 40, {"COMPRESSION": 2, "CLASSES": True}, "these are classes"),
    "7 bands as JPEG": (picture(60, 80, 7), {"COMPRESSION": 2}, "JPEG"),
    "JPEG with no-data": (SMALL, {"COMPRESSION": 2, "NODATA": 0}, "a mask marks"),
    "too high": (SMALL.astype("u2") * 9, {"OUTPUT_TYPE": 1}, "a.tif has the value"),
    "negative": (SMALL.astype("i2") - 100, {"OUTPUT_TYPE": 3}, "holds 0 to 65535"),
    "too exact": (SMALL + np.full((1, 1), 2**25, "i4"), {"OUTPUT_TYPE": 6}, "to 16777216"),
    "no-data too low": (SMALL, {"NODATA": -9999}, "does not fit"),
    "no-data fraction": (SMALL, {"NODATA": 0.5}, "does not fit"),
    "no-data is a class": (SMALL[0] // 40, {"NODATA": 3, "CLASSES": True}, "cannot also mean"),
    "too few bits": (SMALL, {"OPTIONS": "NBITS=4"}, "holds 0 to 15"),
    "too many bits": (SMALL, {"OPTIONS": "NBITS=12"}, "NBITS=12"),
    "no value": (SMALL, {"OPTIONS": "BIGTIFF"}, "NAME=VALUE"),
    "unknown": (SMALL, {"OPTIONS": "ZLEVLE=9"}, "ZLEVLE=9 cannot be set"),
    "bad value": (SMALL, {"OPTIONS": "ZLEVEL=99"}, "not possible"),
    "bad level": (SMALL, {"OPTIONS": "LEVEL=20", "FORMAT": 1}, "too high for DEFLATE"),
    "twice": (SMALL, {"OPTIONS": "ZLEVEL=2|ZLEVEL=3"}, "two values"),
    "conflict": (SMALL, {"OPTIONS": "COMPRESS=LZW"}, '"Compression"'),
    "other codec's": (SMALL, {"OPTIONS": "ZLEVEL=9", "COMPRESSION": 3}, "does not go with"),
    "other format's": (SMALL, {"OPTIONS": "TFW=YES", "FORMAT": 1}, "for a COG"),
    "GDAL says no": (SMALL, {"OPTIONS": "PREDICTOR=3"}, "GDAL cannot write 3 bands"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_cannot_hold_the_values_is_refused_before_any_work(run, tmp_path, case):
    (pixels, values, words), log = REFUSED[case], Recorder()
    scene = save(tmp_path / "a.tif", pixels, nodata=None)
    assert words in refusal(run, [scene], feedback=log, **values)
    assert not any(log.marks)
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


def test_untagged_fill_need_not_fit_the_type(deliver, tmp_path):
    inside = np.ones((60, 80), bool)
    inside[20:30, 30:50] = False
    heights = np.where(inside, SMALL[0], np.float32(-9999)).astype("f4")
    made = read(deliver([save(tmp_path / "a.tif", heights, nodata=None)], OUTPUT_TYPE=1)[0])
    assert np.array_equal(made.valid, inside)
    assert np.array_equal(made.pixels[0], SMALL[0] * inside)


def test_what_the_sample_misses_is_refused_before_painting(run, tmp_path):
    stray, gap = SMALL.astype(np.uint16), SMALL.astype(np.float32)
    stray[0, 20, 20], gap[1, 20, 20] = 65535, np.nan
    for pixels, words in ((stray, "value 65535"), (gap, "lack only"), (SMALL / 255, "be lost")):
        scene = save(tmp_path / "a.tif", pixels, nodata=None)
        assert words in refusal(run, [scene], OUTPUT_TYPE=1)


@every_format
def test_a_colour_that_equals_no_data_stays_valid_with_a_warning(deliver, tmp_path, form):
    whole, log = SMALL.copy(), Recorder()
    whole[:, 20:30, 20:30] = 255
    made = read(deliver([save(tmp_path / "a.tif", whole)], form, log, NODATA=255)[0])
    assert made.valid.all()
    assert np.array_equal(made.pixels, np.minimum(whole, 254))
    assert "300 valid values equalled" in log.warnings[0]


def test_what_balancing_pushes_out_of_range_is_counted(deliver, tmp_path):
    whole, log = WHOLE[:, :100, :200].astype(np.uint16), Recorder()
    boxes = [(0, 0, 100, 130), (0, 70, 100, 200)]
    whole[:, 40:50, 180:190] = 500
    scenes = cut(tmp_path, whole, boxes, lambda k, pixels: pixels // (k + 1))
    made = deliver(scenes, log=log, OUTPUT_TYPE=1, BALANCE=2, REFERENCE=scenes[0])[0]
    assert (read(made).pixels[:, 40:50, 180:190] == 255).all()
    assert any("300 values were clipped" in text for text in log.warnings)


@every_format
def test_creation_options_reach_the_file(deliver, tmp_path, form):
    own = "BLOCKSIZE=256" if form == "cog" else "-co blockxsize=256 -co BLOCKYSIZE=256 TFW=YES"
    options = f"BIGTIFF=YES|PREDICTOR=1|COMPRESS=DEFLATE {own}"
    made, file = deliver([save(tmp_path / "a.tif", WHOLE)], form, OPTIONS=options)
    assert np.array_equal(read(made).pixels, WHOLE)
    with open(file, "rb") as start:
        assert start.read(3) == b"II+"
    raster = gdal.Open(file)
    assert raster.GetRasterBand(1).GetBlockSize() == [256, 256]
    assert "PREDICTOR" not in structure(file)
    assert len(list(tmp_path.glob("made/**/[or]*.tfw"))) == (form != "cog")


@every_format
def test_the_depth_and_the_tag_are_kept(deliver, tmp_path, form):
    deep, source_map = WHOLE.astype("u2") * 10, str(tmp_path / "map.tif")
    scene = save(tmp_path / "a.tif", deep, options=["NBITS=11"])
    made, file = deliver([scene], form, SOURCE_MAP=source_map)
    assert np.array_equal(read(made).pixels, deep)
    for raster in map(gdal.Open, (made, file)):
        assert raster.GetRasterBand(1).GetMetadataItem("NBITS", "IMAGE_STRUCTURE") == "11"
    tags = [gdal.Open(path).GetMetadataItem("SEAMWEAVE") for path in (made, file, source_map)]
    assert tags == ["mosaic", "tile" if form == "tiles" else "mosaic", "source map"]


def test_the_api_takes_the_same_choices(tmp_path):
    scene, output = save(tmp_path / "a.tif", SMALL, nodata=None), tmp_path / "out.tif"
    choices = {"compression": "zstd", "output_type": "uint16", "nodata": 0}
    mosaic([scene], output, **choices, options=["ZSTD_LEVEL=9", "INTERLEAVE=BAND"])
    raster = gdal.Open(str(output))
    assert structure(str(output))["INTERLEAVE"] == "BAND"
    assert (raster.ReadAsArray().dtype, raster.GetRasterBand(1).GetNoDataValue()) == (np.uint16, 0)


@every_format
def test_class_names_tables_and_band_metadata_reach_the_file(deliver, tmp_path, form):
    names, table = ["sea", "wood", "town"], gdal.RasterAttributeTable()
    table.CreateColumn("Kind", gdal.GFT_String, gdal.GFU_Name)
    for row, name in enumerate(names):
        table.SetValueAsString(row, 0, name)
    raster = edit(scene := save(tmp_path / "a.tif", SMALL[0] % 3, nodata=None))
    raster.GetRasterBand(1).SetCategoryNames(names)
    raster.GetRasterBand(1).SetDefaultRAT(table)
    raster.GetRasterBand(1).SetMetadataItem("SURVEY", "2020")
    del raster
    for raster in map(gdal.Open, deliver([scene], form)):
        # GDAL 3.6 reads the sidecar when asked for the grid, but not when asked for class names.
        assert raster.GetGeoTransform()
        band = raster.GetRasterBand(1)
        assert band.GetCategoryNames() == names
        assert band.GetDefaultRAT().GetValueAsString(2, 1) == "town"
        assert band.GetMetadataItem("SURVEY") == "2020"
    del raster, band
    # The names must not outlive the mosaic that they describe.
    deliver([save(tmp_path / "b.tif", SMALL)], form)
    assert not list(tmp_path.glob("made/**/*.xml"))


@pytest.mark.parametrize(("dtype", "nodata"), [("f4", -9999), ("f4", np.nan), ("i2", -9999)])
def test_overviews_never_average_classes_or_gaps(dtype, nodata):
    meanings = Meaning.MEASUREMENTS, Meaning.MEASUREMENTS, Meaning.CLASSES
    grid = Grid((0, 1, 0, 0, 0, -1), 2, 2, "")
    layout = RasterFormat(
        grid, Bands(np.dtype(dtype), tuple(Band(meaning=m) for m in meanings)), nodata
    )
    pixels = np.float32([[np.nan, 2, 4, 9], [np.nan] * 4, [np.nan, 8, 2, 2]]).reshape(3, 2, 2)
    half = layout.halve(layout.finish(Tile(grid.frame, pixels, np.ones((2, 2), bool))))
    assert np.array_equal(half.pixels.ravel(), [5, nodata, 8], equal_nan=True)


def test_the_api_takes_nan_as_the_no_data_of_floats_only(tmp_path):
    heights = np.where(SMALL[0] > 60, SMALL[0], np.float32(-9999)).astype(np.float32)
    scene, output = save(tmp_path / "a.tif", heights, nodata=-9999), tmp_path / "out.tif"
    mosaic([scene], output, nodata=float("nan"))
    assert np.isnan(gdal.Open(str(output)).GetRasterBand(1).GetNoDataValue() or 0)
    assert np.array_equal(np.isnan(read(output).pixels[0]), heights == -9999)
    with pytest.raises(SeamweaveError, match="nan does not fit the mosaic's type, int16"):
        mosaic([scene], output, nodata=float("nan"), output_type="int16")
    with pytest.raises(SeamweaveError, match="pixel size cannot be nan"):
        mosaic([scene], output, pixel_size=float("nan"))
