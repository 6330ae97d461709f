"""How scenes can lie, and the real odd files."""

import os

import numpy as np
import pytest
from awkward import (
    HALVES,
    WHOLE,
    algorithms,
    assert_picture,
    filled,
    join,
    refusal,
    slanted,
)
from osgeo import gdal
from scipy import ndimage
from support import EXACT, Recorder, assert_exact_partition, cut, picture, placed, read, save

LAYOUTS = {
    "one scene": [(0, 0, 96, 160)],
    "identical footprints": [(0, 0, 96, 160)] * 3,
    "one inside another": [(0, 0, 96, 160), (30, 40, 60, 90)],
    "no overlap": [(0, 0, 96, 70), (0, 90, 96, 160)],
    "one column of overlap": [(0, 0, 96, 81), (0, 80, 96, 160)],
    "one pixel of overlap": [(0, 0, 50, 81), (49, 80, 96, 160)],
    "a scene of one pixel": [(0, 0, 96, 159), (5, 5, 6, 6), (9, 159, 10, 160)],
    "a cross": [(30, 0, 60, 160), (0, 60, 96, 100)],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_algorithm_gives_the_picture_back(run, tmp_path, layout):
    scenes, covered = cut(tmp_path, WHOLE, LAYOUTS[layout]), np.zeros((96, 160), bool)
    for top, left, bottom, right in LAYOUTS[layout]:
        covered[top:bottom, left:right] = True
    for name in algorithms("Seams", "Blending"):
        assert_picture(read(run(name, INPUT=scenes, OUTPUT=...)["OUTPUT"]), WHOLE, covered)


def test_same_file_twice(run, tmp_path):
    first, second = cut(tmp_path, WHOLE, HALVES)
    again = os.path.join(tmp_path, ".", "s0.tif")
    made = run("mosaic", INPUT=[first, second, first, again], OUTPUT=..., SOURCE_MAP=...)
    assert_picture(read(made["OUTPUT"]))
    assert read(made["SOURCE_MAP"]).pixels.max() == 2


@pytest.mark.parametrize("nodata", [0, None])
def test_balancing_leaves_scenes_with_no_usable_overlap_alone(run, tmp_path, nodata):
    """The third frame overlaps the second only in its collar; the fourth touches nothing."""
    third = WHOLE // 2
    third[..., :30] = 0
    scenes = [
        *cut(tmp_path, WHOLE, HALVES, lambda k, pixels: pixels + 30 * k),
        save(tmp_path / "collar.tif", third, 130, nodata=nodata),
        save(tmp_path / "far.tif", WHOLE + 50, 400),
    ]
    mosaic = join(run, scenes, BALANCE=3)
    assert not np.array_equal(mosaic.pixels[..., :50], WHOLE[..., :50])
    assert np.array_equal(mosaic.pixels[..., 160:290], third[..., 30:])
    assert np.array_equal(mosaic.pixels[..., 400:], WHOLE + 50)
    assert mosaic.valid[:, :290].all()


def test_crossing_outlines_holes_and_two_parts(run, tmp_path):
    rows, cols = np.indices((96, 160))
    angle, radius = np.arctan2(rows - 48, cols - 80), np.hypot(rows - 48, cols - 80)
    footprints = [
        radius < 32 + 14 * np.cos(5 * angle),
        (radius < 32 - 14 * np.cos(5 * angle)) & (radius > 9),
        (abs(cols - 80) > 25) & (abs(rows - 48) < 12),
    ]
    scenes = [save(tmp_path / f"{k}.tif", (WHOLE + 9 * k) * f) for k, f in enumerate(footprints)]
    for name in algorithms("Seams"):
        assert_exact_partition(run(name, INPUT=scenes, OUTPUT=..., REGIONS=..., **EXACT), scenes)


def test_awkward_mix_in_the_algorithms_that_make_no_mosaic(run, tmp_path):
    scenes = cut(tmp_path, WHOLE, HALVES, filled(255), nodata=None)
    scenes += [save(tmp_path / "blank.tif", np.zeros((9, 9), np.float32), epsg=None)]
    levels = read(run("overlapmatrix", INPUT=scenes, LEVELS=...)["LEVELS"])
    copies = run("balance", INPUT=scenes, OUTPUT_FOLDER=...)["LAYERS"]
    assert len(copies) == 2
    assert np.array_equal(sum(placed(path, levels).valid for path in copies), levels.pixels[0])
    for path, (_, left, _, right) in zip(copies, HALVES):
        assert_picture(read(path), WHOLE[..., left:right], read(scenes[0]).pixels[0] != 255)


def test_awkward_mix_in_registration_and_coverage(run, tmp_path):
    whole, footprint = picture(220, 300), slanted(220, 220)
    boxes = [(0, 0, 220, 220), (0, 80, 220, 300)]
    scenes = cut(tmp_path, whole, boxes, lambda _, pixels: pixels * footprint, nodata=None)
    scenes += [save(tmp_path / "blank.tif", np.zeros((9, 9), np.float32), epsg=None)]
    copies = run("register", INPUT=scenes, OUTPUT_FOLDER=...)["LAYERS"]
    assert len(copies) == 2
    for copy in map(read, copies):
        assert copy.valid.sum() == pytest.approx(footprint.sum(), rel=0.02)
        assert copy.pixels[:, copy.valid].min() > 30
    log = Recorder()
    run("flightcoverage", log, INPUT=scenes)
    assert sum("dropped a collar" in line for line in log.infos) == 2


def test_abutting_tiles_give_back_their_source(run, shared):
    tiles = sorted(map(str, (shared / "data/abutting_tiles").glob("*.tif")))
    source = read(shared / "data/odd_files/RGB.byte.tif")
    mosaic = read(run("mosaic", INPUT=tiles, OUTPUT=...)["OUTPUT"])
    assert_picture(mosaic, source.pixels, source.valid)
    assert mosaic.transform == pytest.approx(source.transform)


def test_saturated_clouds_at_the_edges_of_untagged_tiles_stay(run, shared, tmp_path):
    cloudy = read(shared / "data/odd_files/RGB.byte.tif").pixels[:, 150:570, 180:600]
    boxes = [(r, c, r + 70, c + 70) for r in range(0, 420, 70) for c in range(0, 420, 70)]
    assert_picture(join(run, cut(tmp_path, cloudy, boxes, nodata=None)), cloudy)


@pytest.mark.parametrize(
    "names",
    [
        "RGB.byte.tif",
        "RGB2.byte.tif",
        "RGBA.byte.tif",
        "RGBA.uint16.tif",
        "float_raster_with_nodata.tif",
        "RGB.byte.tif RGBA.byte.tif all-nodata.tif",
    ],
)
def test_odd_files_come_through_exactly(run, shared, names):
    paths = [str(shared / "data/odd_files" / name) for name in names.split()]
    source, mosaic = read(paths[0]), read(run("mosaic", INPUT=paths, OUTPUT=...)["OUTPUT"])
    pixels, valid = source.pixels[:3], source.valid
    if len(source.pixels) == 4:
        valid = source.pixels[3] > 0
    assert_picture(mosaic, pixels, valid)


def test_other_odd_files(run, shared):
    def path(name):
        return str(shared / "data/odd_files" / name)

    assert f"no data in {path('all-nodata.tif')}" in refusal(run, [path("all-nodata.tif")])
    south_up = read(path("float_nan.tif"))
    assert_picture(
        join(run, [path("float_nan.tif")]), south_up.pixels[:, ::-1], south_up.valid[::-1]
    )
    lossy = read(path("alpha.tif")).pixels
    assert_picture(join(run, [path("alpha.tif")]), lossy[:3], lossy[3] >= 128)
    rotated = join(run, [path("rotated.tif")], RESAMPLING=2)
    reference = gdal.Warp("", path("rotated.tif"), format="MEM", dstAlpha=True).ReadAsArray()
    assert rotated.valid.sum() == pytest.approx(150, rel=0.1)
    assert rotated.pixels[0][rotated.valid].mean() == pytest.approx(
        reference[0][reference[1] > 0].mean(), rel=0.1
    )


@pytest.mark.parametrize("pattern", ["jpeg_black_collar_00{}.tif", "worldfile_nocrs_00{}.jpg"])
def test_jpeg_pairs_match_their_lossless_originals(run, shared, pattern):
    log = Recorder()
    pair = [str(shared / "data/odd_files" / pattern.format(k)) for k in (26, 27)]
    made = run("voronoiseam", log, INPUT=pair, OUTPUT=..., SOURCE_MAP=..., **EXACT)
    mosaic, owner = read(made["OUTPUT"]), read(made["SOURCE_MAP"]).pixels[0]
    clean = [placed(shared / f"data/brighton_orthos/DJI_00{k}_ortho.tif", mosaic) for k in (26, 27)]
    covered = clean[0].valid | clean[1].valid
    assert sum("collar" in line for line in log.infos) == 2
    assert not (mosaic.valid & ~covered).any()
    assert mosaic.valid.sum() > 0.97 * covered.sum()
    assert mosaic.valid[ndimage.binary_erosion(covered, iterations=24)].all()
    for label, scene in enumerate(clean, 1):
        assert scene.valid[owner == label].all()
