"""Outputs as the desktop loads them."""

import numpy as np
import pytest
from old_qgis import needs_supported_qgis
from qgis.core import (
    QgsContrastEnhancement,
    QgsExpression,
    QgsExpressionContext,
    QgsFeature,
    QgsMultiBandColorRenderer,
    QgsProject,
    QgsRasterLayer,
    QgsRenderContext,
    QgsVectorLayerUtils,
)
from qgis.PyQt.QtCore import Qt
from support import cut, picture, save

from seamweave.algorithms.results import styles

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

    drawn = {f["name"]: symbol.symbolLayer(0).clone() for f, symbol in symbols(layers["Regions"])}
    fills = {name: look.strokeColor() for name, look in drawn.items()}
    assert len({colour.name() for colour in fills.values()}) == 4
    assert {look.brushStyle() for look in drawn.values()} == {Qt.BrushStyle.NoBrush}
    (group,) = QgsProject.instance().layerTreeRoot().children()
    assert group.name() == "Seamless mosaic"
    assert [node.name() for node in group.children() if node.isVisible()] == [
        "Places to check",
        "Mosaic",
    ]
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


@needs_supported_qgis
def test_a_great_many_regions_are_coloured_by_scene_without_a_legend(load, pair, monkeypatch):
    monkeypatch.setattr(styles, "MOST_LISTED", 1)
    regions = load("voronoiseam", INPUT=pair, REGIONS=TEMPORARY)["Regions"]
    rule = regions.renderer().symbol()[0].dataDefinedProperties().property(styles.STROKE_COLOUR)
    context, colours = regions.createExpressionContext(), []
    for feature in [*regions.getFeatures()] * 2:
        context.setFeature(feature)
        colours.append(rule.valueAsColor(context)[0].name())
    assert len(set(colours)) == 2
    assert colours[:2] == colours[2:]


def test_a_runs_layers_are_grouped_and_named_after_its_file(load, pair, tmp_path):
    for name in ("town", "again", "again"):
        paths = {"OUTPUT": str(tmp_path / f"{name}.tif"), "SEAMLINES": f"{tmp_path}/{name[0]}.gpkg"}
        load("mosaic", INPUT=pair, REGIONS=TEMPORARY, **paths)
    groups = QgsProject.instance().layerTreeRoot().children()
    assert {group.name(): [node.name() for node in group.children()] for group in groups} == {
        "town": ["t", "town regions", "town"],
        "again": ["a", "again regions", "again regions (outdated)", "again"],
    }
    assert len(groups) == 2


@pytest.mark.parametrize("more", [{}, {"REGIONS": TEMPORARY, "SEAMLINES": TEMPORARY}])
def test_a_mosaic_is_not_loaded_under_its_scenes(load, pair, tmp_path, more):
    project = QgsProject.instance()
    project.addMapLayers([QgsRasterLayer(path, "scene") for path in pair])
    root, bridge = project.layerTreeRoot(), project.layerTreeRegistryBridge()
    # As if the user had selected the lower scene.
    bridge.setLayerInsertionPoint(bridge.InsertionPoint(root, 1))
    try:
        load("mosaic", INPUT=pair, OUTPUT=str(tmp_path / "town.tif"), **more)
    finally:
        bridge.setLayerInsertionPoint(bridge.InsertionPoint(root, 0))
    assert [node.name() for node in root.children()] == ["town", "scene", "scene"]
    assert len(root.findLayers()) == len(project.mapLayers()) == 3 + len(more)


def test_without_a_mosaic_the_seams_are_shown(load, pair):
    load("voronoiseam", INPUT=pair, REGIONS=TEMPORARY, SEAMLINES=TEMPORARY)
    assert len(QgsProject.instance().layerTreeRoot().checkedLayers()) == 2


@pytest.mark.parametrize(("source", "accepted"), [(None, False), ("", False), ("s0", True)])
def test_the_form_for_a_new_region_insists_on_a_scene(load, pair, source, accepted):
    regions = load("voronoiseam", INPUT=pair, REGIONS=TEMPORARY)["Regions"]
    feature, field = QgsFeature(regions.fields()), regions.fields().lookupField("source")
    feature["source"] = source
    hard = regions.fields()[field].constraints().ConstraintStrength.ConstraintStrengthHard
    assert QgsVectorLayerUtils.validateAttribute(regions, feature, field, hard)[0] == accepted


@pytest.mark.parametrize(("bands", "shown"), [("", [5, 4, 2]), ("5, 4, 3, 2, 1", [1, 2, 3])])
def test_a_mosaic_has_the_bands_and_stretch_of_its_scenes(load, tmp_path, bands, shown):
    whole = picture(80, 120, bands=5).astype(np.uint16) * 10
    scenes = cut(tmp_path, whole, [(0, 0, 80, 80), (0, 40, 80, 120)])
    untouched, styled = QgsProject.instance().addMapLayers([QgsRasterLayer(s, s) for s in scenes])
    renderer = QgsMultiBandColorRenderer(styled.dataProvider(), 5, 4, 2)
    stretch = QgsContrastEnhancement(styled.dataProvider().dataType(5))
    stretch.setMaximumValue(1234)
    renderer.setRedContrastEnhancement(stretch)
    styled.setRenderer(renderer)
    layers = load("mosaic", INPUT=[untouched, styled], BANDS=bands, OUTPUT=TEMPORARY)
    made = layers["Mosaic"].renderer()
    assert made.usesBands() == shown
    assert (made.redContrastEnhancement().maximumValue() == 1234) == (not bands)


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
