import numpy as np
import pytest
from photos import camera, fly, save_photo
from qgis.core import QgsProcessingException
from shapely import affinity
from support import NORTH, WEST, Recorder, box, features, picture, save, save_polygons

from seamweave.core.quality.coverage import Exposure, Limits, check_coverage
from seamweave.core.runtime import shapely2 as shapely

LAYERS = {"FOOTPRINTS": ..., "GAPS": ..., "RETAKES": ...}
#: The corners of frames of 100 x 60: 70% forward overlap and 40% side, flown back and forth.
PLAN = [(30 * (7 - k if row % 2 else k), 36 * row) for row in range(3) for k in range(8)]


def flight(folder, without=()):
    pixels = picture(60, 100, 1)
    kept = [k for k in range(len(PLAN)) if k not in without]
    return [save(folder / f"f{k}.tif", pixels, *PLAN[k]) for k in kept]


def exposures(corners):
    return [
        Exposure(str(k), "", shapely.box(x, y, x + 100, y + 60)) for k, (x, y) in enumerate(corners)
    ]


def test_a_sound_flight_has_its_planned_overlaps_and_no_flags(run, tmp_path):
    log = Recorder()
    made = run("flightcoverage", log, INPUT=flight(tmp_path), **LAYERS)
    frames = features(made["FOOTPRINTS"])
    assert [frame["strip"] for frame in frames] == [1] * 8 + [2] * 8 + [3] * 8
    assert [f["forward"] for f in frames if f["forward"]] == pytest.approx([70] * 21)
    assert [frame["side"] for frame in frames] == pytest.approx([40] * 24)
    assert not any(frame["refly"] for frame in frames)
    assert not features(made["GAPS"]) + features(made["RETAKES"]) + log.warnings


@pytest.mark.parametrize(
    ("without", "bare"),
    [((10, 11, 12, 13), box(60, 130, 72, 180)), ((2, 3, 4, 5), box(0, 130, 36, 180))],
)
def test_missing_frames_leave_a_gap_where_they_were(run, tmp_path, without, bare):
    made = run("flightcoverage", INPUT=flight(tmp_path, without), **LAYERS)
    (gap,) = features(made["GAPS"])
    assert gap["geometry"].symmetric_difference(bare).area < 1
    flagged = [frame["name"] for frame in features(made["FOOTPRINTS"]) if frame["refly"]]
    assert flagged == [f"f{without[0] - 1}", f"f{without[-1] + 1}"]
    retakes = [retake["geometry"].x - WEST for retake in features(made["RETAKES"])]
    assert sorted(retakes) == pytest.approx([117.5, 155, 192.5])


def test_the_users_limits_and_area_are_applied(run, tmp_path):
    area = save_polygons(tmp_path / "area.gpkg", [box(0, 0, 60, 340)])
    made = run("flightcoverage", INPUT=flight(tmp_path), MIN_SIDE=50, AREA=area, **LAYERS)
    assert {frame["reason"] for frame in features(made["FOOTPRINTS"])} == {"side overlap 40%"}
    assert [gap["area"] for gap in features(made["GAPS"])] == pytest.approx([30 * 60])


def test_a_turned_frame_is_flagged():
    frames = exposures(PLAN)
    frames[3] = frames[3]._replace(footprint=affinity.rotate(frames[3].footprint, 17))
    found = check_coverage(frames, Limits(), None)
    assert [(f.name, f.reason) for f in found.frames if f.refly] == [("3", "rotation 17 degrees")]


def test_a_missing_strip_is_one_gap():
    (gap,) = check_coverage(exposures(PLAN[:8] + PLAN[:15:-1]), Limits(), None).gaps
    assert gap.geometry.symmetric_difference(shapely.box(0, 60, 310, 72)).area < 1e-6


def test_strips_are_found_when_names_tell_nothing():
    frames = check_coverage(exposures(np.random.default_rng(0).permutation(PLAN)), Limits(), None)[
        0
    ]
    assert len({(frame.strip, frame.geometry.bounds[1]) for frame in frames}) == 3
    assert not any(frame.refly for frame in frames)


def test_photos_show_their_gap_and_the_one_that_matched_nothing(run, tmp_path):
    size = (200, 150)
    cameras = [camera(x, 100, size=size) for x in (120, 190, 260, 610, 680, 750)]
    paths = fly(tmp_path, picture(200, 880, 1), cameras, metres=0.5, size=size)
    water = save_photo(tmp_path / "water.jpg", np.full((1, 150, 200), 90, np.uint8), (410, 50))
    made = run("flightcoverage", INPUT=[*paths, water], **LAYERS)
    (gap,) = features(made["GAPS"])
    assert gap["geometry"].bounds == pytest.approx(box(12.5, 180, 87.5, 255).bounds, abs=1.5)
    frames = features(made["FOOTPRINTS"])
    assert frames[0]["forward"] == pytest.approx(65, abs=1)
    assert [frame["name"] for frame in frames if frame["refly"]] == ["p02", "p03", "water"]
    last = features(made["RETAKES"])[-1]["geometry"]
    assert (last.x - WEST, NORTH - last.y) == pytest.approx((410, 50), abs=0.1)


def test_photos_and_scenes_cannot_be_mixed(run, tmp_path):
    photo = save_photo(tmp_path / "photo.jpg", picture(60, 100, 1))
    with pytest.raises(QgsProcessingException, match=r"photo\.jpg.*separately"):
        run("flightcoverage", INPUT=[*flight(tmp_path)[:2], photo], **LAYERS)
