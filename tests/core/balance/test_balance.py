from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from scipy import ndimage
from support import Recorder, cut, features, picture, read, save

SIZE = 420
GRID = [(t, left, t + 180, left + 180) for t in (0, 120, 240) for left in (0, 120, 240)]


def exposed(gains, offsets, shading=lambda down, across: 1):
    def change(k, pixels):
        down, across = np.meshgrid(
            *(np.linspace(-1, 1, n) for n in pixels.shape[1:]), indexing="ij"
        )
        changed = pixels * np.reshape(gains[k], (-1, 1, 1)) * shading(down, across) + offsets[k]
        return changed.round().clip(1, 255).astype(np.uint8)

    return change


def compare(path, truth, where=np.s_[:]):
    """The mosaic's contrast relative to the truth, and its RMS error after a global fit."""
    slopes, errors = [], []
    for got, wanted in zip(read(path).pixels.astype(float), truth):
        line = np.polyfit(wanted[where].ravel(), got[where].ravel(), 1)
        slopes.append(line[0])
        errors.append(got[where] - np.polyval(line, wanted[where]))
    return np.mean(slopes), np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize("model", [2, 3])
@pytest.mark.parametrize(
    "gains", [np.random.default_rng(1).uniform(0.8, 1.2, (9, 3)), np.linspace(0.8, 1.2, 9)]
)
def test_gain_and_offset_are_undone_and_contrast_is_kept(run, tmp_path, model, gains):
    whole = picture(SIZE, SIZE)
    scenes = cut(tmp_path, whole, GRID, exposed(gains, np.resize([-10, 4, 9, -2], 9)))
    made = run("voronoiseam", INPUT=scenes, OUTPUT=..., BALANCE=model, BLEND_WIDTH=0)
    contrast, error = compare(made["OUTPUT"], whole)
    assert contrast == pytest.approx(np.exp(np.log(gains).mean()), abs=0.02)
    assert error < 1
    assert read(made["OUTPUT"]).pixels.mean() == pytest.approx(whole.mean() * gains.mean(), abs=3)


@pytest.mark.parametrize("model", [2, 3])
def test_a_cloud_over_a_third_of_the_overlap_is_ignored(run, tmp_path, model):
    whole, expose = picture(240, 400), exposed([1, 0.8], [0, 15])

    def clouded(k, pixels):
        pixels = expose(k, pixels)
        if k:
            pixels[:, :80, :100] = 250
        return pixels

    scenes = cut(tmp_path, whole, [(0, 0, 240, 250), (0, 150, 240, 400)], clouded)
    made = run("voronoiseam", INPUT=scenes, OUTPUT=..., BALANCE=model, BLEND_WIDTH=0)
    assert compare(made["OUTPUT"], whole, np.s_[80:])[1] < 1


def test_the_local_correction_removes_vignetting(run, tmp_path):
    whole = picture(SIZE, SIZE)
    change = exposed(np.resize([1.1, 0.9], 9), [0] * 9, lambda y, x: 1 - 0.12 * (x * x + y * y))
    scenes = cut(tmp_path, whole, GRID, change)
    uniform, local = (
        compare(run("voronoiseam", INPUT=scenes, OUTPUT=..., BALANCE=model)["OUTPUT"], whole)[1]
        for model in (2, 0)
    )
    assert uniform > 4
    assert local < 1


def test_a_gradient_in_every_frame_does_not_pile_up_along_a_strip(run, tmp_path):
    whole = picture(160, 1260)
    boxes = [(0, left, 160, left + 160) for left in range(0, 1101, 100)]
    expose = exposed([1] * 12, [0] * 12, lambda y, x: 1 + 0.06 * x)

    def with_parallax(k, pixels):
        blotches = ndimage.gaussian_filter(np.random.default_rng(k).normal(0, 30, (160, 160)), 2)
        return expose(k, pixels + blotches)

    made = run("mosaic", INPUT=cut(tmp_path, whole, boxes, with_parallax), OUTPUT=...)
    change = (read(made["OUTPUT"]).pixels - whole.astype(float)).mean((0, 1))
    # Made to agree and no more, the ends would differ by more than 80 grey levels.
    assert abs(change[:100].mean() - change[-100:].mean()) < 15


