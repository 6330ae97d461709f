import numpy as np
import pytest
from osgeo import gdal, osr
from qgis.core import QgsProcessingException
from support import (
    EXACT,
    Recorder,
    box,
    crs,
    cut,
    features,
    picture,
    placed,
    read,
    region_masks,
    save,
    save_polygons,
)

from seamweave.core.runtime import shapely2 as shapely

PAIR = [(0, 0, 300, 400), (0, 100, 300, 500)]
CLOUD = np.s_[100:160, 120:260]


def noisy_pair(folder, boxes=PAIR):
    whole = picture(max(b[2] for b in boxes), max(b[3] for b in boxes))
    noise = np.random.default_rng(0).integers
    return cut(folder, whole, boxes, lambda k, p: p + noise(0, 6, p.shape, np.uint8))


def first_wherever_clear(run, folder, scenes, **masks):
    """Ask for the first scene everywhere, so that only its mask decides what it gives up."""
    regions = save_polygons(folder / "first.gpkg", [box(0, 0, 300, 500)], scenes[:1])
    return run("linearblend", INPUT=scenes, REGIONS=regions, OUTPUT=..., SOURCE_MAP=..., **masks)


def clouded_pair(folder):
    whole = picture(300, 500)

    def with_cloud(k, pixels):
        if k == 0:
            pixels[(slice(None), *CLOUD)] = 255
        return pixels

    mask = np.zeros((300, 400), np.uint16)
    mask[CLOUD] = 1
    return whole, cut(folder, whole, PAIR, with_cloud), mask


def seams_of(made):
    return shapely.union_all([f["geometry"] for f in features(made["SEAMLINES"])])


def in_degrees(shape):
    transform = osr.CoordinateTransformation(crs(32631), crs(4326))
    return shapely.transform(shape, lambda xy: np.array(transform.TransformPoints(xy))[:, :2])


@pytest.mark.parametrize("name", ["mosaic", "voronoiseam", "sigmoidblend", "multibandblend"])
def test_a_masked_cloud_does_not_come_back(run, tmp_path, name):
    whole, scenes, mask = clouded_pair(tmp_path)
    masks = [save(tmp_path / "s0_cloud.tif", mask)]
    assert np.array_equal(
        read(run(name, INPUT=scenes, MASKS=masks, OUTPUT=...)["OUTPUT"]).pixels, whole
    )


@pytest.mark.parametrize(
    ("clear", "bad", "how"),
    [
        (4, 9, {"MASK_VALUES": "3, 8 - 10"}),
        (21824, 21832, {"MASK_BITS": "1-4"}),
        (1, 0, {"MASK_VALUES": "0"}),
    ],
)
def test_bad_values_and_bits_on_a_coarser_mask(run, tmp_path, clear, bad, how):
    whole, scenes, mask = clouded_pair(tmp_path)
    fine = save(
        tmp_path / "fine.tif", np.pad(np.where(mask, bad, clear), 20, "edge").astype("u2"), -20, -20
    )
    coarse = str(tmp_path / "s0_QA.tif")
    gdal.Translate(coarse, fine, xRes=4, yRes=4)
    made = first_wherever_clear(run, tmp_path, scenes, MASKS=[coarse], **how)
    assert np.array_equal(read(made["OUTPUT"]).pixels, whole)
    assert np.array_equal(read(made["SOURCE_MAP"]).pixels[0, :, :400] == 2, mask > 0)


def test_the_buffer_grows_a_mask_and_a_cloud_stays_where_nothing_is_clear(run, tmp_path):
    scenes, mask = noisy_pair(tmp_path), np.zeros((300, 400), np.uint8)
    mask[100:110, 50:150] = 1
    masks = [save(tmp_path / "s0_m.tif", mask)]
    made = first_wherever_clear(run, tmp_path, scenes, MASKS=masks, MASK_BUFFER=7)
    labels = read(made["SOURCE_MAP"]).pixels[0]
    assert np.array_equal(np.flatnonzero(labels[:, 120] == 2), np.arange(93, 117))
    assert (labels[:, :100] == 1).all()


def test_masked_pixels_stay_out_of_the_statistics(run, tmp_path):
    whole, mask = picture(300, 500), np.zeros((300, 400), np.uint8)
    mask[:220] = 1

    def hazy(k, pixels):
        pixels[:, : 220 * (k == 0)] += 50
        return pixels

    scenes, masks = cut(tmp_path, whole, PAIR, hazy), [save(tmp_path / "s0_m.tif", mask)]
    copies = run("balance", INPUT=scenes, MASKS=masks, OUTPUT_FOLDER=...)["LAYERS"]
    for copy, scene in zip(copies, scenes):
        assert np.array_equal(read(copy).pixels, read(scene).pixels)


@pytest.mark.parametrize(
    ("scene", "mask", "paired"),
    [
        ("tile_1", "tile_1_mask", True),
        ("tile_1", "tile_10_mask", False),
        ("LC08_L2SP_044034_20220313_T1_SR_B4", "LC08_L2SP_044034_20220313_T1_QA_PIXEL", True),
        ("LC08_L2SP_044034_20220313_T1_SR", "LC08_L2SP_044034_20230503_T1_QA_PIXEL", False),
        ("T33UUP_20240601T101031_TCI_10m", "T33UUP_20240601T101031_SCL_20m", True),
    ],
)
def test_masks_pair_by_name(run, tmp_path, scene, mask, paired):
    scenes, masks = ([save(tmp_path / f"{name}.tif", picture(20, 20, 1))] for name in (scene, mask))
    if paired:
        feedback = Recorder()
        run("voronoiseam", feedback, INPUT=scenes, MASKS=masks)
        assert f"Mask of {scene}: {masks[0]}" in feedback.infos
    else:
        with pytest.raises(QgsProcessingException, match="No mask belongs"):
            run("voronoiseam", INPUT=scenes, MASKS=masks)


