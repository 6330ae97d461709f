"""Faults in the user's vector layers are named, with the layer and the feature."""

import struct

import numpy as np
import pytest
from awkward import refusal
from osgeo import ogr
from qgis.core import QgsProcessingException
from support import EPSG, NORTH, WEST, Recorder, box, crs, read, save_polygons

from seamweave.core import mosaic
from seamweave.core.errors import SeamweaveError
from seamweave.core.runtime import shapely2 as shapely

NEAR, FAR = box(0, 0, 100, 140), box(5000, 5000, 5100, 5100)
USES = {
    "AVOID": "mosaic",
    "FORCE": "mosaic",
    "CLIP": "mosaic",
    "REGIONS": "linearblend",
    "AREA": "flightcoverage",
}


def with_bad_corner(path, corner, value):
    """A good polygon, and then one that has `value` in a corner."""
    save_polygons(path, [NEAR, NEAR], ["s0", "s0"])
    ring = shapely.get_coordinates(NEAR)
    ring[[corner, corner or -1], 0] = value
    store = ogr.Open(str(path), 1)
    feature = store.GetLayer(0).GetFeature(2)
    polygon = ogr.CreateGeometryFromWkb(struct.pack("<BIII10d", 1, 3, 1, 5, *ring.ravel()))
    feature.SetGeometry(ogr.ForceToMultiPolygon(polygon))
    store.GetLayer(0).SetFeature(feature)
    return str(path)


@pytest.mark.parametrize("name", USES)
def test_a_coordinate_that_is_no_number_is_refused(run, pair, tmp_path, name):
    layer = with_bad_corner(tmp_path / "drawn.gpkg", 2, np.nan)
    with pytest.raises(QgsProcessingException, match=r"drawn.*, feature 2: a coordinate is NaN"):
        run(USES[name], INPUT=pair, **{name: layer}, **{"OUTPUT": ...} if name != "AREA" else {})


@pytest.mark.parametrize(("corner", "value"), [(0, np.nan), (1, np.inf)])
def test_the_api_refuses_it_too_even_where_the_ring_closes(pair, tmp_path, corner, value):
    layer = with_bad_corner(tmp_path / "drawn.gpkg", corner, value)
    with pytest.raises(SeamweaveError, match=r"drawn.gpkg, feature 2: a coordinate is NaN"):
        mosaic(pair, tmp_path / "out.tif", avoid=layer)


def ties(path, *places, epsg=EPSG):
    store = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    layer = store.CreateLayer("ties", crs(epsg), ogr.wkbPoint)
    for place in places:
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometry(ogr.CreateGeometryFromWkb(struct.pack("<BI2d", 1, 1, *place)))
        layer.CreateFeature(feature)
    return str(path)


IN_OVERLAP = WEST + 70.5, NORTH - 50.5


@pytest.mark.parametrize(
    ("place", "epsg", "fault"),
    [
        ((WEST, np.inf), EPSG, "feature 1: a coordinate is NaN or infinite"),
        ((WEST, np.nan), EPSG, "feature 1: a coordinate is NaN or infinite"),
        (IN_OVERLAP, 4326, "point 1: the coordinates are not degrees"),
        (IN_OVERLAP, 32632, "zone 32N, but its coordinates fit WGS 84 / UTM zone 31N"),
    ],
)
def test_faulty_tie_points_are_refused(run, pair, tmp_path, place, epsg, fault):
    layer = ties(tmp_path / "ties.gpkg", place, epsg=epsg)
    assert fault in refusal(run, pair, "fomseam", TIEPOINTS=layer)


@pytest.mark.parametrize(
    ("places", "said"),
    [([], "is empty, so no seam is corrected"), ([IN_OVERLAP, (0, 0)], "point 2: outside the")],
)
def test_tie_points_that_have_no_effect_are_reported(run, pair, tmp_path, places, said):
    log = Recorder()
    run("fomseam", log, INPUT=pair, TIEPOINTS=ties(tmp_path / "ties.gpkg", *places), REGIONS=...)
    assert said in log.warnings[0]


@pytest.mark.parametrize("name", ["FORCE", "CLIP", "REGIONS"])
def test_a_polygon_outside_the_mosaic_is_named(run, pair, tmp_path, name):
    line = shapely.Polygon([(WEST, NORTH), (WEST + 9, NORTH - 9), (WEST, NORTH)])
    layer, log = save_polygons(tmp_path / "drawn.gpkg", [NEAR, FAR, line], ["s0"] * 3), Recorder()
    run(USES[name], log, INPUT=pair, OUTPUT=..., **{name: layer})
    assert any("drawn" in text and "feature 2: outside" in text for text in log.warnings)
    assert any("feature 3: no area" in text for text in log.warnings)
    assert sum("outside" in text for text in log.warnings) == 1


def test_an_empty_layer_is_reported(run, pair, tmp_path):
    layer, log = save_polygons(tmp_path / "drawn.gpkg", []), Recorder()
    assert read(run("mosaic", log, INPUT=pair, OUTPUT=..., FORCE=layer)["OUTPUT"]).valid.any()
    assert "is empty" in log.warnings[0]
    assert "is empty" in refusal(run, pair, CLIP=layer)
    assert "has no polygons" in refusal(run, pair, "linearblend", REGIONS=layer)


@pytest.mark.parametrize("name", ["AVOID", "FORCE", "CLIP", "REGIONS"])
def test_metres_that_are_labelled_as_degrees_are_refused(run, pair, tmp_path, name):
    layer = save_polygons(tmp_path / "drawn.gpkg", [NEAR], ["s0"], epsg=4326)
    message = refusal(run, pair, USES[name], **{name: layer})
    assert "feature 1: the coordinates are not degrees" in message


def test_the_crs_that_would_fit_is_named(run, pair, tmp_path):
    layer, log = save_polygons(tmp_path / "drawn.gpkg", [NEAR], ["s0"], epsg=32632), Recorder()
    advice = "has WGS 84 / UTM zone 32N, but its coordinates fit WGS 84 / UTM zone 31N"
    run("mosaic", log, INPUT=pair, OUTPUT=..., FORCE=layer)
    assert advice in log.warnings[0]
    assert advice in refusal(run, pair, CLIP=layer)
    assert advice in refusal(run, pair, "linearblend", REGIONS=layer)


@pytest.mark.parametrize(("source", "fault"), [("s7", '"s7" is not among'), ("", "is empty")])
def test_a_wrong_source_names_its_polygon(run, pair, tmp_path, source, fault):
    layer = save_polygons(tmp_path / "drawn.gpkg", [NEAR] * 3, ["s0", source, "s1"])
    assert f"feature 2: the source {fault}" in refusal(run, pair, FORCE=layer)
