import shutil
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from photos import (
    camera,
    corner_error,
    facade,
    fly,
    save_photo,
    scale_of,
    shoot,
    through,
    transforms,
)
from qgis.core import QgsProcessingException
from scipy import ndimage
from support import NORTH, WEST, Recorder, features, picture, read

from seamweave.core.files.photo import Photo
from seamweave.core.register import layout
from seamweave.core.register.adjustment.group import Group

OUTPUTS = {"OUTPUT": ..., "TRANSFORMS": ...}
PLAIN = {"BALANCE": 1, "SEAM_METHOD": 1, "BLEND_WIDTH": 0, **OUTPUTS}
#: Two strips, flown in opposite directions.
BLOCK = [camera(220 + 150 * k, 170, 3 * k, tilt=3, towards=70 * k) for k in range(3)] + [
    camera(520 - 150 * k, 320, 182 - 2 * k, 1.03) for k in range(3)
]


@pytest.fixture(scope="module")
def ground():
    return picture(520, 1500)


@pytest.fixture(scope="module")
def block(ground, tmp_path_factory):
    return fly(tmp_path_factory.mktemp("block"), ground, BLOCK, metres=0.2)


def errors(made, paths, cameras):
    frames, _ = transforms(made)
    found = [frames[Path(path).name] for path in paths]
    return [corner_error((f, found[0]), (c, cameras[0])) for f, c in zip(found, cameras)]


def map_errors(made, paths, cameras, metres=0.2):
    """How far each photo's corner is from its true place on the map."""
    x, size, _, y, _, down = read(made["OUTPUT"]).transform
    frames, corner = transforms(made)[0], [(0, 0)]
    found = [through(frames[Path(p).name], corner)[0] * (size, down) + (x, y) for p in paths]
    truth = [through(matrix, corner)[0] * (metres, -metres) + (WEST, NORTH) for matrix in cameras]
    return np.hypot(*np.subtract(found, truth).T)


def test_a_flight_becomes_a_georeferenced_picture_of_the_ground(run, ground, block):
    made = run("stitch", INPUT=block, REGIONS=..., SEAMLINES=..., **OUTPUTS)
    assert max(errors(made, block, BLOCK)) < 0.3
    assert map_errors(made, block, BLOCK).max() < 0.5
    assert gdal.Open(made["OUTPUT"]).GetSpatialRef().GetAuthorityCode(None) == "32631"
    assert {region["source"] for region in features(made["REGIONS"])} == set(block)
    assert features(made["SEAMLINES"])
    mosaic = read(made["OUTPUT"])
    to_ground = BLOCK[1] @ np.linalg.inv(transforms(made)[0]["p01.jpg"])
    at = through(to_ground, np.argwhere(mosaic.valid)[:, ::-1] + 0.5).T[::-1] - 0.5
    expected = ndimage.map_coordinates(ground[1].astype(float), at, order=1)
    assert np.abs(mosaic.pixels[1][mosaic.valid] - expected).mean() < 3.5


def test_order_and_threads_change_nothing_and_gps_can_be_ignored(run, block):
    first = run("stitch", INPUT=block[:4], USE_GPS=False, THREADS=1, **PLAIN)
    second = run("stitch", INPUT=block[3::-1], USE_GPS=False, THREADS=3, **PLAIN)
    assert np.array_equal(read(first["OUTPUT"]).pixels, read(second["OUTPUT"]).pixels)
    assert not gdal.Open(first["OUTPUT"]).GetProjection()
    assert max(errors(first, block[:4], BLOCK)) < 0.3


@pytest.mark.parametrize(
    ("change", "exposure", "contrast"),
    [
        ({"turn": 133, "scale": 0.5}, (0.6, 1.3), 1),
        ({"turn": -75, "tilt": 32, "towards": 40}, (1.2, 0.8), 1),
        ({"turn": 20, "scale": 0.5, "tilt": 40, "towards": 200}, (1, 1), 1),
        ({"turn": 180}, (1, 1), 0.15),
    ],
)
def test_pairs_align_across_rotation_scale_viewpoint_and_exposure(
    run, tmp_path, ground, change, exposure, contrast
):
    cameras, field = [camera(400, 260, scale=1.2), camera(450, 250, **change)], ground * contrast
    paths = [
        save_photo(tmp_path / "a.jpg", shoot(field + 30, cameras[0])),
        save_photo(
            tmp_path / "b.jpg", shoot(field + 30, cameras[1], (320, 240), *exposure, seed=1)
        ),
    ]
    assert max(errors(run("stitch", INPUT=paths, **PLAIN), paths, cameras)) < 0.5


