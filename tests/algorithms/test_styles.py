"""Outputs as the desktop loads them."""

import numpy as np
import pytest
from qgis.core import QgsExpression, QgsExpressionContext, QgsProject, QgsRenderContext
from support import cut, picture, save

TEMPORARY = "TEMPORARY_OUTPUT"


@pytest.fixture
def load(processing, qgis_new_project):
    """Run an algorithm, and return the project's layers by name, from the top."""

    def run_and_load(name, **values):
        processing.runAndLoadResults(f"seamweave:{name}", values)
        nodes = QgsProject.instance().layerTreeRoot().findLayers()
        return {node.name(): node.layer() for node in nodes}

    return run_and_load


def symbols(layer):
    """The symbol that each feature is drawn with."""
    renderer, context = layer.renderer().clone(), QgsRenderContext()
    renderer.startRender(context, layer.fields())
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        (symbol,) = renderer.symbolsForFeature(feature, context)
        yield feature, symbol
    renderer.stopRender(context)


def labels(layer):
    expression, context = (
        QgsExpression(layer.labeling().settings().fieldName),
        QgsExpressionContext(),
    )
    for feature in layer.getFeatures():
        context.setFeature(feature)
        yield expression.evaluate(context)


def test_the_mosaics_outputs_load_named_stacked_and_styled(load, village):
    outputs = dict.fromkeys(("OUTPUT", "REGIONS", "SEAMLINES", "PLACES", "SOURCE_MAP"), TEMPORARY)
    layers = load("mosaic", INPUT=village, SEAM_METHOD=1, **outputs)
    assert list(layers) == ["Places to check", "Seamlines", "Regions", "Source map", "Mosaic"]

    fills = {feature["name"]: symbol.color() for feature, symbol in symbols(layers["Regions"])}
    assert len({colour.name() for colour in fills.values()}) == 4
    assert all(0 < colour.alpha() < 128 for colour in fills.values())
    assert list(labels(layers["Regions"])) == list(fills)
    legend = {
        entry.label: entry.color.name() for entry in layers["Source map"].renderer().classes()
    }
    assert legend == {name: colour.name() for name, colour in fills.items()}

    lines = symbols(layers["Seamlines"])
    shades = [
        v for _, v in sorted((f["mismatch"], s.symbolLayer(1).color().green()) for f, s in lines)
    ]
    assert shades == sorted(shades, reverse=True)
    assert shades[0] > shades[-1]
    assert next(labels(layers["Places to check"])) == 1


def test_a_mosaic_whose_path_sorts_last_stays_under_its_seams(load, pair, tmp_path):
    paths = {"OUTPUT": str(tmp_path / "z.tif"), "SEAMLINES": str(tmp_path / "a.gpkg")}
    top, bottom = load("mosaic", INPUT=pair, **paths).values()
    assert (top.providerType(), bottom.providerType()) == ("ogr", "gdal")


def test_an_edited_region_can_be_given_to_a_scene_that_owns_none(load, pair, tmp_path):
    hidden = save(tmp_path / "hidden.tif", picture(100, 140)[:, 40:50, 60:70], 60, 40)
    regions = load("voronoiseam", INPUT=[*pair, hidden], REGIONS=TEMPORARY)["Regions"]
    assert regions.featureCount() == 2
    offered = regions.editorWidgetSetup(regions.fields().lookupField("source")).config()["map"]
    assert offered == [{"hidden": hidden}, {"s0": pair[0]}, {"s1": pair[1]}]


def test_overlap_levels_get_a_legend(load, pair):
    layers = load("overlapmatrix", INPUT=pair, LEVELS=TEMPORARY, FOOTPRINTS=TEMPORARY)
    entries = layers["Overlap levels"].renderer().classes()
    assert [(entry.value, entry.label) for entry in entries] == [(1, "1 scene"), (2, "2 scenes")]
    assert list(labels(layers["Footprints"])) == ["s0", "s1"]


def test_a_few_hot_pixels_do_not_darken_the_mosaic(load, tmp_path):
    whole = picture(80, 120, bands=1).astype(np.uint16) * 10
    whole[0, 5, :5] = 60_000
    scenes = cut(tmp_path, whole, [(0, 0, 80, 80), (0, 40, 80, 120)])
    stretch = (
        load("mosaic", INPUT=scenes, OUTPUT=TEMPORARY)["Mosaic"].renderer().contrastEnhancement()
    )
    assert 400 < stretch.minimumValue() < stretch.maximumValue() < 2000


def test_a_flight_check_marks_what_to_fly_again(load, tmp_path):
    lefts = (0, 20, 40, 60, 110, 130, 150)
    frames = cut(tmp_path, picture(60, 210), [(0, left, 60, left + 60) for left in lefts])
    outputs = dict.fromkeys(("FOOTPRINTS", "GAPS", "RETAKES"), TEMPORARY)
    layers = load("flightcoverage", INPUT=frames, **outputs)
    assert list(layers) == ["Retakes", "Gaps", "Footprints"]
    drawn = {
        (f["refly"], symbol.color().red() > 200) for f, symbol in symbols(layers["Footprints"])
    }
    assert drawn == {(True, True), (False, False)}
    assert all(labels(layers["Retakes"]))


def test_tie_points_are_graded_by_merit(load, pair):
    points = load("tiepoints", INPUT=pair, OUTPUT=TEMPORARY)["Tie points"]
    assert len({symbol.color().name() for _, symbol in symbols(points)}) > 1


def test_an_output_that_is_not_asked_to_load_does_not(processing, pair):
    context = processing.createContext()
    values = {"INPUT": pair, "OUTPUT": TEMPORARY, "REGIONS": TEMPORARY}
    processing.run("seamweave:mosaic", values, context=context)
    assert not context.layersToLoadOnCompletion()
