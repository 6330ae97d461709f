"""The tie point layer: from scenes and photos, and back into fomseam."""

import numpy as np
import pytest
from osgeo import gdal, ogr
from photos import facade as wall_of_windows
from qgis.core import QgsProcessingException
from support import EXACT, NORTH, WEST, Recorder, crs, cut, features, picture, read, save
from textures import facade, grey, texture

from seamweave.core.register.grey import project
from seamweave.core.runtime import shapely2 as shapely


def columns(rows, *names):
    return np.array([[row[name] for name in names] for row in rows])


def moves(rows):
    return columns(rows, "x2", "y2") - columns(rows, "x1", "y1")


def save_photo(path, values):
    memory = gdal.GetDriverByName("MEM").Create("", *values.shape[::-1], 1)
    memory.GetRasterBand(1).WriteArray(values.clip(1, 254))
    gdal.GetDriverByName("PNG").CreateCopy(str(path), memory)
    return str(path)


def save_points(path, rows, epsg=32631):
    store = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    layer = store.CreateLayer("points", crs(epsg), ogr.wkbPoint)
    for name, value in rows[0].items():
        if name != "geometry":
            kind = ogr.OFTString if isinstance(value, str) else ogr.OFTReal
            layer.CreateField(ogr.FieldDefn(name, kind))
    for row in rows:
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometry(ogr.CreateGeometryFromWkb(row["geometry"].wkb))
        for name in row.keys() - {"geometry"}:
            feature[name] = row[name]
        layer.CreateFeature(feature)
    return str(path)


@pytest.fixture
def pair(tmp_path):
    """The second scene's ground lies 4 m east and 3 m south of where it should."""
    ground = picture(300, 420)
    return [
        save(tmp_path / "a.tif", ground[..., :280]),
        save(tmp_path / "b.tif", ground[..., 130:], 134, 3),
    ]


def test_scenes_tens_of_pixels_off_are_tied_in_any_order(run, tmp_path):
    ground, errors = picture(520, 520), {"a": (0, 0), "b": (37, -22), "c": (-18, 41)}
    corners = {"a": (0, 0), "b": (180, 0), "c": (90, 180)}
    paths = [
        save(tmp_path / f"{k}.tif", ground[:, y : y + 340, x : x + 340], *np.add((x, y), errors[k]))
        for k, (x, y) in corners.items()
    ]
    log = Recorder()
    rows = features(run("tiepoints", log, INPUT=paths, OUTPUT=...)["OUTPUT"])
    assert len({(row["name1"], row["name2"]) for row in rows}) == 3
    expected = [np.subtract(errors[row["name2"]], errors[row["name1"]]) * (1, -1) for row in rows]
    assert moves(rows) == pytest.approx(np.array(expected), abs=0.01)
    assert columns(rows, "shift")[:, 0] == pytest.approx(np.hypot(*moves(rows).T))
    assert columns(rows, "correlation", "fom").min(0) == pytest.approx((1, 100), abs=0.01)
    assert all(row["geometry"] == shapely.Point(row["x1"], row["y1"]) for row in rows)
    assert log.marks == sorted(log.marks)
    assert features(run("tiepoints", INPUT=paths[::-1], OUTPUT=..., THREADS=1)["OUTPUT"]) == rows


def test_unrelated_scenes_give_no_points_and_a_warning(run, tmp_path):
    paths = [save(tmp_path / f"s{k}.tif", picture(400, 400, seed=k), 60 * k) for k in range(2)]
    log = Recorder()
    assert not features(run("tiepoints", log, INPUT=paths, OUTPUT=...)["OUTPUT"])
    assert "No tie points on" in log.warnings[0]


def test_photos_in_perspective_are_tied_in_pixels(run, tmp_path):
    wall = grey(texture((420, 900)))
    views = [
        np.array([[1, 0.03 * k, 230 * k], [-0.04 * k, 1, 30], [-1e-4 * k, 0, 1]]) for k in range(3)
    ]
    paths = [
        save_photo(tmp_path / f"p{9 + k}.png", wall.warped(view, (340, 400)).values)
        for k, view in enumerate(views)
    ]
    rows = features(run("tiepoints", INPUT=paths, OUTPUT=..., FOLLOWING=1)["OUTPUT"])
    for k in range(2):
        own = [r for r in rows if (r["name1"], r["name2"]) == (f"p{9 + k}", f"p{10 + k}")]
        here, there = columns(own, "x1", "y1"), columns(own, "x2", "y2")
        misses = np.hypot(*(project(views[k], here) - project(views[k + 1], there)).T)
        assert len(own) > 40
        assert np.median(misses) < 0.4
        assert misses.max() < 1.5
    assert all(row["geometry"] == shapely.Point(row["x1"], -row["y1"]) for row in rows)


