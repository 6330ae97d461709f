"""A real scheduler and two worker processes, on loopback."""

import json
import os
import socket
import subprocess
import sys

import numpy as np
import photos
import pytest
from headless import ROOT
from qgis.core import QgsProcessingException
from support import Recorder, features, picture, read

from seamweave.core.files.photo import Photo
from seamweave.core.register.features.view import View

distributed = pytest.importorskip("distributed", reason="Dask is an optional extra")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The scheduler's address, and the workers' processes. None of them can import QGIS."""
    folder = tmp_path_factory.mktemp("cluster")
    (folder / "seamweave").symlink_to(ROOT)
    (folder / "qgis.py").write_text("raise ImportError('workers have no QGIS')")
    found = folder / "scheduler.json"
    common = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", str(found)]
    common += ["--dashboard-address", "127.0.0.1:0"]

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, *common]
        environment = os.environ | {"PYTHONPATH": str(folder)}
        return subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)

    processes = [start("scheduler", "--port", "0")]
    try:
        processes += [start("worker", "--no-nanny", "--nthreads", "1") for _ in range(2)]
        with distributed.Client(scheduler_file=str(found), timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        yield json.loads(found.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def assert_same_as_local(run, name, made, scenes):
    local = run(name, INPUT=scenes, OUTPUT=..., REGIONS=...)
    assert np.array_equal(read(made["OUTPUT"]).pixels, read(local["OUTPUT"]).pixels)
    assert features(made["REGIONS"]) == features(local["REGIONS"])


@pytest.mark.parametrize(
    ("name", "output"),
    [("mosaic", "m.tif"), ("mosaic", "m.vrt"), ("morphologicalcomposite", "m.tif")],
)
def test_the_result_is_the_local_one(run, cluster, village, tmp_path, name, output):
    made = run(
        name, INPUT=village, OUTPUT=str(tmp_path / output), REGIONS=..., SCHEDULER=cluster[0]
    )
    assert_same_as_local(run, name, made, village)


def test_photos_are_matched_and_resampled_by_the_workers(run, cluster, tmp_path, monkeypatch):
    cameras = [photos.camera(190 + 110 * k, 150, 8 * k) for k in range(3)]
    paths = photos.fly(tmp_path, picture(300, 600), cameras)
    with monkeypatch.context() as here:
        # Only this process loses them, so a photo that is handled here fails the run.
        here.delattr(Photo, "strips")
        here.delattr(View, "sample")
        made = run("stitch", INPUT=paths, OUTPUT=..., REGIONS=..., SCHEDULER=cluster[0])
    assert len(features(made["REGIONS"])) == 3
    assert_same_as_local(run, "stitch", made, paths)


def test_a_worker_killed_mid_job_changes_nothing(run, cluster, village):
    address, workers = cluster
    feedback = Recorder()
    feedback.progressChanged.connect(lambda progress: progress > 3 and workers[0].kill())
    made = run("mosaic", feedback, INPUT=village, OUTPUT=..., REGIONS=..., SCHEDULER=address)
    assert workers[0].poll() is not None
    assert_same_as_local(run, "mosaic", made, village)


def test_an_unreachable_scheduler_is_named(run, village):
    # Our own port, held so that nothing listens on it.
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(
            QgsProcessingException, match=f"Cannot reach the Dask scheduler {address}"
        ):
            run("mosaic", INPUT=village, OUTPUT=..., SCHEDULER=address)
