import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage
from support import cut, features, picture, read

from seamweave.core.grid.window import Window
from seamweave.core.seams.graphcut import patch
from seamweave.core.seams.graphcut.cost import Part, layer_count, layered
from seamweave.core.seams.graphcut.price_lists import PriceLists


def spoil(clean):
    """Make each scene differ from the others, except where `clean` is true."""

    def change(k, pixels, boxes):
        top, left, bottom, right = boxes[k]
        noise = np.random.default_rng(k).integers(-35, 35, pixels.shape)
        return (pixels + noise * ~clean[top:bottom, left:right]).astype(np.uint8)

    return change


def seam_of(labels):
    return ndimage.maximum_filter(labels, 2) != ndimage.minimum_filter(labels, 2)


@pytest.mark.parametrize("size", [240, 1200])
def test_the_seam_follows_a_winding_lane_where_scenes_agree(run, tmp_path, size):
    rows, cols = np.indices((size, size))
    lane = abs(cols - size / 2 - size / 12 * np.sin(rows / size * 9)) < 6
    boxes = [(0, 0, size, size * 3 // 4), (0, size // 4, size, size)]
    scenes = cut(tmp_path, picture(size, size), boxes, lambda *a: spoil(lane)(*a, boxes))
    labels = read(run("graphcutseam", INPUT=scenes, SOURCE_MAP=...)["SOURCE_MAP"]).pixels[0]
    assert seam_of(labels).sum() >= size
    assert lane[seam_of(labels)].all()


def test_a_three_way_junction_moves_to_where_the_scenes_agree(run, tmp_path):
    lanes = np.zeros((400, 400), bool)
    lanes[:240, 160:170] = lanes[230:240] = True
    boxes = [(0, 0, 280, 280), (0, 120, 280, 400), (120, 0, 400, 400)]
    scenes = cut(tmp_path, picture(400, 400), boxes, lambda *a: spoil(lanes)(*a, boxes))
    made = run("graphcutseam", INPUT=scenes, SOURCE_MAP=..., SEAMLINES=...)
    assert lanes[seam_of(read(made["SOURCE_MAP"]).pixels[0])].all()
    assert len(features(made["SEAMLINES"])) == 3


def test_exposure_alone_does_not_push_the_seam_to_an_edge(run, tmp_path):
    boxes = [(0, 0, 200, 160), (0, 100, 200, 260)]
    scenes = cut(tmp_path, picture(200, 260), boxes, lambda k, p: (p * (1 + k / 4)).astype("u1"))
    labels = read(run("graphcutseam", INPUT=scenes, SOURCE_MAP=...)["SOURCE_MAP"]).pixels[0]
    columns = np.flatnonzero(seam_of(labels).any(0))
    assert 110 < columns.min() <= columns.max() < 150


@pytest.mark.parametrize(
    ("name", "mismatch", "pieces"), [("brighton_orthos", 0.4, 30), ("landsat_pair", 0.5, 4)]
)
def test_scores_on_real_imagery(run, shared, name, mismatch, pieces):
    folder = shared / "data" / name
    # Each cloud that is replaced adds a piece and its seam, which these scores would count.
    scenes, clouds = list(map(str, folder.glob("*.tif"))), name != "landsat_pair"
    made = run("graphcutseam", INPUT=scenes, REGIONS=..., FIND_CLOUDS=clouds)
    # In its own process, because it turns on GDAL's exceptions.
    command = [sys.executable, shared / "tools/judge.py", folder, "--regions", made["REGIONS"]]
    score = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert score["mismatch"] <= mismatch
    assert score["pieces"] <= pieces
    assert score["cramped"] <= 0.03
    assert score["misassigned"] == 0


def test_listed_prices_equal_those_worked_out_afresh(run, tmp_path, monkeypatch):
    boxes = [(0, 0, 500, 520), (30, 300, 520, 900), (330, 40, 800, 600), (280, 380, 790, 880)]

    def change(k, pixels):
        pixels = spoil(np.zeros((800, 900), bool))(k, pixels, boxes)
        pixels[:, :60, :90] = 0
        return ndimage.gaussian_filter(pixels, (0, 2, 2)) if k == 1 else pixels

    listing, made = PriceLists.of, []

    def checked(pricing, *rest):
        lists, window = listing(pricing, *rest), Window(60, 70, 140, 160)
        frames = {k: scene.frame.coarser(pricing.factor) for k, scene in pricing.scenes.items()}
        parts = layered({k: frame.grown(2) & window for k, frame in frames.items()})
        made.extend(one.offers(parts, window) for one in (lists, pricing))
        return lists

    monkeypatch.setattr(PriceLists, "of", checked)
    run("graphcutseam", INPUT=cut(tmp_path, picture(800, 900), boxes, change), SOURCE_MAP=...)
    listed, fresh = (
        [np.where(seams.known[:, None], seams.detail, 0), seams.known, seams.own, allowed, pixels]
        for seams, allowed, pixels in made
    )
    assert all(len(np.unique(planes)) > 1 for planes in fresh)
    assert all(map(np.array_equal, listed, fresh))


def test_sharing_layers_changes_no_seam(run, tmp_path, monkeypatch):
    boxes = [(90 * r, 90 * c, 90 * r + 220, 90 * c + 220) for r, c in np.ndindex(4, 4)]
    noisy = spoil(np.zeros((490, 490), bool))
    scenes, found = cut(tmp_path, picture(490, 490), boxes, lambda *a: noisy(*a, boxes)), []
    spared = []

    def shared(windows):
        spared.append(len(windows) - layer_count(layered(windows)))
        return layered(windows)

    def apart(windows):
        return {label: Part(k, windows[label]) for k, label in enumerate(windows)}

    for layering in (shared, apart):
        monkeypatch.setattr(patch, "layered", layering)
        found.append(read(run("graphcutseam", INPUT=scenes, SOURCE_MAP=...)["SOURCE_MAP"]).pixels)
    assert max(spared) > 4
    assert np.array_equal(*found)
