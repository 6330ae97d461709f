"""The bundled models, in which each step's LAYERS are the next step's INPUT."""

from pathlib import Path

import numpy as np
from qgis.core import QgsApplication, QgsProcessingModelAlgorithm, QgsProject
from support import cut, features, picture, read, save

TEMPORARY = "TEMPORARY_OUTPUT"


def test_the_models_are_listed_and_valid(processing):
    provider = QgsApplication.processingRegistry().providerById("seamweave")
    models = [
        a.create() for a in provider.algorithms() if isinstance(a, QgsProcessingModelAlgorithm)
    ]
    assert len(models) == 3
    for model in models:
        assert model.validate() == (True, [])
        for step in model.childAlgorithms().values():
            known = {definition.name() for definition in step.algorithm().parameterDefinitions()}
            assert set(step.parameterSources()) <= known


def test_balance_seams_blend_and_report(processing, pair, tmp_path, qgis_new_project):
    outputs = dict.fromkeys(("blend:Mosaic", "seams:Regions", "report:Seamlines"), TEMPORARY)
    values = {"INPUT": pair, "report:Report": str(tmp_path / "report.html"), **outputs}
    made = processing.runAndLoadResults("seamweave:Balance, seams, blend and report", values)
    mosaic = read(made["blend:Mosaic"])
    # The scenes are 20 grey levels apart.
    assert (mosaic.pixels - picture(100, 140).astype(float))[:, mosaic.valid].std() < 3
    assert "s0" in Path(made["report:Report"]).read_text(encoding="utf-8")
    stacked = [node.name() for node in QgsProject.instance().layerTreeRoot().findLayers()]
    assert stacked == ["Seamlines", "Regions", "Mosaic"]


def test_register_tie_point_seams_and_sigmoid_blend(run, tmp_path):
    whole = picture(200, 300)
    # The second scene says that it is 4 pixels east and 3 south of its true place.
    scenes = [
        save(tmp_path / "a.tif", whole[..., :220]),
        save(tmp_path / "b.tif", whole[..., 80:], 84, 3),
    ]
    outputs = {"blend:Mosaic": ..., "seams:Regions": ..., "seams:Seamlines": ...}
    made = run("Register, tie point seams and sigmoid blend", INPUT=scenes, **outputs)
    unregistered = run("fomseam", INPUT=scenes, SEAMLINES=...)

    def worst(path):
        return max(seam["mismatch"] or 0 for seam in features(path))

    assert worst(made["seams:Seamlines"]) < worst(unregistered["SEAMLINES"]) / 2
    assert abs(read(made["blend:Mosaic"]).valid.sum() / whole[0].size - 1) < 0.03


def test_cloud_masked_composite(run, tmp_path):
    def clouded(k, pixels):
        if k == 0:
            pixels[:, 30:50, 45:60] = 255
        return pixels

    whole = picture(90, 140)
    scenes = cut(tmp_path, whole, [(0, 0, 90, 100), (0, 40, 90, 140)], clouded)
    cloud = (read(scenes[0]).pixels[0] == 255).astype(np.uint8)
    masks = [save(tmp_path / "s0_cloud.tif", cloud, nodata=None)]
    outputs = {"composite:Mosaic": ..., "composite:Regions": ...}
    made = run("Cloud-masked morphological composite", INPUT=scenes, MASKS=masks, **outputs)
    assert np.abs(read(made["composite:Mosaic"]).pixels - whole.astype(int)).max() <= 2
    assert len(features(made["composite:Regions"])) == 2
