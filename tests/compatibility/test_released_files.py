"""Files that a release wrote still open whole, and give the right result."""

import numpy as np
import pytest
from offered import RELEASES
from photos import corner_error, transforms
from qgis.core import QgsProcessingModelAlgorithm
from stored import CLOUD, PAIR, unpack
from support import EXACT, Recorder, features, placed, read

from seamweave.core.runtime import shapely2 as shapely


@pytest.fixture(autouse=True, params=sorted(RELEASES.iterdir()), ids=lambda path: path.name)
def among_the_files(request, tmp_path, monkeypatch):
    unpack(request.param, tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("blend", ["linearblend", "multibandblend", "sigmoidblend"])
def test_regions_give_the_mosaic_that_they_came_from(run, blend):
    log = Recorder()
    made = run(blend, log, INPUT=PAIR, REGIONS="regions.gpkg", OUTPUT=..., **EXACT)
    assert np.array_equal(read(made["OUTPUT"]).pixels, read("cut.tif").pixels)
    assert not log.warnings


def test_seams_run_through_stored_tie_points(run):
    points = [point["geometry"] for point in features("tiepoints.gpkg")]
    log = Recorder()
    made = run("fomseam", log, INPUT=PAIR, TIEPOINTS="tiepoints.gpkg", SEAMLINES=...)
    seams = shapely.union_all([seam["geometry"] for seam in features(made["SEAMLINES"])])
    assert (shapely.distance(seams, points) < 1).sum() >= 5
    assert not log.warnings
    assert not [line for line in log.infos if "points of tiepoints" in line]


def test_transforms_are_still_written_as_they_were(run):
    then, left_out = transforms({"TRANSFORMS": "transforms.json"})
    now, left_out_now = transforms(run("stitch", INPUT=PAIR, OUTPUT=..., TRANSFORMS=...))
    assert (now.keys(), left_out_now) == (then.keys(), left_out)
    for photo in PAIR:
        assert corner_error((now[photo], np.eye(3)), (then[photo], np.eye(3)), (160, 120)) < 0.5


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("balance_seams_blend_report", {}),
        ("register_fom_sigmoid", {}),
        ("cloud_masked_composite", {"MASKS": [CLOUD]}),
    ],
)
def test_models_open_whole_and_run(processing, tmp_path, name, values):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(f"{name}.model3")
    assert model.validate() == (True, [])
    for step in model.childAlgorithms().values():
        known = {definition.name() for definition in step.algorithm().parameterDefinitions()}
        assert set(step.parameterSources()) <= known
    outputs = {
        output.name(): str(tmp_path / f"{output.description()}.{output.defaultFileExtension()}")
        for output in model.destinationParameterDefinitions()
    }
    processing.run(model, {"INPUT": PAIR, **values, **outputs})
    assert all((tmp_path / path).exists() for path in outputs.values())
    assert {region["name"] for region in features("Regions.gpkg")} == {"west", "east"}
    # Both scenes show one picture, 20 grey levels apart. Balanced, they join with no step.
    mosaic, hard = read("Mosaic.tif"), read("cut.tif")
    west, east = (placed(scene, hard) for scene in PAIR)
    truth = np.where(west.valid, west.pixels, east.pixels - 20.0)
    shown = placed("Mosaic.tif", hard)
    assert mosaic.valid.sum() == pytest.approx(hard.valid.sum(), rel=0.03)
    assert (shown.pixels - truth)[:, shown.valid & hard.valid].std() < 3
