"""What makes the algorithms feel built in: texts, icons, ways to give layers, and options."""

import re
import subprocess
import sys
import threading
import time
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname
from xml.etree import ElementTree

import numpy as np
import pytest
import translation
from algorithm_reference import anchor
from headless import ROOT
from old_qgis import needs_supported_qgis
from qgis.core import (
    NULL,
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.gui import QgsProcessingToolboxProxyModel
from qgis.PyQt.QtCore import QCoreApplication, QTranslator
from support import EXACT, Recorder, features, picture, read, save

from seamweave.algorithms.bases.preferences import apply_options
from seamweave.algorithms.provider import algorithm_classes
from seamweave.core.runtime import compiled

IDS = [kind.about.id for kind in algorithm_classes()]
#: The most parameters above Advanced, where that is not 6, so that the output stays on the screen.
MOST_USUAL = {"mosaic": 5, "sigmoidblend": 7, "fomseam": 8, "seam2d": 8, "updatemosaic": 8}


def algorithm_named(name):
    return QgsApplication.processingRegistry().createAlgorithmById(f"seamweave:{name}")


@pytest.mark.parametrize("name", IDS)
def test_each_algorithm_presents_itself(processing, name):
    algorithm = algorithm_named(name)
    assert algorithm.svgIconPath().endswith(f"{name}.svg")
    assert len(algorithm.tags()) >= 3
    assert len(algorithm.shortDescription()) > 20
    assert algorithm.flags() & algorithm.Flag.FlagSupportsBatch
    definitions = algorithm.parameterDefinitions()
    assert not [d.name() for d in definitions if not (d.description() and d.help())]
    usual = [d for d in definitions if not (d.isDestination() or d.flags() & d.Flag.FlagAdvanced)]
    assert len(usual) <= MOST_USUAL.get(name, 6)
    page = Path(url2pathname(urlparse(algorithm.helpUrl()).path))
    assert f"algorithms.html#{anchor(algorithm.displayName())}" in page.read_text("utf-8")


def test_the_toolbox_lists_seamless_mosaic_first(processing):
    model = QgsProcessingToolboxProxyModel()
    model.sort(0)
    tops = (model.index(row, 0) for row in range(model.rowCount()))
    provider = next(index for index in tops if index.data() == "Seamweave")
    assert model.index(0, 0, model.index(0, 0, provider)).data() == "Seamless mosaic"


@pytest.mark.parametrize("report", ["", "TEMPORARY_OUTPUT"])
def test_a_page_is_announced_only_if_it_was_asked_for(processing, report):
    algorithm = algorithm_named("mosaic")
    algorithm.preprocessParameters({"REPORT": report})
    assert algorithm.hasHtmlOutputs() == bool(report)


def test_a_run_ends_with_scenes_used_decisions_and_what_to_check(run, pair, tmp_path):
    hidden = save(tmp_path / "hidden.tif", picture(100, 140)[:, 40:50, 60:70], 60, 40)
    feedback = Recorder()
    run("voronoiseam", feedback, INPUT=[*pair, hidden], OUTPUT=..., REGIONS=..., SEAMLINES=...)
    used, decided, check = [x for x in feedback.infos if x and not x.startswith("Results")][-3:]
    assert used == "Scenes used: 2 of 3."
    assert re.fullmatch(r"Decided for you\. Values: .+ Balancing: gain.+ Seams: 1\.", decided)
    assert check.startswith("To check: ")


def test_a_blend_without_regions_warns_and_offers_its_own_seamlines(run, pair):
    feedback = Recorder()
    made = run("multibandblend", feedback, INPUT=pair, OUTPUT=..., SEAMLINES=...)
    assert [line for line in feedback.warnings if line.startswith("No regions were given")]
    assert [line for line in feedback.infos if "Read the warnings above (1)" in line]
    assert {seam["left"] for seam in features(made["SEAMLINES"])} & {"s0", "s1"}


def test_every_text_can_be_translated(processing, tmp_path):
    path = tmp_path / "seamweave_xx.ts"
    translation.update(path)
    path.write_text(path.read_text().replace('type="unfinished" />', ">Kept</translation>", 1))
    translation.update(path)
    assert ElementTree.parse(path).findtext(".//translation") == "Kept"
    offered = {source.text for source in ElementTree.parse(path).iter("source")}

    class Marking(QTranslator):
        def translate(self, context, text, *_):
            return f"~{text}" if text in offered else text

    translator = Marking()
    QCoreApplication.installTranslator(translator)
    try:
        shown = []
        for algorithm in map(algorithm_named, IDS):
            shown += algorithm.displayName(), algorithm.group(), algorithm.shortHelpString()
            for d in algorithm.parameterDefinitions():
                shown += d.description(), d.help(), *(d.options() if d.type() == "enum" else ())
    finally:
        QCoreApplication.removeTranslator(translator)
    assert not [text for text in shown if not text.startswith("~")]


@pytest.mark.parametrize("given_by", ["name", "id", "source", "itself"])
def test_layers_come_by_name_id_path_or_object_and_go_to_temporary_outputs(
    run, pair, qgis_new_project, given_by
):
    def given(layers):
        QgsProject.instance().addMapLayers(layers)
        return [x if given_by == "itself" else getattr(x, given_by)() for x in layers]

    scenes = given([QgsRasterLayer(path, f"Scene {k}") for k, path in enumerate(pair)])
    first = run("mosaic", INPUT=scenes, OUTPUT="TEMPORARY_OUTPUT", REGIONS=..., **EXACT)
    (regions,) = given([QgsVectorLayer(first["REGIONS"], "My regions")])
    second = run("linearblend", INPUT=scenes, REGIONS=regions, OUTPUT="TEMPORARY_OUTPUT", **EXACT)
    assert first["OUTPUT"] != second["OUTPUT"]
    assert np.array_equal(read(first["OUTPUT"]).pixels, read(second["OUTPUT"]).pixels)


def test_a_batch_row_may_leave_its_optional_cells_empty(run, pair):
    nowhere = QgsProcessingOutputLayerDefinition("")
    blanks = {"REGIONS": nowhere, "SOURCE_MAP": nowhere, "REPORT": "", "BLEND_WIDTH": NULL}
    made = run("mosaic", INPUT=pair, OUTPUT=..., TEMP_FOLDER=NULL, AVOID=NULL, **blanks)
    assert list(made) == ["OUTPUT"]
    plain = run("mosaic", INPUT=pair, OUTPUT=...)
    assert np.array_equal(read(made["OUTPUT"]).pixels, read(plain["OUTPUT"]).pixels)


def test_the_option_turns_numba_off_and_slow_methods_warn(run, pair):
    from processing.core.ProcessingConfig import ProcessingConfig

    default, other = Recorder(), Recorder()
    ProcessingConfig.setSettingValue("SEAMWEAVE_USE_NUMBA", False)
    try:
        run("mosaic", default, INPUT=pair, OUTPUT=...)
        run("morphologicalcomposite", other, INPUT=pair, REGIONS=...)
        assert compiled.why_uncompiled() == "numba is switched off"
    finally:
        ProcessingConfig.setSettingValue("SEAMWEAVE_USE_NUMBA", True)
        apply_options()
    assert not default.warnings + default.slow
    assert any("uncompiled" in line for line in default.infos)
    assert any("Options > Processing" in line for line in other.slow)


def test_a_missing_numba_brings_its_install_step(run, pair, monkeypatch):
    monkeypatch.delenv(compiled.SWITCH, raising=False)
    monkeypatch.setattr(compiled, "_import_failure", lambda: "numba cannot be imported")
    feedback = Recorder()
    run("seam2d", feedback, INPUT=pair, REGIONS=...)
    assert any("apt install python3-numba" in line for line in feedback.slow)


RELOADING = """
import sys, qgis.utils
from qgis.core import QgsApplication
application = QgsApplication([], False)
application.initQgis()
sys.path += [sys.argv[1], QgsApplication.pkgDataPath() + "/python/plugins"]
qgis.utils.plugin_paths = [sys.argv[1]]
qgis.utils.updateAvailablePlugins()
for _ in range(2):
    qgis.utils.loadPlugin("seamweave")
    qgis.utils.startProcessingPlugin("seamweave")
    print(bool(application.processingRegistry().algorithmById("seamweave:mosaic")))
    qgis.utils.unloadPlugin("seamweave")
    print(application.processingRegistry().providerById("seamweave"))
print([name for name in sys.modules if name.startswith("seamweave")], flush=True)
"""


@needs_supported_qgis
def test_unloading_leaves_nothing_for_the_next_version_to_trip_on(tmp_path):
    (tmp_path / "seamweave").symlink_to(ROOT)
    done = subprocess.run([sys.executable, "-c", RELOADING, tmp_path], capture_output=True)
    assert done.stdout.split() == [b"True", b"None", b"True", b"None", b"[]"], done.stderr


def test_a_crs_outlives_the_thread_that_ran_the_algorithm(processing, pair):
    # No other test uses this CRS, so it is first made in the thread.
    name, made, ran, used = "EPSG:25831", [], threading.Event(), threading.Event()

    def work():
        try:
            values = {"INPUT": pair, "CRS": name, "REGIONS": "TEMPORARY_OUTPUT"}
            made.append(processing.run("seamweave:voronoiseam", values)["REGIONS"].crs())
        finally:
            ran.set()
        used.wait()

    thread = threading.Thread(target=work)
    thread.start()
    ran.wait()
    QgsCoordinateReferenceSystem(name).toWkt()
    used.set()
    thread.join()
    # The thread's PROJ objects go just after it has been joined.
    time.sleep(0.2)
    for crs in (made[0], QgsCoordinateReferenceSystem(name)):
        assert "ETRS89" in crs.toWkt()
