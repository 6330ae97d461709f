import gc
import os
from pathlib import Path

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
# Otherwise a test might never reach a kernel, and try only its twin.
os.environ.setdefault("SEAMWEAVE_NUMBA", "wait")

import file_rule
import headless
import old_qgis
import pytest

headless.import_plugin()


def pytest_addoption(parser):
    parser.addoption("--no-file-rule", action="store_true", help="let open files be replaced")


def pytest_configure(config):
    if not config.getoption("--no-file-rule"):
        file_rule.enforce()


@pytest.fixture(scope="session")
def processing(qgis_app):
    old_qgis.fill_gaps()
    module = headless.start_processing()
    from processing.gui import Postprocessing

    # Load results as a script with no window does: pytest-qgis's interface has no layer tree view.
    Postprocessing.iface = None
    yield module
    delete_leaked_layers()


def delete_leaked_layers():
    """QGIS never frees a failed run's callers, and a layer that outlives GDAL crashes the exit."""
    from qgis.core import QgsMapLayer
    from qgis.PyQt import sip

    for found in gc.get_objects():
        is_layer = issubclass(type(found), QgsMapLayer)
        if is_layer and not sip.isdeleted(found) and sip.ispyowned(found):
            sip.delete(found)


@pytest.fixture
def run(processing, tmp_path):
    """Run an algorithm. An output given as `...` goes to a new file in the test's folder.

    However a run ends, the test fails if it leaves a file open or a scratch folder behind.
    """
    from qgis.core import QgsProcessingUtils, QgsProject

    temporary, left = Path(QgsProcessingUtils.tempFolder()), set()

    def traces():
        held = file_rule.open_in(tmp_path.parent, temporary)
        return held | set(map(str, temporary.glob("seamweave-*")))

    suffixes = {"rasterDestination": ".tif", "sink": ".gpkg", "folderDestination": ""}
    names = (tmp_path / f"out{k}" for k in range(10_000))

    def run_algorithm(name, feedback=None, **values):
        from qgis.core import QgsApplication

        algorithm = QgsApplication.processingRegistry().algorithmById(f"seamweave:{name}")
        for key, value in values.items():
            definition = algorithm.parameterDefinition(key)
            assert definition is not None, f"{name} has no parameter {key}"
            if value is ...:
                suffix = suffixes.get(definition.type())
                suffix = f".{definition.defaultFileExtension()}" if suffix is None else suffix
                values[key] = f"{next(names)}{suffix}"
        before = traces()
        try:
            return processing.run(f"seamweave:{name}", values, feedback=feedback)
        finally:
            layers = QgsProject.instance().mapLayers().values()
            shown = tuple(os.path.splitext(layer.source())[0] for layer in layers)
            left.update(path for path in traces() - before if not path.startswith(shown))

    yield run_algorithm
    assert not left


@pytest.fixture
def pair(tmp_path):
    """Two small scenes of one picture. The second is 20 grey levels brighter."""
    from support import cut, picture

    boxes = [(0, 0, 90, 100), (10, 40, 100, 140)]
    return cut(tmp_path, picture(100, 140), boxes, lambda k, pixels: pixels + 20 * k)


@pytest.fixture(scope="session")
def village(tmp_path_factory):
    """The paths of the demo block's four scenes."""
    import sample_block

    return sample_block.write_block(tmp_path_factory.mktemp("village"))


@pytest.fixture(scope="session")
def shared():
    """The folder of reference imagery and tools, which users do not have."""
    folder = headless.ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the reference imagery in ../shared is absent")
    return folder
