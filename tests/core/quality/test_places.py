"""Places are ranked by what shows in the finished mosaic."""

import numpy as np
from scipy import ndimage
from support import NORTH, cut, features, picture, save


def rows_of(made):
    return [NORTH - place["geometry"].y for place in features(made["PLACES"])]


def test_a_broken_road_on_plain_ground_outranks_a_larger_mismatch_in_a_wood(run, tmp_path):
    scenes = []
    for k, left in enumerate((0, 100)):
        pixels = 100 + np.random.default_rng(k).normal(0, 1, (400, 300))
        pixels[:160] += ndimage.gaussian_filter(
            np.random.default_rng(k).normal(0, 130, (160, 300)), 1.2
        )
        pixels[300 + 9 * k : 306 + 9 * k] += 30
        scenes.append(
            save(
                tmp_path / f"{k}.tif",
                pixels.clip(1, 255).astype(np.uint8)[:, left : left + 200],
                left,
            )
        )
    made = run("mosaic", INPUT=scenes, OUTPUT=..., PLACES=..., SEAM_METHOD=1, PREFER=1, BALANCE=1)
    road, *others = features(made["PLACES"])
    assert 290 < rows_of(made)[0] < 325
    assert road["mismatch"] < max(place["mismatch"] for place in others) / 2


def test_a_step_between_tiles_that_only_touch_is_listed_and_a_perfect_join_is_not(run, tmp_path):
    def places(step):
        folder = tmp_path / str(step)
        folder.mkdir()
        boxes = [(0, 0, 200, 100), (0, 100, 200, 200)]
        tiles = cut(folder, picture(200, 200), boxes, lambda k, pixels: pixels + step * k)
        return features(run("mosaic", INPUT=tiles, OUTPUT=..., PLACES=..., BALANCE=1)["PLACES"])

    assert [place["kind"] for place in places(45)] == ["seam"]
    assert places(0) == []
