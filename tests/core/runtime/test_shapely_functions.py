"""What we ask of shapely, on whichever version is installed, and again on apt's own."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from headless import ROOT

from seamweave.core.runtime import shapely2 as shapely
from seamweave.core.runtime.versions import objects

APTS_SHAPELY = Path("/usr/lib/python3/dist-packages/shapely")
SQUARE, FAR = shapely.box(0, 0, 4, 4), shapely.box(10, 0, 12, 2)
HOLED = SQUARE - shapely.box(1, 1, 2, 2)
BOTH = shapely.MultiPolygon([HOLED, FAR])
LINE = shapely.LineString([(0, 0), (3, 0), (3, 1)])
EMPTY = shapely.Polygon()


def test_measures_take_one_shape_or_many():
    assert shapely.area(BOTH) == 19
    assert shapely.area([BOTH, BOTH]).tolist() == [19, 19]
    assert shapely.length(objects([LINE, FAR])).tolist() == [4, 8]
    assert shapely.area([]).shape == (0,)
    assert shapely.get_type_id([LINE, FAR, BOTH]).tolist() == [1, 3, 6]
    assert shapely.get_dimensions([shapely.Point(0, 0), LINE, BOTH]).tolist() == [0, 1, 2]
    assert np.array_equal(shapely.bounds([FAR, EMPTY]), [(10, 0, 12, 2), [np.nan] * 4], True)
    assert shapely.area(shapely.intersection([SQUARE, FAR], HOLED)).tolist() == [15, 0]
    assert shapely.buffer([FAR], 1, join_style="mitre")[0].area == pytest.approx(16)


def test_points_come_out_in_order_with_their_owners():
    points, owners = shapely.get_coordinates([LINE, EMPTY, BOTH], return_index=True)
    assert points[:3].tolist() == [[0, 0], [3, 0], [3, 1]]
    assert owners.tolist() == [0] * 3 + [2] * 15
    assert shapely.get_coordinates([]).shape == (0, 2)


def test_a_transform_moves_every_ring_in_one_call():
    calls = []
    shapes = objects([BOTH, EMPTY, shapely.Point(1, 2)])
    moved = shapely.transform(shapes, lambda xy: calls.append(len(xy)) or xy * (2, 3))
    assert calls == [16]
    assert shapely.area(moved).tolist() == [19 * 6, 0, 0]
    assert moved[2].coords[0] == (2, 6)


def test_long_sides_are_divided_evenly():
    points = shapely.get_coordinates(shapely.segmentize(LINE, 2))
    assert points.tolist() == [[0, 0], [1.5, 0], [3, 0], [3, 1]]


def test_segments_merge_into_faces():
    ring = shapely.get_coordinates(SQUARE)
    segments = shapely.linestrings(np.stack([ring[:-1], ring[1:]], 1))
    lines = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(segments)))
    faces = shapely.get_parts(shapely.polygonize(lines))
    assert len(lines) == 1
    assert shapely.multipolygons(faces).equals(SQUARE)
    assert shapely.multipolygons(faces[:0]).geom_type == "MultiPolygon"
    assert not len(shapely.get_parts(shapely.line_merge(LINE & FAR)))


@pytest.mark.parametrize(
    ("rings", "area"),
    [
        ([[(0, 0), (2, 2), (2, 0), (0, 2)]], 2),
        ([[(0, 0), (4, 0), (4, 4), (0, 4)], [(3, 1), (5, 1), (5, 2), (3, 2)]], 16),
        ([[(0, 0), (2, 0), (2, 2), (5, 5), (2, 2), (0, 2)]], 4),
        ([[(0, 0), (1, 1), (2, 2)]], 0),
        ([[(1, 1), (1, 1), (1, 1), (1, 1)]], 0),
    ],
    ids=["bow tie", "hole across the shell", "spike", "flat", "a point"],
)
def test_invalid_polygons_are_repaired(rings, area):
    broken = shapely.Polygon(rings[0], rings[1:])
    repaired = shapely.make_valid([broken])[0]
    assert shapely.is_valid([broken, repaired]).tolist() == [False, True]
    assert repaired.area == area


def test_equal_shapes_have_one_normal_form():
    turned = shapely.MultiPolygon([shapely.Polygon([(12, 2), (12, 0), (10, 0), (10, 2)]), HOLED])
    assert not shapely.equals_exact(turned, BOTH)
    assert shapely.equals_exact(shapely.normalize(turned), shapely.normalize(BOTH))


def test_the_index_gives_positions_and_travels_to_a_cluster():
    tree = pickle.loads(pickle.dumps(shapely.STRtree([FAR, EMPTY, HOLED])))
    in_hole = shapely.Point(1.5, 1.5)
    assert tree.query(in_hole).tolist() == [2]
    assert tree.query(in_hole, "intersects").tolist() == []
    assert tree.query([in_hole, LINE, FAR], "intersects").tolist() == [[1, 2], [2, 0]]
    assert shapely.STRtree([]).query([FAR]).shape == (2, 0)


def test_points_on_an_outline_meet_it_but_are_not_within():
    x, y = np.array([0, 0.5, 1.5]), np.array([0, 0.5, 1.5])
    assert shapely.intersects_xy(HOLED, x, y).tolist() == [True, True, False]
    assert shapely.contains_xy(HOLED, x, y).tolist() == [False, True, False]


def test_wkb_is_the_same_on_every_version():
    raw = shapely.to_wkb((shapely.Point(1, 2),), byte_order=1)[0]
    assert raw.hex() == "0101000000000000000000f03f0000000000000040"
    assert shapely.from_wkb(raw).coords[0] == (1, 2)
    assert shapely.from_wkb(raw[:9], on_invalid="ignore") is None


def test_these_hold_on_apts_shapely_too(tmp_path):
    """That is 1.8 on Debian 12."""
    (tmp_path / "shapely").symlink_to(APTS_SHAPELY, target_is_directory=True)
    assert APTS_SHAPELY.is_dir(), "Run scripts/setup.sh."
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", __file__, "-k", "not apts"],
        cwd=ROOT,
        env={**os.environ, "PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