def test_no_masked_landsat_pixel_is_used_where_the_other_date_is_clear(run, shared):
    folder, dates = shared / "data/landsat_dates", ("20220313", "20250422")
    scenes = [str(folder / f"Landsat_{date}.tif") for date in dates]
    masks = [str(folder / f"cloudmask/Landsat_{date}_CloudMask.tif") for date in dates]
    made = run("mosaic", INPUT=scenes, MASKS=masks, OUTPUT=..., REGIONS=...)
    mosaic = read(made["OUTPUT"])
    (west, size, _, north, *_), (height, width) = mosaic.transform, mosaic.valid.shape
    corners = (west, north, west + size * width, north - size * height)
    bad = [
        gdal.Translate("", mask, format="MEM", projWin=corners).ReadAsArray() > 0 for mask in masks
    ]
    used = region_masks(made["REGIONS"], mosaic)
    for this, other in ((0, 1), (1, 0)):
        avoidable = bad[this] & ~bad[other] & placed(scenes[other], mosaic).valid
        assert avoidable.sum() > 100
        assert not (used[scenes[this]] & avoidable).any()


@pytest.mark.parametrize("gap", [40, 4])
def test_seams_find_the_gap_in_a_wall_to_avoid(run, tmp_path, gap):
    scenes = noisy_pair(tmp_path, [(0, 0, 1200, 1200), (0, 600, 1200, 1800)])
    wall = [box(500, 500, 620, 1021), box(500, 1021 + gap, 620, 1300)]
    avoid = save_polygons(tmp_path / "a.gpkg", map(in_degrees, wall), epsg=4326)
    feedback = Recorder()
    made = run("graphcutseam", feedback, INPUT=scenes, AVOID=avoid, SEAMLINES=...)
    assert not seams_of(made).intersects(shapely.union_all(wall).buffer(-0.01))
    assert not feedback.warnings


def test_a_wall_with_no_gap_is_crossed_at_its_thinnest_and_reported(run, tmp_path):
    wall = box(100, 0, 200, 500) - box(112, 300, 200, 330)
    feedback, avoid = Recorder(), save_polygons(tmp_path / "a.gpkg", [wall])
    made = run(
        "mosaic",
        feedback,
        INPUT=noisy_pair(tmp_path),
        AVOID=avoid,
        OUTPUT=...,
        SEAMLINES=...,
        PLACES=...,
    )
    assert (seams_of(made) & wall).length == 12
    assert sum(f["in_avoid"] for f in features(made["SEAMLINES"])) == 12
    assert "in 1 place, for 12 pixels" in feedback.warnings[0]
    worst = features(made["PLACES"])[0]
    assert worst["in_avoid"]
    assert wall.contains(worst["geometry"])


@pytest.mark.parametrize(
    "name", ["graphcutseam", "voronoiseam", "seam2d", "morphologicalcomposite", "fomseam"]
)
def test_a_surface_model_keeps_seams_off_a_building_on_a_slope(run, tmp_path, name):
    scenes = noisy_pair(tmp_path)
    plain = seams_of(run(name, INPUT=scenes, SEAMLINES=...)) & box(120, 0, 180, 500)
    left = int(plain.centroid.x - box(0, 0, 1, 1).bounds[0]) - 30
    heights = np.add.outer(np.arange(300) * 0.1, np.arange(500) * 0.2).astype("f")
    heights[120:180, left : left + 60] += 9
    surface = save(tmp_path / "dsm.tif", heights, nodata=-9999)
    made = run(name, INPUT=scenes, SURFACE=surface, SEAMLINES=...)
    assert not seams_of(made).intersects(box(120, left, 180, left + 60))


@pytest.mark.parametrize("name", ["graphcutseam", "voronoiseam"])
def test_a_polygon_forces_its_scene(run, tmp_path, name):
    scenes = noisy_pair(tmp_path)
    force = save_polygons(tmp_path / "f.gpkg", [box(50, 80, 120, 160)], ["s1"])
    feedback = Recorder()
    labels = read(
        run(name, feedback, INPUT=scenes, FORCE=force, SOURCE_MAP=...)["SOURCE_MAP"]
    ).pixels[0]
    assert (labels[50:120, 100:160] == 2).all()
    assert (labels[:, :100] == 1).all()
    assert "1,400 pixels" in feedback.warnings[0]


def test_the_mosaic_is_cut_to_the_clip_polygon(run, tmp_path):
    whole, shape = picture(300, 500), box(40, 60, 240, 420) - box(100, 200, 140, 300)
    clip = save_polygons(tmp_path / "c.gpkg", [shape])
    made = run(
        "mosaic", INPUT=cut(tmp_path, whole, PAIR), CLIP=clip, OUTPUT=..., REGIONS=..., **EXACT
    )
    mosaic = read(made["OUTPUT"])
    assert mosaic.valid.sum() == shape.area
    assert shapely.union_all([f["geometry"] for f in features(made["REGIONS"])]).equals(shape)
    assert np.array_equal(mosaic.pixels, whole[:, 40:240, 60:420] * mosaic.valid)