@pytest.mark.parametrize(
    ("orientation", "stored"),
    [
        (2, lambda pixels: pixels[..., ::-1]),
        (3, lambda pixels: np.rot90(pixels, 2, (1, 2))),
        (4, lambda pixels: pixels[:, ::-1]),
        (5, lambda pixels: pixels.transpose(0, 2, 1)),
        (6, lambda pixels: np.rot90(pixels, 1, (1, 2))),
        (7, lambda pixels: np.rot90(pixels, 2, (1, 2)).transpose(0, 2, 1)),
        (8, lambda pixels: np.rot90(pixels, -1, (1, 2))),
    ],
)
def test_a_photo_is_stood_up_as_its_exif_orientation_says(
    run, tmp_path, ground, orientation, stored
):
    upright = ground[:, :60, :90]
    path = save_photo(tmp_path / "a.jpg", stored(upright), Orientation=orientation)
    made = run("stitch", INPUT=[path], **PLAIN)
    mosaic = read(made["OUTPUT"]).pixels
    assert np.abs(mosaic - upright.astype(int)).mean() < 4
    col, row = through(transforms(made)[0]["a.jpg"], [(7.5, 3.5)])[0].astype(int)
    assert np.array_equal(mosaic[:, row, col], read(path).pixels[:, 3, 7])


def test_strangers_and_smaller_groups_are_left_out_with_reasons(run, tmp_path, ground, block):
    far = fly(tmp_path, ground, [camera(1100, 250), camera(1250, 250)])
    stranger = save_photo(tmp_path / "cat.jpg", picture(120, 160, seed=5))
    blank = save_photo(tmp_path / "sky.png", np.full((3, 100, 100), 200, np.uint8))
    log = Recorder()
    made = run("stitch", log, INPUT=[*block[3:], *far, stranger, blank], PREVIEW=True, **PLAIN)
    frames, left_out = transforms(made)
    assert sorted(frames) == ["p03.jpg", "p04.jpg", "p05.jpg"]
    assert left_out["cat.jpg"] == left_out["sky.png"] == "it matches no other photo"
    assert "separate group of 2" in left_out["p00.jpg"]
    assert all(any(path in text for text in log.warnings) for path in (*far, stranger))


@pytest.mark.parametrize(
    ("metres", "use_gps", "why"),
    [
        (None, True, "fewer than two of its photos have a GPS position"),
        (0.001, True, "its GPS positions are too close together"),
        (0.2, False, "USE_GPS is off"),
    ],
)
def test_a_separate_group_is_told_why_gps_cannot_place_it(
    run, tmp_path, ground, block, metres, use_gps, why
):
    far = fly(tmp_path, ground, [camera(1100, 250), camera(1250, 250)], metres)
    made = run("stitch", INPUT=[*block[3:], *far], USE_GPS=use_gps, PREVIEW=True, **PLAIN)
    assert f"GPS cannot place that group: {why}" in transforms(made)[1]["p00.jpg"]


@pytest.mark.parametrize(
    ("test", "found", "reason"),
    [
        (
            "contradicted",
            lambda group: [link for link in group.links if link.first == 0],
            "its matches contradict each other",
        ),
        (
            "too_slanted",
            lambda group: [view for view in group.members if view == 1],
            "it matches only photos that are left out",
        ),
    ],
)
def test_a_photo_that_loses_its_links_is_told_why(
    run, tmp_path, ground, monkeypatch, test, found, reason
):
    monkeypatch.setattr(Group, test, found)
    paths = fly(tmp_path, ground, [camera(x, 250) for x in range(200, 900, 180)])
    assert reason in transforms(run("stitch", INPUT=paths, PREVIEW=True, **PLAIN))[1]["p00.jpg"]


def test_gps_places_separate_groups_of_one_straight_strip(run, tmp_path, ground):
    cameras = [camera(x, 250, 90) for x in (200, 320, 440, 1100, 1220)]
    paths = fly(tmp_path, ground, cameras, metres=0.2)
    made = run("stitch", INPUT=paths, PREVIEW=True, **PLAIN)
    assert map_errors(made, paths, cameras).max() < 0.5


def test_positions_that_say_nothing_give_a_warning_and_no_crs(run, tmp_path, ground):
    shots = [shoot(ground, matrix) for matrix in BLOCK[:2]]
    paths = [save_photo(tmp_path / f"{k}.jpg", shot, (5, 5 + k)) for k, shot in enumerate(shots)]
    log = Recorder()
    made = run("stitch", log, INPUT=paths, PREVIEW=True, **PLAIN)
    assert not gdal.Open(made["OUTPUT"]).GetProjection()
    assert "not georeferenced" in log.warnings[0]