@pytest.mark.parametrize(
    ("patch", "drawn_on"), [(None, None), ("290,345,-285,-225", None), ("45,95,220,280", 1)]
)
def test_a_repeating_facade_is_tied_with_or_without_a_patch(run, tmp_path, patch, drawn_on):
    paths = [save_photo(tmp_path / f"f{k}.png", p.values) for k, p in enumerate(facade(1))]
    scene = paths[drawn_on] if drawn_on else None
    made = run("tiepoints", INPUT=paths, OUTPUT=..., PATCH=patch, PATCH_SCENE=scene)
    rows = features(made["OUTPUT"])
    assert len(rows) > 40
    assert abs(moves(rows) * (-1 if drawn_on else 1) - (-247, -9)).max() < 1


def wall_photos(shift, sign):
    """Windows every 64 pixels, darker in the corners. The second photo is `shift` to the right."""
    wall = wall_of_windows(400, 900)[0]
    if sign:
        wall[300:324, shift + 30 : shift + 48] = 120
    y, x = np.indices((400, 520))
    lens = 1 - 0.25 * ((x - 260) ** 2 + (y - 200) ** 2) / 107_600
    noise = np.random.default_rng(shift).normal(0, 2, (2, *lens.shape))
    return [wall[:, left : left + 520] * lens + own for left, own in zip((0, shift), noise)]


@pytest.mark.parametrize("shift", [171, 236, 301])
def test_one_small_sign_ties_a_wall_of_identical_windows(run, tmp_path, shift):
    paths = [save_photo(tmp_path / f"{k}.png", p) for k, p in enumerate(wall_photos(shift, True))]
    rows = features(run("tiepoints", INPUT=paths, OUTPUT=...)["OUTPUT"])
    assert len(rows) > 40
    assert abs(moves(rows) - (-shift, 0)).max() < 1


def test_a_wall_with_nothing_unique_is_refused_with_the_reason(run, tmp_path):
    paths = [save_photo(tmp_path / f"{k}.png", p) for k, p in enumerate(wall_photos(171, False))]
    log = Recorder()
    assert not features(run("tiepoints", log, INPUT=paths, OUTPUT=...)["OUTPUT"])
    (warning,) = log.warnings
    assert "1.png is ambiguous: the pattern repeats" in warning


@pytest.mark.parametrize(("sign", "move"), [(True, 60), (False, -4)])
def test_a_misplaced_pattern_is_tied_by_its_sign_or_else_with_a_warning(run, tmp_path, sign, move):
    first, second = (photo.astype(np.uint8) for photo in wall_photos(100, sign))
    paths = [save(tmp_path / "a.tif", first), save(tmp_path / "b.tif", second, 160)]
    log = Recorder()
    rows = features(run("tiepoints", log, INPUT=paths, OUTPUT=...)["OUTPUT"])
    assert abs(moves(rows) - (move, 0)).max() < 1
    assert ["georeferencing puts nearest" in text for text in log.warnings] == [True] * (not sign)


def test_a_village_of_similar_roofs_is_not_ambiguous(run, village):
    log = Recorder()
    assert features(run("tiepoints", log, INPUT=village, OUTPUT=...)["OUTPUT"])
    assert not log.warnings


def test_a_patch_finds_an_offset_beyond_the_reach_of_the_first_search(run, tmp_path):
    ground = picture(300, 420)
    paths = cut(tmp_path, ground, [(0, 0, 300, 300)])
    paths.append(save(tmp_path / "far.tif", ground[..., 100:], 160))
    values = {"INPUT": paths, "OUTPUT": ..., "MAX_OFFSET": 0}
    assert not features(run("tiepoints", **values)["OUTPUT"])
    patch = f"{WEST + 180},{WEST + 280},{NORTH - 200},{NORTH - 100}"
    rows = features(run("tiepoints", **values, PATCH=patch)["OUTPUT"])
    assert len(rows) > 40
    assert abs(moves(rows) - (60, 0)).max() < 0.01


def test_bad_requests_are_explained(run, tmp_path, pair):
    photos = [save_photo(tmp_path / f"p{k}.png", texture((200, 200), k)) for k in range(2)]
    for values, message in [
        ({"INPUT": pair[:1]}, "at least two"),
        ({"INPUT": [*pair, photos[0]]}, "p0.png: no georeferencing"),
        ({"INPUT": pair, "PATCH": "0,9,0,9"}, "lies in no overlap"),
        ({"INPUT": photos, "PATCH": "0,120,0,120"}, "was not found"),
        ({"INPUT": photos, "PATCH": "0,9,0,9", "PATCH_SCENE": pair[0]}, "not among the inputs"),
    ]:
        with pytest.raises(QgsProcessingException, match=message):
            run("tiepoints", OUTPUT=tmp_path.joinpath("none.gpkg").as_posix(), **values)
        assert not (tmp_path / "none.gpkg").exists()


