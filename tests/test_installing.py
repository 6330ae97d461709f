"""The ZIP and the wheel, each run outside the checkout, and a QGIS that lacks a package."""

import configparser
import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import PurePath

import pytest
from headless import ROOT
from old_qgis import needs_supported_qgis
from package import write_zip
from support import features, read

from seamweave.algorithms.provider import algorithm_classes
from seamweave.core.runtime import dependencies

# Without numba, since a new copy would compile all its kernels again.
ELSEWHERE = {**os.environ, "SEAMWEAVE_NUMBA": "0"}
COVERED = 2 * 90 * 100 - 80 * 60


def call(*command, **how):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **how)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def test_the_zip_meets_the_repositorys_rules(tmp_path):
    path = write_zip(tmp_path)
    with zipfile.ZipFile(path) as archive:
        names = [PurePath(name) for name in archive.namelist()]
        metadata = configparser.ConfigParser()
        metadata.read_string(archive.read("seamweave/metadata.txt").decode())
    about = metadata["general"]
    needed = "name description version qgisMinimumVersion author email about tracker repository"
    assert all(about[key] for key in needed.split())
    assert about.getboolean("hasProcessingProvider")
    assert about.getboolean("supportsQt6")
    assert path.name == f"seamweave-{about['version']}.zip"
    assert path.stat().st_size < 25e6
    assert {name.parts[0] for name in names} == {"seamweave"}
    assert {PurePath("seamweave", name) for name in ("LICENSE", about["icon"])} <= set(names)
    harmless = {"", ".py", ".pyi", ".txt", ".md", ".html", ".svg", ".jpg", ".png", ".model3", ".qm"}
    assert {name.suffix for name in names} <= harmless
    assert not {"tests", "scripts", "__pycache__"} & {part for n in names for part in n.parts}


@needs_supported_qgis
def test_the_zip_runs_in_qgis_process_from_a_new_profile(pair, tmp_path):
    profile = tmp_path / "profiles/default"
    with zipfile.ZipFile(write_zip(tmp_path)) as archive:
        archive.extractall(profile / "python/plugins")
    environment = {
        **ELSEWHERE,
        "HOME": str(tmp_path),
        "QGIS_CUSTOM_CONFIG_PATH": str(tmp_path),
        # Only apt's packages: on Debian 12, that is shapely 1.8.
        "PYTHONPATH": "",
        "PATH": "/usr/bin:/bin",
    }
    # Debian 12's launcher passes an option that the program rejects.
    program = shutil.which("qgis_process.bin") or "qgis_process"
    call(program, "plugins", "enable", "seamweave", env=environment, cwd=tmp_path)
    arguments = [*(f"--INPUT={path}" for path in pair), "--OUTPUT=made.tif", "--REGIONS=made.gpkg"]
    call(program, "run", "seamweave:mosaic", *arguments, env=environment, cwd=tmp_path)
    assert read(tmp_path / "made.tif").valid.sum() == COVERED
    regions = features(tmp_path / "made.gpkg")
    assert [region["source"] for region in regions] == list(map(str, pair))
    assert sum(region["geometry"].area for region in regions) == COVERED


def test_the_wheel_gives_a_command_that_needs_no_qgis(pair, tmp_path):
    target = tmp_path / "site"
    offline = "--no-build-isolation", "--no-index", "--no-deps", "--no-compile"
    call(sys.executable, "-m", "pip", "install", *offline, "--target", target, ROOT)
    for absent in ("qgis", "PyQt5"):
        (target / f"{absent}.py").write_text("raise ImportError")
    environment = {**ELSEWHERE, "PYTHONPATH": str(target)}
    command = target / "bin/seamweave", "mosaic", *pair, "-o", "made.tif"
    assert "100%" in call(*command, env=environment, cwd=tmp_path).stderr
    assert read(tmp_path / "made.tif").valid.sum() == COVERED


LISTING = """
import json, sys
exec(sys.argv[1])
import headless
processing = headless.start_processing()
from qgis.core import QgsApplication, QgsProcessingException
provider = QgsApplication.processingRegistry().providerById("seamweave")
try:
    processing.run("seamweave:mosaic", {"INPUT": ["a.tif"], "OUTPUT": "b.tif"})
except QgsProcessingException as error:
    listed = {a.displayName(): a.canExecute() for a in provider.algorithms()}
    print(json.dumps([str(error), listed]))
"""


@needs_supported_qgis
@pytest.mark.parametrize(
    ("host", "words"),
    [
        (
            "sys.modules['scipy'] = sys.modules['shapely'] = None",
            ["needs scipy and shapely,", "apt install python3-scipy"],
        ),
        (
            "import shapely; shapely.__version__ = '1.6.4.post2'",
            ["needs shapely 1.7 or later (this is 1.6.4.post2)", "newer QGIS"],
        ),
    ],
    ids=["missing", "too old"],
)
def test_without_a_package_the_algorithms_say_what_to_install(host, words):
    done = call(sys.executable, "-c", LISTING, host, cwd=ROOT / "scripts")
    error, listed = json.loads(done.stdout)
    assert set(listed) == {kind.about.title for kind in algorithm_classes()}
    assert not any(can_run for can_run, _ in listed.values())
    for message in (error, *(reason for _, reason in listed.values())):
        assert all(word in message for word in words)


def test_an_old_python_is_named(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "version_info", (3, 8, 7))
        message = dependencies.what_is_missing("profile")
    assert message == "Seamweave needs Python 3.9 or later, and this is 3.8. Install a newer QGIS."


@pytest.mark.parametrize(
    ("platform", "folder", "step"),
    [
        ("win32", "profile", "OSGeo4W Setup"),
        ("darwin", "profile", "pip install --upgrade numba numpy=="),
        ("linux", "profile", "apt install python3-numba"),
        ("win32", "", "pip install --upgrade numba numpy=="),
    ],
)
def test_each_platform_gets_its_own_install_step(platform, folder, step):
    assert step in dependencies.install_step("numba", folder, platform)
