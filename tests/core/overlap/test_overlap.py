import csv

import numpy as np
import pytest
from support import cut, features, picture, read

from seamweave.core.grid.tilemap import TileMap
from seamweave.core.grid.window import Window
from seamweave.core.overlap.outlines import polygons, trace_edges
from seamweave.core.quality import mismatch
from seamweave.core.runtime import shapely2 as shapely
from seamweave.core.runtime.job import open_job


def test_bielski_and_soilles_four_image_matrix(run, tmp_path):
    boxes = [(0, 0, 50, 50), (10, 30, 70, 90), (40, 20, 100, 70), (60, 60, 120, 120)]
    scenes = cut(tmp_path, picture(120, 120), boxes)
    made = run("overlapmatrix", INPUT=scenes[::-1], MATRIX=..., LEVELS=...)
    with open(made["MATRIX"], encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header == ["scene", "s0", "s1", "s2", "s3"]
    assert ["".join(row[1:]) for row in rows] == ["1110", "1111", "1111", "0111"]
    expected = np.zeros((120, 120))
    for top, left, bottom, right in boxes:
        expected[top:bottom, left:right] += 1
    assert np.array_equal(read(made["LEVELS"]).pixels[0], expected)


def test_overlaps_come_from_the_data_and_not_the_frames(run, tmp_path):
    def with_collar(k, pixels):
        if k == 0:
            pixels[:, :, 40:] = 0
        return pixels

    boxes = [(0, 0, 40, 60), (0, 45, 40, 100), (0, 90, 40, 130)]
    scenes = cut(tmp_path, picture(40, 130), boxes, with_collar)
    made = run("overlapmatrix", INPUT=scenes, PAIRS=..., FOOTPRINTS=...)
    (pair,) = features(made["PAIRS"])
    assert (pair["first"], pair["second"], pair["area"]) == ("s1", "s2", 400)
    assert (pair["share_first"], pair["share_second"]) == pytest.approx((10 / 55, 10 / 40))
    assert [f["geometry"].area for f in features(made["FOOTPRINTS"])] == [1600, 2200, 1600]


@pytest.mark.parametrize("seed", range(4))
def test_noise_is_traced_into_valid_polygons_that_tile_it(seed):
    # Across a corner of four tiles, and full of holes and of pixels that touch at a corner.
    window = Window(495, 490, 530, 530)
    values = np.random.default_rng(seed).choice(4, window.shape, p=[0.15, 0.55, 0.2, 0.1])
    labels = TileMap.from_parts([(window, values)])
    with open_job() as job:
        areas = polygons(labels, trace_edges(labels, job), job)
    rows, cols = np.mgrid[window.top : window.bottom, window.left : window.right] + 0.5
    assert sorted(areas) == [1, 2, 3]
    for label, area in areas.items():
        assert area.is_valid
        assert area.area == (values == label).sum()
        assert np.array_equal(shapely.contains_xy(area, cols, rows), values == label)


def test_seams_measure_the_same_in_small_batches(run, village, monkeypatch):
    whole = features(run("graphcutseam", INPUT=village, SEAMLINES=...)["SEAMLINES"])
    monkeypatch.setattr(mismatch, "BATCH", 200)
    assert features(run("graphcutseam", INPUT=village, SEAMLINES=...)["SEAMLINES"]) == whole
    assert len(whole) > 2
