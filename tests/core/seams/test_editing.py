"""Blending along regions that the user has edited."""

import shutil

import numpy as np
import pytest
import sample_block
from qgis.core import QgsGeometry, QgsProcessingException, QgsVectorLayer, edit
from support import Recorder, box, cut, features, picture, read, save_polygons

from seamweave.core.runtime import shapely2 as shapely

PAIR = [(0, 0, 100, 150), (0, 50, 100, 200)]


def on_map(shape):
    corner, size = (sample_block.WEST, sample_block.NORTH), sample_block.PIXEL
    return shapely.transform(shape, lambda xy: xy * (size, -size) + corner)


def give_to(regions, name, shape):
    """Grow one region in QGIS, leaving its neighbours as they are."""
    layer = QgsVectorLayer(regions, "regions")
    with edit(layer):
        (feature,) = (f for f in layer.getFeatures() if f["name"] == name)
        grown = feature.geometry().combine(QgsGeometry.fromWkt(on_map(shape).wkt))
        grown.convertToMultiType()
        layer.changeGeometry(feature.id(), grown)
    return layer


def labels_for(run, tmp_path, shapes, sources):
    feedback, scenes = Recorder(), cut(tmp_path, picture(100, 200), PAIR)
    regions = save_polygons(tmp_path / "r.gpkg", shapes, sources)
    made = run(
        "multibandblend", feedback, INPUT=scenes, REGIONS=regions, OUTPUT=..., SOURCE_MAP=...
    )
    assert read(made["OUTPUT"]).valid.all()
    return read(made["SOURCE_MAP"]).pixels[0], " ".join(feedback.warnings)


def test_an_edit_in_qgis_changes_only_its_neighbourhood(run, village):
    made = run("mosaic", INPUT=village, OUTPUT=..., REGIONS=...)
    patch = shapely.box(380.3, 100.3, 540.3, 170.3)
    layer = give_to(made["REGIONS"], "north_west", patch)
    again = run("multibandblend", INPUT=village, REGIONS=layer, OUTPUT=...)
    rows, cols = np.nonzero((read(made["OUTPUT"]).pixels != read(again["OUTPUT"]).pixels).any(0))
    assert len(rows) > 1000
    assert shapely.distance(patch, shapely.points(cols, rows)).max() <= 64 + 8


def test_a_house_cut_by_an_edit_is_among_the_first_five_places(run, village):
    made = run("graphcutseam", INPUT=village, REGIONS=...)
    (west,) = (f["geometry"] for f in features(made["REGIONS"]) if f["name"] == "north_west")
    overlap = shapely.box(400, 40, 530, 330)
    house = next(
        thing.base
        for thing in sample_block.standing()
        if thing.is_house
        and overlap.contains(thing.base.centroid)
        and not west.intersects(on_map(thing.base))
    )
    _, top, _, bottom = house.bounds
    layer = give_to(
        made["REGIONS"], "north_west", shapely.box(370, top - 12, house.centroid.x, bottom + 12)
    )
    places = features(run("seamreport", INPUT=village, REGIONS=layer, PLACES=...)["PLACES"])
    assert [place["rank"] for place in places] == list(range(1, len(places) + 1))
    assert min(place["geometry"].distance(on_map(house)) for place in places[:5]) < 2


def test_where_polygons_overlap_the_edited_one_wins(run, tmp_path):
    shapes = [box(0, 0, 100, 120.2), box(0, 100, 100, 200)]
    labels, warnings = labels_for(run, tmp_path, shapes, ["s0", "s1"])
    assert (labels == np.where(np.arange(200) < 120, 1, 2)).all()
    assert "2,000 pixels lie where polygons overlap" in warnings


def test_a_gap_goes_to_the_unedited_neighbour(run, tmp_path):
    shapes = [box(0, 0, 100, 70.2), box(0, 100, 100, 200)]
    labels, warnings = labels_for(run, tmp_path, shapes, ["s0", "s1"])
    assert (labels == np.where(np.arange(200) < 70, 1, 2)).all()
    assert "3,000 pixels lie in gaps" in warnings


def test_a_region_past_its_scenes_data_is_cut_back(run, tmp_path):
    labels, warnings = labels_for(run, tmp_path, [box(0, 0, 100, 200)], ["s1.tif"])
    assert (labels == np.where(np.arange(200) < 50, 1, 2)).all()
    assert "5,000 pixels lie where their region's scene has no data" in warnings


def test_a_ring_that_crosses_itself_keeps_both_lobes(run, tmp_path):
    corners = shapely.get_coordinates(box(20, 60, 80, 140))[[0, 1, 3, 2]]
    shapes = [box(0, 0, 100, 150), box(0, 150, 100, 200), shapely.Polygon(corners)]
    labels, warnings = labels_for(run, tmp_path, shapes, ["s0", "s1", "s1"])
    assert labels[50, 65] == labels[50, 135] == 2
    assert labels[25, 100] == 1
    assert "repaired 1 invalid" in warnings


def test_a_moved_project_still_blends(run, village, tmp_path):
    made = run("mosaic", INPUT=village, OUTPUT=..., REGIONS=...)
    moved = [shutil.copy(path, tmp_path) for path in village]
    again = run("multibandblend", INPUT=moved, REGIONS=made["REGIONS"], OUTPUT=...)
    assert np.array_equal(read(made["OUTPUT"]).pixels, read(again["OUTPUT"]).pixels)


def test_an_unknown_scene_is_named(run, tmp_path):
    with pytest.raises(QgsProcessingException, match='"s7" is not among the inputs'):
        labels_for(run, tmp_path, [box(0, 0, 100, 200)], ["s7"])


def test_a_clip_that_leaves_scenes_out_keeps_the_other_regions(run, village, tmp_path):
    made = run("mosaic", INPUT=village, OUTPUT=..., REGIONS=..., BALANCE=1, BLEND_WIDTH=0)
    clip = save_polygons(
        tmp_path / "c.gpkg", [on_map(shapely.box(300, 40, 700, 300))], epsg=sample_block.EPSG
    )
    part = run(
        "linearblend",
        INPUT=village,
        REGIONS=made["REGIONS"],
        CLIP=clip,
        OUTPUT=...,
        BALANCE=1,
        BLEND_WIDTH=0,
    )
    assert np.array_equal(
        read(part["OUTPUT"]).pixels, read(made["OUTPUT"]).pixels[:, 40:300, 300:700]
    )
