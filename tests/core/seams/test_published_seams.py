"""What the published seam methods must do on any block."""

import numpy as np
import pytest
from blocks import FOOTPRINTS, save_block
from osgeo import gdal
from qgis.core import QgsProcessingException
from scipy import ndimage
from support import (
    EXACT,
    Recorder,
    assert_exact_partition,
    box,
    cut,
    features,
    picture,
    read,
    save,
    save_polygons,
)

from seamweave.core.runtime import shapely2 as shapely

METHODS = ["seam2d", "morphologicalcomposite"]
VARIANTS = [
    *((name, values) for name in METHODS for values in ({}, {"AS_PUBLISHED": True})),
    ("seam2d", {"SEARCH": 1}),
    ("seam2d", {"SEARCH": 2}),
]
CORNERS = [(0, 0, 200, 200), (4, 100, 204, 300), (100, 6, 300, 206), (104, 102, 304, 302)]


@pytest.mark.parametrize("shape", FOOTPRINTS)
@pytest.mark.parametrize(("name", "values"), VARIANTS)
def test_any_footprints_give_an_exact_partition(run, tmp_path, name, values, shape):
    scenes = save_block(tmp_path, FOOTPRINTS[shape])
    assert_exact_partition(
        run(name, INPUT=scenes, OUTPUT=..., REGIONS=..., **EXACT, **values), scenes
    )


@pytest.mark.parametrize("name", METHODS)
def test_order_and_threads_change_nothing(run, tmp_path, name):
    scenes = save_block(tmp_path, FOOTPRINTS["ragged"])
    first, second = (
        features(run(name, INPUT=inputs, THREADS=threads, REGIONS=...)["REGIONS"])
        for inputs, threads in ((scenes, 1), (scenes[::-1], 4))
    )
    assert len(first) >= 4
    assert first == second


@pytest.mark.parametrize("kind", [np.uint16, np.int16, np.float32, np.float64])
@pytest.mark.parametrize("name", METHODS)
def test_any_type_and_band_count_with_values_missing_from_one_band(run, tmp_path, name, kind):
    whole = picture(80, 120, bands=5).astype(kind) * 100
    if whole.dtype.kind == "f":
        whole[1, 30:40, 50:70], whole[2, 60, 55:65] = np.nan, np.inf
    scenes = cut(tmp_path, whole, [(0, 0, 80, 80), (0, 40, 80, 120)])
    labels = read(run(name, INPUT=scenes, SOURCE_MAP=...)["SOURCE_MAP"]).pixels[0]
    assert (labels[:, :40] == 1).all()
    assert (labels[:, 80:] == 2).all()
    assert labels.all()


@pytest.mark.parametrize(("name", "values"), VARIANTS)
def test_seams_and_their_junction_keep_out_of_polygons_to_avoid(run, tmp_path, name, values):
    scenes = cut(tmp_path, picture(304, 302), CORNERS)
    hook = box(30, 120, 80, 180) - box(30, 132, 68, 168)
    shapes = [box(125, 125, 180, 180), hook, box(112, 30, 192, 50), box(230, 112, 250, 195)]
    avoid = save_polygons(tmp_path / "avoid.gpkg", shapes)
    for given, crossed in (({}, True), ({"AVOID": avoid}, False)):
        made = run(name, INPUT=scenes, SEAMLINES=..., **given, **values)
        seams = shapely.union_all([seam["geometry"] for seam in features(made["SEAMLINES"])])
        assert any(seams.intersects(shape.buffer(-0.1)) for shape in shapes) == crossed


@pytest.mark.parametrize("name", METHODS)
def test_seams_go_round_a_polygon_longer_than_a_tile(run, tmp_path, name):
    whole = np.tile(picture(100, 300, bands=1), (1, 14, 1))
    scenes = cut(tmp_path, whole, [(0, 0, 1400, 220), (0, 80, 1400, 300)])
    lake = box(50, 100, 1350, 190)
    avoid = save_polygons(tmp_path / "avoid.gpkg", [lake])
    seams = features(run(name, INPUT=scenes, SEAMLINES=..., AVOID=avoid)["SEAMLINES"])
    assert seams
    assert not any(seam["geometry"].intersects(lake.buffer(-0.1)) for seam in seams)


