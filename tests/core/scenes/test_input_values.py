"""Types, band descriptions and classes."""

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
    join,
    refusal,
    translate,
)
from osgeo import gdal
from support import Recorder, cut, read, save

CLASSES = np.array([1, 5, 9], np.uint8)[WHOLE[:1] // 20 % 3]
COLOURS = {1: (200, 0, 0), 5: (0, 200, 0), 9: (0, 0, 200)}


@pytest.mark.parametrize(
    ("dtype", "scale", "offset"),
    [
        (np.uint16, 20, 65535 - 4000),
        (np.int16, 20, -32768 - 800),
        (np.int32, 1, 2**31 - 201),
        (np.uint32, 1, 2**32 - 201),
        (np.float32, 7.5, 0),
        (np.float64, 1e-3, 1e7),
    ],
)
def test_type_is_kept_and_never_wraps(run, tmp_path, dtype, scale, offset):
    whole = (WHOLE.astype(float) * scale + offset).astype(dtype)
    scenes = cut(tmp_path, whole, HALVES, nodata=None)
    mosaic = join(run, scenes)
    assert mosaic.pixels.dtype == dtype
    assert_picture(mosaic, whole)
    # Flat at the type's end where the other scene is not, so that balancing and kernels overshoot.
    end = whole.min() if offset < 0 else whole.max()
    half = np.where(WHOLE[..., 60:] > 120, end, whole[..., 60:])
    scenes[1] = save(tmp_path / "s1.tif", half, 60.4, nodata=None)
    mosaic = join(run, scenes, BALANCE=2, BLEND_WIDTH=16)
    assert mosaic.pixels.dtype == dtype
    assert np.abs(mosaic.pixels[:, mosaic.valid] - float(end)).max() < 400 * scale


def test_signed_bytes(run, tmp_path):
    whole = WHOLE.astype(np.int16) - 120
    # From 3.7, GDAL has a type for these, and would clamp unsigned values that are written to it.
    stored = whole.astype(np.int8 if hasattr(gdal, "GDT_Int8") else np.uint8)
    options = [] if hasattr(gdal, "GDT_Int8") else ["PIXELTYPE=SIGNEDBYTE"]
    scene = save(tmp_path / "a.tif", stored, nodata=None, options=options)
    assert_picture(join(run, [scene]), whole)


@pytest.mark.parametrize(
    ("types", "promoted"), [(("u1", "u2"), "u2"), (("u2", "i2"), "i4"), (("i2", "f4"), "f4")]
)
def test_mixed_types_are_promoted_with_a_warning(run, tmp_path, types, promoted):
    scenes, log = cut(tmp_path, WHOLE, HALVES, lambda k, p: p.astype(types[k])), Recorder()
    mosaic = join(run, scenes, feedback=log)
    assert_picture(mosaic)
    assert mosaic.pixels.dtype == promoted
    assert any("mix the types" in line for line in log.warnings)


def scale(path, factor, offset):
    raster = edit(path)
    for number in range(1, raster.RasterCount + 1):
        raster.GetRasterBand(number).SetScale(factor)
        raster.GetRasterBand(number).SetOffset(offset)


def test_band_descriptions_are_carried_over(run, tmp_path):
    scenes = cut(tmp_path, WHOLE.astype(np.uint16), HALVES)
    colours = [gdal.GCI_BlueBand, gdal.GCI_GreenBand, gdal.GCI_RedBand]
    for path in scenes:
        scale(path, 0.0001, -0.1)
    raster = edit(scenes[1])
    for number, colour in enumerate(colours, 1):
        raster.GetRasterBand(number).SetDescription(f"B{number} é")
        raster.GetRasterBand(number).SetColorInterpretation(colour)
    del raster
    made = run("mosaic", INPUT=scenes, OUTPUT=...)["OUTPUT"]
    assert_picture(read(made))
    raster = gdal.Open(made)
    for number, colour in enumerate(colours, 1):
        band = raster.GetRasterBand(number)
        assert (band.GetDescription(), band.GetColorInterpretation()) == (f"B{number} é", colour)
        assert (band.GetScale(), band.GetOffset()) == (0.0001, -0.1)


def test_differing_scales_are_honoured(run, tmp_path):
    stored = [lambda p: p.astype("u2") * 10, lambda p: p.astype("u2") * 4 + 1000]
    scenes = cut(tmp_path, WHOLE, HALVES, lambda k, pixels: stored[k](pixels) * FOOTPRINT)
    scale(scenes[0], 0.1, 0)
    scale(scenes[1], 0.25, -250)
    made = run("mosaic", INPUT=scenes, OUTPUT=...)["OUTPUT"]
    assert_picture(read(made), WHOLE, COVERED, 1e-3)
    assert "Scale:" not in gdal.Info(made)


def test_bgr_scene_among_rgb(run, tmp_path):
    first, second = cut(tmp_path, WHOLE, HALVES)
    assert_picture(join(run, [first, translate(second, tmp_path / "z.vrt", "-b 3 -b 2 -b 1")]))


def paint(path, colours):
    table, raster = gdal.ColorTable(), edit(path)
    for index, colour in colours.items():
        table.SetColorEntry(index, colour)
    raster.GetRasterBand(1).SetColorTable(table)


@pytest.mark.parametrize("marked_by", ["palette", "names", "option"])
def test_classes_are_never_balanced_blended_or_interpolated(run, tmp_path, marked_by):
    scenes = [
        save(tmp_path / "a.tif", CLASSES[..., :100]),
        save(tmp_path / "b.tif", CLASSES[:, ::-1, 60:], 60.3, 0.4),
    ]
    for path in scenes:
        if marked_by == "palette":
            paint(path, COLOURS)
        elif marked_by == "names":
            raster = edit(path)
            raster.GetRasterBand(1).SetCategoryNames(list("abcdefghij"))
            del raster
    if marked_by == "palette":
        scenes[1] = translate(scenes[1], tmp_path / "b.png")
    for name in algorithms("Seams", "Blending"):
        options = {"BALANCE": 3, "BLEND_WIDTH": 16, "CLASSES": marked_by == "option"}
        made = run(name, INPUT=scenes, OUTPUT=..., **options)["OUTPUT"]
        mosaic, raster = read(made), gdal.Open(made)
        assert set(mosaic.pixels[:, mosaic.valid].ravel()) == {1, 5, 9}, name
        if marked_by == "palette":
            assert raster.GetRasterBand(1).GetColorTable().GetColorEntry(5)[:3] == COLOURS[5]


@pytest.mark.parametrize("other", ["palette", "rgb"])
def test_differing_palettes_become_rgb(run, tmp_path, other):
    whole = np.array([COLOURS.get(k, (0, 0, 0)) for k in range(10)], np.uint8)[CLASSES[0]]
    whole = whole.transpose(2, 0, 1)
    scenes = cut(tmp_path, CLASSES, HALVES, lambda k, pixels: (pixels + k) * FOOTPRINT)
    paint(scenes[0], COLOURS)
    paint(scenes[1], {index + 1: colour for index, colour in COLOURS.items()})
    if other == "rgb":
        scenes[1] = save(tmp_path / "rgb.tif", whole[..., 60:] * FOOTPRINT, 60)
    made = run("mosaic", INPUT=scenes, OUTPUT=...)["OUTPUT"]
    assert_picture(read(made), whole, COVERED)
    assert "ColorInterp=Red" in gdal.Info(made)


def test_other_band_counts_and_complex_types_are_refused(run, tmp_path):
    rgb, grey = save(tmp_path / "rgb.tif", WHOLE), save(tmp_path / "grey.tif", WHOLE[0])
    assert f"1 in {grey}; 3 in {rgb}" in refusal(run, [rgb, grey])
    radar = save(tmp_path / "radar.tif", WHOLE[0].astype(np.complex64))
    assert f"{radar} holds complex" in refusal(run, [grey, radar])


def test_flat_grey_stays_flat_under_every_blend(run, tmp_path):
    grey = np.full((3, 96, 100), 128, np.uint8) * FOOTPRINT
    corners = [(0, 0), (55, 10), (20.5, 50.25)]
    scenes = [save(tmp_path / f"{k}.tif", grey, *corner) for k, corner in enumerate(corners)]
    for name in algorithms("Blending"):
        mosaic = join(run, scenes, name, BALANCE=0, BLEND_WIDTH=40)
        assert (mosaic.pixels[:, mosaic.valid] == 128).all(), name