def test_a_facade_aligns_on_the_right_window_or_is_refused(run, tmp_path):
    cameras = [camera(200, 160), camera(330, 170, 2)]
    paths = fly(tmp_path, facade(330, 540, marks=14), cameras)
    assert max(errors(run("stitch", INPUT=paths, **PLAIN), paths, cameras)) < 0.5
    with pytest.raises(QgsProcessingException, match=r"p00\.jpg: its match is ambiguous"):
        run("stitch", INPUT=fly(tmp_path, facade(330, 540), cameras), PREVIEW=True, **PLAIN)


def test_the_ends_of_a_long_strip_keep_their_scale(run, tmp_path):
    size, random = (160, 120), np.random.default_rng(0)
    poses = random.uniform((95, -4, 0.98, 0, 0), (105, 4, 1.02, 4, 360), (30, 5))
    cameras = [camera(120 + 75 * k, *pose, size) for k, pose in enumerate(poses)]
    paths = fly(tmp_path, picture(200, 2420, 1), cameras, size=size)
    frames, _ = transforms(run("stitch", INPUT=paths, PREVIEW=True, **PLAIN))
    scales = [
        scale_of(frames[Path(p).name], size) / scale_of(c, size) for p, c in zip(paths, cameras)
    ]
    assert np.divide(scales, scales[15]) == pytest.approx(1, abs=0.03)


def test_a_preview_is_smaller_and_its_transforms_say_so(run, tmp_path):
    size = (801, 603)
    cameras = [camera(x, 200, scale=0.5, size=size) for x in (220, 400)]
    paths = fly(tmp_path, picture(400, 620), cameras, size=size)
    made = run("stitch", INPUT=paths, PREVIEW=True, **OUTPUTS)
    assert read(made["OUTPUT"]).valid.shape == pytest.approx((302, 581), abs=3)
    assert scale_of(transforms(made)[0]["p00.jpg"], size) == pytest.approx(0.5, abs=0.01)


def test_photos_that_share_a_name_are_told_apart_by_path(run, tmp_path, block):
    twin = shutil.copy(block[1], tmp_path / "p00.jpg")
    frames, _ = transforms(run("stitch", INPUT=[block[0], str(twin)], PREVIEW=True, **PLAIN))
    assert set(frames) == {block[0], str(twin)}


def test_a_photo_is_decoded_once_unless_it_is_matched_at_reduced_size(run, block, monkeypatch):
    strips, factors = Photo.strips, []

    def counting(photo, factor, bands):
        factors.append(factor)
        return strips(photo, factor, bands)

    monkeypatch.setattr(Photo, "strips", counting)
    run("stitch", INPUT=block[:2], **PLAIN)
    assert factors == [1, 1]
    monkeypatch.setattr(layout, "MATCHED_PIXELS", 50_000)
    run("stitch", INPUT=block[:2], **PLAIN)
    assert factors[2:] == [2, 2, 1, 1]


def test_a_truncated_photo_is_named(run, tmp_path, block):
    broken = tmp_path / "broken.jpg"
    broken.write_bytes(Path(block[1]).read_bytes()[:9000])
    with pytest.raises(QgsProcessingException, match=r"Cannot read .*broken\.jpg"):
        run("stitch", INPUT=[block[0], str(broken)], **PLAIN)


def test_progress_only_rises_and_cancelling_leaves_nothing(run, tmp_path, block):
    log = Recorder(cancel_at=50)
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run("stitch", log, INPUT=block[:2], **OUTPUTS)
    assert np.diff(log.marks).min() > -1e-6
    assert not list(tmp_path.iterdir())


def test_a_real_flight_is_placed_where_its_orthophotos_are(run, shared):
    paths = sorted(map(str, (shared / "data" / "brighton_frames").glob("*.JPG")))
    made = run("stitch", INPUT=paths, PREVIEW=True, **PLAIN)
    frames, (x, size, _, y, _, down) = transforms(made)[0], read(made["OUTPUT"]).transform
    assert len(frames) == 18
    ortho = read(shared / "data" / "brighton_orthos" / "DJI_0026_ortho.tif")
    row, col = ndimage.center_of_mass(ortho.valid)
    centre = through(frames["DJI_0026.JPG"], [(1000, 562.5)])[0] * (size, down) + (x, y)
    assert centre == pytest.approx(gdal.ApplyGeoTransform(ortho.transform, col, row), abs=3)