@pytest.mark.parametrize("name", METHODS)
def test_a_scene_that_is_clipped_away_is_left_out(run, tmp_path, name):
    scenes = cut(tmp_path, picture(304, 302), CORNERS)
    clip = save_polygons(tmp_path / "clip.gpkg", [box(10, 10, 90, 290) | box(10, 10, 290, 90)])
    regions = features(run(name, INPUT=scenes, REGIONS=..., CLIP=clip)["REGIONS"])
    assert {region["name"] for region in regions} == {"s0", "s1", "s2"}


@pytest.mark.parametrize("name", METHODS)
def test_progress_only_rises_and_cancelling_stops(run, village, name):
    log = Recorder()
    run(name, feedback=log, INPUT=village, REGIONS=...)
    assert np.diff(log.marks).min() > -1e-6
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run(name, feedback=Recorder(cancel_at=50), INPUT=village, REGIONS=...)


@pytest.mark.parametrize("name", ["seam2d", "fomseam"])
def test_a_junction_moves_off_ground_where_the_scenes_differ(run, tmp_path, name):
    roof = np.s_[..., 132:172, 132:172]
    whole, scenes = picture(304, 302), []
    for k, (top, left, bottom, right) in enumerate(CORNERS):
        whole[roof] = picture(40, 40, seed=k + 1)
        scenes.append(save(tmp_path / f"s{k}.tif", whole[:, top:bottom, left:right], left, top))
    for moving in (False, True):
        made = run(name, INPUT=scenes, SOURCE_MAP=..., MOVE_JUNCTIONS=moving)
        labels = read(made["SOURCE_MAP"]).pixels[0]
        assert (np.ptp(labels[roof]) == 0) == moving
        assert pieces_of(labels) == 4


def pieces_of(labels):
    return sum(ndimage.label(labels == k, np.ones((3, 3)))[1] for k in range(1, labels.max() + 1))


@pytest.mark.parametrize("name", ["voronoiseam", "seam2d", "fomseam"])
def test_masked_clouds_leave_no_islands(run, tmp_path, name):
    def worse_beside_the_seam(k, pixels):
        # This tempts a seam to go round the far side of the clouds.
        pixels[..., 20:150] += k * np.random.default_rng(0).integers(0, 50, (300, 130), np.uint8)
        return pixels

    boxes = [(0, 0, 300, 330), (0, 70, 300, 400)]
    scenes = cut(tmp_path, picture(300, 400), boxes, worse_beside_the_seam)
    clouds = np.zeros((300, 330), np.uint8)
    for row, col in ((40, 150), (120, 170), (150, 110), (250, 130)):
        clouds[row : row + 12, col : col + 12] = 1
    mask = save(tmp_path / "s0_mask.tif", clouds, nodata=None)
    labels = read(run(name, INPUT=scenes, MASKS=[mask], SOURCE_MAP=...)["SOURCE_MAP"]).pixels[0]
    assert (labels[:, :330][clouds > 0] == 2).all()
    assert pieces_of(labels) == 2


@pytest.mark.parametrize("name", ["voronoiseam", "seam2d", "fomseam"])
def test_real_clouds_leave_few_pieces(run, tmp_path, shared, name):
    folder, scenes, masks = shared / "data" / "landsat_dates", [], []
    for date, crop in (("20220313", (0, 0, 300, 239)), ("20230503", (60, 0, 324, 239))):
        scenes.append(str(tmp_path / f"Landsat_{date}.tif"))
        masks.append(str(folder / "cloudmask" / f"Landsat_{date}_CloudMask.tif"))
        gdal.Translate(scenes[-1], str(folder / f"Landsat_{date}.tif"), srcWin=crop)
    made = run(name, INPUT=scenes, MASKS=masks, SOURCE_MAP=...)
    assert pieces_of(read(made["SOURCE_MAP"]).pixels[0]) <= 3