def seam_through(run, paths, layer, log=None, **values):
    """The numbers of the points on the seam, and the run's results."""
    made = run("fomseam", log, INPUT=paths, TIEPOINTS=layer, TABLE=..., OUTPUT=..., **values)
    path = features(made["TABLE"])[-1]["path"]
    return [int(word) for word in path.split() if word.isdigit()], made


def test_fomseam_keeps_to_the_points_that_the_user_leaves(run, tmp_path, pair):
    layer = run("tiepoints", INPUT=pair, OUTPUT=...)["OUTPUT"]
    first, _ = seam_through(run, pair, layer)
    kept = [row for row in features(layer) if row["number"] not in first]
    second, made = seam_through(run, pair, save_points(tmp_path / "edited.gpkg", kept))
    assert len(second) > 4
    assert not set(first) & set(second)
    seam = features(made["TABLE"])[-1]["geometry"]
    for row in (row for row in kept if row["number"] in second):
        assert seam.distance(shapely.Point(row["x1"] + 2, row["y1"] - 1.5)) < 0.01


def test_fomseam_follows_a_layer_to_other_folders_crss_and_either_order(run, tmp_path, pair):
    layer = run("tiepoints", INPUT=pair, OUTPUT=...)["OUTPUT"]
    numbers, made = seam_through(run, pair, layer)
    turned = [
        {"geometry": shapely.Point(row["x2"], row["y2"]), "x2": row["x1"], "y2": row["y1"]}
        | {"name1": "b", "source2": "/moved/a.tif", "number": row["number"]}
        for row in features(layer)
    ]
    again, remade = seam_through(run, pair, save_points(tmp_path / "turned.gpkg", turned[::-1]))
    assert again == numbers
    assert np.array_equal(read(remade["OUTPUT"]).pixels, read(made["OUTPUT"]).pixels)
    gdal.VectorTranslate(str(tmp_path / "degrees.gpkg"), layer, dstSRS="EPSG:4326")
    assert len(seam_through(run, pair, str(tmp_path / "degrees.gpkg"))[0]) > 4


def test_added_and_moved_points_are_matched_anew(run, tmp_path, pair):
    places = [shapely.Point(WEST + 200.5 + y % 7, NORTH - y - 0.5) for y in range(30, 290, 40)]
    stale = {"name1": "a", "name2": "b", "x1": WEST, "y1": NORTH, "x2": WEST + 150, "y2": NORTH - 9}
    rows = [{"geometry": place} | (stale if k % 2 == 0 else {}) for k, place in enumerate(places)]
    rows.append({"geometry": shapely.Point(WEST + 278, NORTH - 100)})
    log = Recorder()
    numbers, made = seam_through(run, pair, save_points(tmp_path / "own.gpkg", rows), log, LINK=41)
    assert numbers == list(range(7, 0, -1))
    seam = features(made["TABLE"])[-1]["geometry"]
    assert all(seam.distance(shapely.Point(p.x + 2, p.y - 1.5)) < 0.01 for p in places)
    assert "no match in a second scene, and are left out: 8." in log.warnings[0]


def test_a_layer_that_cannot_serve_is_refused(run, tmp_path, pair):
    point = shapely.Point(WEST + 200, NORTH - 100)
    for k, (row, message) in enumerate(
        [
            ({"name1": "a", "name2": "other"}, "lies in two of these scenes"),
            ({"x2": point.x, "y2": point.y}, "does not name its two scenes"),
        ]
    ):
        layer = save_points(tmp_path / f"bad{k}.gpkg", [{"geometry": point} | row])
        with pytest.raises(QgsProcessingException, match=message):
            run("fomseam", INPUT=pair, TIEPOINTS=layer, REGIONS=..., **EXACT)


def test_scenes_placed_by_gps_alone_are_tied(run, shared):
    paths = sorted(map(str, (shared / "data" / "brighton_gps_only").glob("DJI_003[345]*.tif")))
    rows = features(run("tiepoints", INPUT=paths, OUTPUT=...)["OUTPUT"])
    pairs = {(row["name1"], row["name2"]) for row in rows}
    assert len(pairs) == 3
    for names in pairs:
        own = [row for row in rows if (row["name1"], row["name2"]) == names]
        here = np.c_[columns(own, "x1", "y1") - own[0]["geometry"].coords[0], np.ones(len(own))]
        left_over = moves(own) - here @ np.linalg.lstsq(here, moves(own), rcond=None)[0]
        assert len(own) > 40
        assert np.median(columns(own, "shift")) > 8
        assert np.median(np.hypot(*left_over.T)) < 3 * 0.08