def test_automatic_leaves_elevation_alone_and_says_so(run, tmp_path):
    heights = picture(100, 200, 1).astype(np.float32)
    scenes = cut(tmp_path, heights, [(0, 0, 100, 130), (0, 70, 100, 200)], lambda k, p: p + 5 * k)
    feedback = Recorder()
    mosaic = read(run("mosaic", feedback, INPUT=scenes, OUTPUT=..., BLEND_WIDTH=0)["OUTPUT"]).pixels
    assert set(np.unique(mosaic - heights)) == {0, 5}
    assert any("Balancing: none" in line for line in feedback.infos)


def test_balance_writes_copies_that_agree_and_a_table(run, village):
    made = run("balance", INPUT=village, OUTPUT_FOLDER=..., DIFFERENCES=...)
    assert [Path(p).name for p in made["LAYERS"]] == [Path(p).name for p in village]
    for copy, scene in zip(map(read, made["LAYERS"]), map(read, village)):
        assert copy.transform == pytest.approx(scene.transform, abs=1e-6)
        assert np.array_equal(copy.valid, scene.valid)
    table = features(made["DIFFERENCES"])
    again = features(
        run("balance", INPUT=made["LAYERS"], OUTPUT_FOLDER=..., DIFFERENCES=...)["DIFFERENCES"]
    )
    assert len(table) == 6
    assert all(row["after"] < row["before"] / 4 for row in table)
    assert [r["before"] for r in again] == pytest.approx([r["after"] for r in table], abs=0.5)


def test_noisy_scenes_that_agree_change_by_at_most_one_level(run, tmp_path):
    noise = np.random.default_rng(0).normal
    scenes = cut(tmp_path, picture(SIZE, SIZE), GRID, lambda k, p: noise(p, 2).round().astype("u1"))
    for copy, scene in zip(run("balance", INPUT=scenes, OUTPUT_FOLDER=...)["LAYERS"], scenes):
        assert np.abs(read(copy).pixels - read(scene).pixels.astype(int)).max() <= 1


@pytest.mark.parametrize("model", [2, 3])
def test_a_reference_scene_is_unchanged_and_the_others_follow_it(run, tmp_path, model):
    whole = picture(SIZE, SIZE)
    scenes = cut(tmp_path, whole, GRID, exposed([0.8, 1, *[0.7] * 7], [9, 0, *[20] * 7]))
    made = run("balance", INPUT=scenes, REFERENCE=scenes[1], BALANCE=model, OUTPUT_FOLDER=...)
    assert np.array_equal(read(made["LAYERS"][1]).pixels, read(scenes[1]).pixels)
    assert np.abs(read(made["LAYERS"][8]).pixels - whole[:, 240:, 240:].astype(int)).mean() < 1


@pytest.mark.parametrize("units", [1, 50])
def test_a_coarse_reference_takes_out_what_overlaps_cannot_show(run, tmp_path, units):
    whole, feedback = picture(SIZE, SIZE), Recorder()
    scenes = cut(tmp_path, whole * np.linspace(0.7, 0.9, SIZE), GRID, exposed([1] * 9, [8] * 9))
    reference = str(tmp_path / "satellite.tif")
    fine = save(tmp_path / "fine.tif", whole.astype(np.uint16) * units)
    gdal.Warp(reference, fine, dstSRS="EPSG:3857", xRes=6, yRes=6, resampleAlg="average")
    made = run("mosaic", feedback, INPUT=scenes, REFERENCE=reference, OUTPUT=...)
    assert compare(made["OUTPUT"], whole)[1] < 1.5
    if units == 1:
        assert np.abs(read(made["OUTPUT"]).pixels - whole.astype(int)).mean() < 1.5
    else:
        assert "do not fit uint8" in feedback.warnings[0]
