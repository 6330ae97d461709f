"""What frames share is taken out, and no slope or vignette is made up where there is none."""

import shutil

import numpy as np
import pytest
from support import Recorder, cut, picture, read


def layout(rows, cols, side=160, stride=112):
    corners = [(row * stride, col * stride) for row in range(rows) for col in range(cols)]
    boxes = [(top, left, top + side, left + side) for top, left in corners]
    return picture(*boxes[-1][2:]) * 0.8, boxes


def lit(sun, vignette=0.07, haze=0, turned=False, seed=0):
    random = np.random.default_rng(seed)

    def change(k, pixels):
        y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in pixels.shape[1:]), indexing="ij")
        away = 0.8 * y - 0.6 * x
        light = (1 - vignette * (x * x + y * y)) * np.exp(sun * away) * random.uniform(0.96, 1.04)
        pixels = (pixels * light + haze * away).round().clip(1, 255).astype(np.uint8)
        if turned:
            turn = np.exp(1j * random.uniform(0, np.pi)) * (x + 1j * y)
            pixels[:, (abs(turn.real) > 0.8) | (abs(turn.imag) > 0.6)] = 0
        return pixels

    return change


def error(path, truth):
    """The RMS error after the best overall gain and offset."""
    mosaic = read(path)
    left, top = round(mosaic.transform[0] - 500_000), round(4_000_000 - mosaic.transform[3])
    height, width = mosaic.valid.shape
    wanted = truth[:, top : top + height, left : left + width][:, mosaic.valid].ravel()
    got = mosaic.pixels[:, mosaic.valid].ravel().astype(float)
    return np.std(got - np.polyval(np.polyfit(wanted, got, 1), wanted))


@pytest.mark.parametrize(("rows", "cols", "turned"), [(2, 2, False), (3, 3, False), (4, 4, True)])
def test_the_sun_slope_does_not_pile_up(run, tmp_path, rows, cols, turned):
    whole, boxes = layout(rows, cols, stride=64 if turned else 112)
    scenes, log = cut(tmp_path, whole, boxes, lit(0.25, turned=turned)), Recorder()
    made = run("voronoiseam", log, INPUT=scenes, OUTPUT=..., BLEND_WIDTH=0)
    # Piled up, the slope gives an error of 20 or more.
    assert error(made["OUTPUT"], whole) < 3
    assert any("as in sunshine" in line for line in log.infos)


def test_gain_and_offset_lose_their_drift_too(run, tmp_path):
    whole, boxes = layout(3, 3)
    scenes = cut(tmp_path, whole, boxes, lit(0.25, vignette=0.02))
    made = run("voronoiseam", INPUT=scenes, OUTPUT=..., BALANCE=2, BLEND_WIDTH=0)
    assert error(made["OUTPUT"], whole) < 3


def test_a_paler_side_piles_up_neither_brightness_nor_contrast(run, tmp_path):
    whole, boxes = layout(3, 4)
    scenes = cut(tmp_path, whole, boxes, lit(0, vignette=0.03, haze=18))
    made = run("voronoiseam", INPUT=scenes, OUTPUT=..., BLEND_WIDTH=0)
    assert error(made["OUTPUT"], whole) < 3
    got = read(made["OUTPUT"]).pixels
    contrasts = [
        got[part].std() / whole[part].std() for part in (np.s_[0, :60, -60:], np.s_[0, -60:, :60])
    ]
    assert contrasts[0] == pytest.approx(contrasts[1], rel=0.12)


def test_flat_scans_keep_a_true_slope_of_the_ground(run, tmp_path):
    whole, boxes = layout(2, 3)
    whole = whole * np.linspace(0.8, 1.2, whole.shape[2])
    scenes, log = cut(tmp_path, whole, boxes, lit(0, vignette=0)), Recorder()
    made = run("voronoiseam", log, INPUT=scenes, OUTPUT=..., BLEND_WIDTH=0)
    assert error(made["OUTPUT"], whole) < 0.6
    assert not any("as in sunshine" in line for line in log.infos)


def test_a_flat_scan_among_frames_gets_no_vignette(run, tmp_path):
    whole, boxes = layout(2, 2)
    frames = lit(0, vignette=0.12)
    scenes = cut(
        tmp_path,
        np.tile(whole, 2),
        [*boxes, (0, 200, 272, 544)],
        lambda k, pixels: frames(k, pixels) if k < 4 else pixels.round().astype(np.uint8),
    )
    copy = run("balance", INPUT=scenes, OUTPUT_FOLDER=...)["LAYERS"][4]
    assert error(copy, np.tile(whole, 2)) < 1.5


def test_scenes_of_different_dates_share_no_sun(run, tmp_path):
    whole, boxes = layout(2, 2)
    scenes, log = cut(tmp_path, whole, boxes, lit(0.25)), Recorder()
    dated = [shutil.move(path, str(tmp_path / f"2023061{k}.tif")) for k, path in enumerate(scenes)]
    run("balance", log, INPUT=dated, OUTPUT_FOLDER=...)
    assert not any("as in sunshine" in line for line in log.infos)
