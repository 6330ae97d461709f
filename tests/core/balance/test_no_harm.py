"""Balancing spoils nothing: not clear scenes, water, highlights, measurements or matching tiles."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from support import Recorder, box, cut, picture, read, save, save_polygons

from seamweave.core.grid.window import Window
from seamweave.core.scenes.correction import Correction

PAIR = [(0, 0, 200, 200), (0, 120, 200, 320)]
WHOLE = picture(200, 320)


def smooth(sigma, seed):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(200, 320)), sigma)
    return field / field.std()


def balanced(run, folder, first, second, log=None, dtype=np.uint8, how=None, **options):
    """The balanced copies of the left of one picture and the right of another."""
    scenes = [
        save(folder / f"s{k}.tif", pixels[..., left:right].astype(dtype), left, **(how or {}))
        for k, (pixels, (_, left, _, right)) in enumerate(zip((first, second), PAIR))
    ]
    made = run("balance", log or Recorder(), INPUT=scenes, OUTPUT_FOLDER=..., **options)
    return [read(copy).pixels.astype(float) for copy in made["LAYERS"]]


def test_an_overcast_scene_does_not_tint_the_others(run, tmp_path):
    scenes, log = cut(tmp_path, WHOLE, PAIR), Recorder()
    cloud = (200 + 12 * smooth(12, 1) + 0.05 * WHOLE).astype(np.uint8)
    scenes.append(save(tmp_path / "overcast.tif", cloud[:, 20:180, 50:270], 50, 20))
    copies = run("balance", log, INPUT=scenes, OUTPUT_FOLDER=...)["LAYERS"]
    assert all(np.array_equal(read(copies[k]).pixels, read(scenes[k]).pixels) for k in (0, 1))
    assert any("without changing them" in line and "overcast" in line for line in log.infos)


def test_a_scene_has_as_much_say_as_it_supplies(run, tmp_path):
    boxes = [(0, 0, 200, 300), (0, 20, 200, 320)]
    scenes = cut(tmp_path, WHOLE, boxes, lambda k, p: (p * (1 - 0.4 * k)).round().astype("u1"))
    regions = save_polygons(tmp_path / "r.gpkg", [box(*boxes[0]), box(0, 300, 200, 320)], scenes)
    got = read(run("multibandblend", INPUT=scenes, REGIONS=regions, OUTPUT=...)["OUTPUT"]).pixels
    # The dark scene supplies a sixteenth. With equal say, it would darken the other by 20%.
    assert got[..., :200].mean() / WHOLE[..., :200].mean() == pytest.approx(0.975, abs=0.02)


def test_a_dark_lake_stays_positive(run, tmp_path):
    first = WHOLE / 500
    first[..., 260:] = 0.006
    later = np.where(first > 0.01, 0.7 * first + 0.11, first)
    left, right = balanced(run, tmp_path, first, later, dtype=np.float32)
    assert right.min() > 0.001
    assert np.abs(left[..., 120:] - right[..., :80]).max() < 0.005


def test_water_that_did_not_change_stays_even_while_the_land_is_matched(run, tmp_path):
    first, log = WHOLE.astype(float), Recorder()
    first[:, 140:] = 45 + smooth(1, 2)[140:] / 2
    later = np.concatenate([first[:, :140] * 1.25, first[:, 140:]], 1)
    left, right = balanced(run, tmp_path, first.round(), later.round(), log)
    assert np.ptp([left[:, 142:], right[:, 142:]]) <= 5
    assert np.abs(left[:, :138, 120:] - right[:, :138, :80]).mean() < 1
    assert any("Water does not follow" in line for line in log.infos)


def test_clipped_white_stays_white_and_neutral(run, tmp_path):
    bright = WHOLE * np.reshape([1.15, 0.95, 1.2], (3, 1, 1))
    bright[:, 50:90, 250:300] = 255
    _, right = balanced(run, tmp_path, WHOLE * 0.7, bright)
    assert (right[:, 50:90, 130:180] == 255).all()
    assert right[:, 100:].mean() < 0.9 * bright[:, 100:, 120:].mean()


def test_highlights_roll_off_within_the_tagged_depth(run, tmp_path):
    dim = WHOLE * 5.0
    dim[:, :8, 256:] = np.linspace(1400, 2047, 64)
    how = {"options": ["NBITS=11"]}
    _, right = balanced(run, tmp_path, WHOLE * 9.0, dim, dtype=np.uint16, how=how)
    ramp = right[0, 0, -64:]
    assert ramp[-1] == 2047
    assert (np.diff(ramp) > 0).all()


def test_a_correction_is_the_same_in_any_window_and_at_any_place():
    random, whole = np.random.default_rng(0), Window(0, 0, 40, 40)
    values = random.integers(0, 256, (1, 40, 40)).repeat(3, 0).astype(np.uint8)
    gain = random.uniform(0.7, 1.4, (3, 5, 5)).astype("f")
    line = Correction(gain, np.full((3, 1, 1), -20, "f"), Window(0, 0, 5, 5), 8)
    limited = replace(line, toe=np.full(3, 0.2, "f"), white=np.full(3, 255.0), fade=1.5)
    full = limited.apply(values, whole)
    assert line.apply(values, whole).min() < 0 <= full.min()
    assert line.apply(values, whole).max() > 255 >= full.max()
    for part in (Window.tile(*key, 2) for key in whole.tiles(2)):
        assert np.array_equal(limited.apply(part.crop(values, whole), part), part.crop(full, whole))
    places = np.indices((40, 40))[::-1].reshape(2, -1).T + 0.5
    assert np.allclose(limited.at(values.reshape(3, -1), places), full.reshape(3, -1), atol=1e-3)


def test_backscatter_gets_gains_and_no_offsets(run, tmp_path):
    echo = (WHOLE[:1] / 200.0) ** 3
    speckle = np.random.default_rng(7).gamma(8, 1 / 8, (2, 1, 200, 320))
    second = 1.5 * echo * speckle[1] + 0.01
    _, right = balanced(run, tmp_path, echo * speckle[0], second, dtype=np.float32, BALANCE=2)
    ratio = right / second[..., 120:]
    assert ratio.mean() < 0.9
    assert np.ptp(ratio) < 1e-4


def test_heights_that_differ_by_a_constant_are_still_levelled(run, tmp_path):
    left, right = balanced(run, tmp_path, WHOLE[:1], WHOLE[:1] + 6.0, dtype=np.float32, BALANCE=2)
    assert np.abs(left[..., 120:] - right[..., :80]).max() < 0.01


@pytest.mark.parametrize("overlap", [0, 1])
@pytest.mark.parametrize("gain", [1, 1.2])
def test_tiles_are_matched_across_their_edges_unless_they_match(run, tmp_path, overlap, gain):
    whole = ndimage.gaussian_filter(WHOLE, (0, 1, 1))
    boxes = [(t, c, t + 100 + overlap, c + 160 + overlap) for t in (0, 100) for c in (0, 160)]
    scenes = cut(tmp_path, whole, boxes, lambda k, p: (p * gain ** (k == 1)).round().astype("u1"))
    got = read(run("voronoiseam", INPUT=scenes, OUTPUT=..., BLEND_WIDTH=0)["OUTPUT"]).pixels
    if gain == 1:
        assert np.array_equal(got, whole)
    ratio = got / whole
    assert ratio[:, :95, 165:].mean() == pytest.approx(ratio[:, :95, :155].mean(), abs=0.01)


def test_a_correction_that_does_not_help_is_dropped_and_the_log_says_so(run, tmp_path):
    noise, log = np.random.default_rng(7).normal(0, 3, (2, *WHOLE.shape)).round(), Recorder()
    _, right = balanced(run, tmp_path, *(WHOLE + noise), log)
    assert np.array_equal(right, (WHOLE + noise[1])[..., 120:])
    assert any("Falling back to no correction" in line for line in log.infos)
    balanced(run, tmp_path, WHOLE + noise[0], (WHOLE * 0.8 + noise[1]).round(), log)
    assert any("Falling back to gain and offset" in line for line in log.infos)
