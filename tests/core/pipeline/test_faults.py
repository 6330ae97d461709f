"""Cancelling, full disks, killed processes and tight limits, all really brought about."""

import gc
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from awkward import (
    COVERED,
    HALVES,
    WHOLE,
    algorithms,
    assert_picture,
    filled,
    refusal,
    translate,
)
from file_rule import open_in
from headless import ROOT
from old_qgis import needs_supported_qgis
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingUtils,
)
from qgis.PyQt.QtCore import QThreadPool
from support import EPSG, NORTH, WEST, Recorder, cut, features, picture, read, save

from seamweave.core.files.source import MAX_BANDS
from seamweave.core.scenes import limits
from seamweave.core.scenes.block import Block

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and /proc")
SUFFIXES = {"OUTPUT": "tif", "SOURCE_MAP": "tif", "REGIONS": "gpkg", "SEAMLINES": "shp"}


def in_child(runs, temp, ends_with=0, **task):
    """Each run's result, from `limited.py`."""
    done = subprocess.run(
        [sys.executable, str(ROOT / "tests/limited.py")],
        input=json.dumps({"runs": runs, **task}),
        env={**os.environ, "TMPDIR": str(temp), "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == ends_with, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def earlier_outputs(run, folder):
    """The paths of a finished run's outputs of every kind."""
    paths = {key: f"{folder}/{key}.{suffix}" for key, suffix in SUFFIXES.items()}
    paths["REPORT"] = f"{folder}/report.html"
    scenes = cut(Path(folder).parent, WHOLE // 2, HALVES)
    run("mosaic", INPUT=scenes, **paths)
    return paths


def scratch_folders():
    return list(Path(QgsProcessingUtils.tempFolder()).glob("seamweave-*"))


def test_cancel_in_each_stage(run, tmp_path):
    """Every stage moves the progress bar, so cancelling at each of its steps visits them all."""
    paths = earlier_outputs(run, tmp_path / "out")
    scenes = cut(tmp_path, WHOLE, HALVES, filled(0), nodata=None)
    before, log = contents(tmp_path / "out"), Recorder()
    run("mosaic", log, INPUT=scenes, **dict.fromkeys(paths, ...))
    assert len(log.marks) > 15
    for mark in sorted(set(log.marks))[:-1]:
        assert "Cancelled" in refusal(run, scenes, feedback=Recorder(mark), **paths)
        assert contents(tmp_path / "out") == before
        assert not scratch_folders()


def test_a_cancelled_run_frees_its_memory(run, pair):
    def blocks():
        gc.collect()
        return sum(type(found) is Block for found in gc.get_objects())

    before = blocks()
    assert "Cancelled" in refusal(run, pair, feedback=Recorder(60))
    assert blocks() == before


def test_every_seam_method_and_blend_can_be_cancelled(run, tmp_path):
    scenes, output = cut(tmp_path, WHOLE, HALVES, lambda k, p: p + k), tmp_path / "out" / "a.tif"
    output.parent.mkdir()
    output.write_bytes(b"earlier")
    for name in algorithms("Seams", "Blending"):
        for mark in (25, 50, 90):
            message = refusal(run, scenes, name, feedback=Recorder(mark), OUTPUT=str(output))
            assert "Cancelled" in message
            assert contents(output.parent) == {"a.tif": b"earlier"}
            assert not scratch_folders()


@pytest.fixture
def small_disk(tmp_path):
    folder = tmp_path / "disk"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "none", str(folder)]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("cannot mount a small file system here")
    yield folder
    subprocess.run(["umount", "--lazy", str(folder)], check=True)


@needs_supported_qgis
def test_full_disk_keeps_every_earlier_output(run, tmp_path, small_disk):
    # Room for a file's start, so that the writers fail partway.
    paths, room = earlier_outputs(run, small_disk), 4096
    noise = np.random.default_rng(0).random((2, 1, 200, 200)) < 0.7
    scenes = [save(tmp_path / f"{k}.tif", picture(200, 200) * noise[k], 50 * k) for k in (0, 1)]
    (small_disk / "filler").write_bytes(bytes(max(shutil.disk_usage(small_disk).free - room, 0)))
    before, table = (
        contents(small_disk),
        f"ogr:dbname='{paths['REGIONS']}' table=\"REGIONS\" (geom)",
    )
    for key, path in [*paths.items(), ("REGIONS", table)]:
        message = refusal(run, scenes, "mosaic", SEAM_METHOD=1, **{key: path})
        assert "Cannot write" in message, key
        assert str(small_disk) in message
        assert contents(small_disk) == before, key
        assert shutil.disk_usage(small_disk).free == room, key
    assert "Cannot write" in refusal(run, scenes, "mosaic", OUTPUT=paths["OUTPUT"], FORMAT=1)
    assert contents(small_disk) == before


@linux
def test_file_size_limit_keeps_every_earlier_output(run, tmp_path):
    """As a full disk does, this fails the scratch files first, and then each output in turn."""
    paths = earlier_outputs(run, tmp_path / "out")
    noise = np.random.default_rng(0).integers(0, 4, (16, 3, 64, 64), np.uint8) * 60
    scenes = [
        save(tmp_path / f"{k}.tif", noise[k] * (noise[k, :1] > 0), k % 4 * 60, k // 4 * 60)
        for k in range(16)
    ]
    before, common = contents(tmp_path / "out"), {"INPUT": scenes, "BALANCE": 1}
    runs = [
        ["voronoiseam", {**common, key: paths[key]}, {"limits": {"RLIMIT_FSIZE": size}}]
        for key, size in [
            ("OUTPUT", 2_000),
            ("OUTPUT", 30_000),
            ("REGIONS", 30_000),
            ("REGIONS", 120_000),
            ("SEAMLINES", 30_000),
        ]
    ]
    errors = [result["error"] for result in in_child(runs, tmp_path)]
    assert "Cannot write temporary data" in errors[0]
    for error, (_, values, _) in zip(errors[1:], runs[1:]):
        assert f"Cannot write {list(values.values())[-1]}" in error
    assert contents(tmp_path / "out") == before


@linux
def test_kill_during_writing(run, tmp_path):
    folder = tmp_path / "out"
    paths, before = earlier_outputs(run, folder), contents(folder)
    noise = np.random.default_rng(0).integers(1, 255, (3, 1024, 1024), np.uint8)
    scenes = [save(tmp_path / "large.tif", np.tile(noise, (1, 3, 4)))]
    runs = [["mosaic", {"INPUT": scenes, **paths}]]
    in_child(runs, tmp_path, -signal.SIGKILL, kill_when_drafting_in=str(folder))
    after = contents(folder)
    left = after.keys() - before.keys()
    assert left
    assert all(name.startswith(".") and name.endswith(".partial") for name in left)
    assert {name: after[name] for name in before} == before


def blank(path, width, height, bands=1):
    every = '<VRTRasterBand dataType="Float32"/>' * bands
    path.write_text(
        f'<VRTDataset rasterXSize="{width}" rasterYSize="{height}"><SRS>EPSG:{EPSG}</SRS>'
        f"<GeoTransform>{WEST},1,0,{NORTH},0,-1</GeoTransform>"
        f"{every}</VRTDataset>"
    )
    return str(path)


@linux
def test_limits_refuse_quickly_under_a_memory_cap(tmp_path):
    near, far = save(tmp_path / "a.tif", WHOLE), save(tmp_path / "far.tif", WHOLE, 0, 3_000_000)
    many = [f"{tmp_path}/{k}.tif" for k in range(limits.MAX_SCENES + 1)]
    cases = [
        ({"INPUT": [near, far]}, limits.MAX_SIDE),
        ({"INPUT": [near], "PIXEL_SIZE": 1e-6}, limits.MAX_SIDE),
        ({"INPUT": [near], "PIXEL_SIZE": 1e-3}, limits.MAX_ENLARGED_PIXELS),
        ({"INPUT": [near], "PIXEL_SIZE": 1e5}, limits.MAX_REDUCTION),
        ({"INPUT": many}, limits.MAX_SCENES),
        ({"INPUT": [blank(tmp_path / "b.vrt", 9, 9, 20_000)]}, MAX_BANDS),
        ({"INPUT": [blank(tmp_path / "c.vrt", 900_000, 900_000)]}, limits.MAX_SCENE_PIXELS),
        ({"INPUT": [blank(tmp_path / "d.vrt", 90_000, 9, 99)]}, limits.MAX_ROW_BYTES),
        ({"INPUT": [near, blank(tmp_path / "e.vrt", 2**31 - 1, 2**31 - 1, 3)]}, limits.MAX_SIDE),
    ]
    output = {"OUTPUT": str(tmp_path / "out.tif"), "THREADS": 2}
    runs = [["mosaic", {**values, **output}] for values, _ in cases]
    for result, (_, limit) in zip(in_child(runs, tmp_path, limits={"RLIMIT_AS": 1 << 30}), cases):
        assert f"is {limit:,}" in result["error"]
        assert result["cpu"] < 10


@linux
def test_far_tiles_are_cheap_and_get_a_sparse_bigtiff(tmp_path):
    scenes = [save(tmp_path / f"{k}.tif", WHOLE, 70_000 * k, 71_000 * k) for k in (0, 1)]
    output, regions = tmp_path / "out.tif", str(tmp_path / "regions.gpkg")
    values = {"INPUT": scenes, "OUTPUT": str(output), "REGIONS": regions, "THREADS": 2}
    (result,) = in_child([["mosaic", values]], tmp_path)
    assert not result["error"]
    assert result["peak"] < 700 << 20
    assert output.stat().st_size < 3 << 20
    assert output.read_bytes()[:4] == b"II+\0"
    raster = gdal.Open(str(output))
    assert np.array_equal(raster.ReadAsArray(70_000, 71_000, 160, 96), WHOLE)
    assert np.array_equal(raster.ReadAsArray(0, 0, 160, 96), WHOLE)
    assert len(features(regions)) == 2


@linux
def test_two_thousand_tiles_with_few_file_handles(tmp_path):
    whole = picture(40 * 8, 50 * 8)
    # Only the first row of tiles overlaps, to keep the test short.
    corners = [(r, c) for r in range(0, 320, 8) for c in range(0, 400, 8)]
    boxes = [(r, c, r + 8, c + 8 + 3 * (r == 0)) for r, c in corners]
    values = {"INPUT": cut(tmp_path, whole, boxes), "OUTPUT": str(tmp_path / "out.tif")}
    (result,) = in_child([["voronoiseam", values]], tmp_path, limits={"RLIMIT_NOFILE": 256})
    assert not result["error"]
    assert_picture(read(values["OUTPUT"]), whole)


def gdal_state():
    names = ["GDAL_TIFF_INTERNAL_MASK", "GDAL_PAM_ENABLED", "GDAL_TIFF_OVR_BLOCKSIZE"]
    names += ["GDAL_NUM_THREADS", "GDAL_CACHEMAX", "GDAL_DISABLE_READDIR_ON_OPEN"]
    options = gdal.GetConfigOptions() if hasattr(gdal, "GetConfigOptions") else None
    return (
        gdal.GetUseExceptions(),
        gdal.GetCacheMax(),
        list(map(gdal.GetConfigOption, names)),
        options,
    )


@pytest.mark.parametrize("exceptions", [False, True])
def test_two_tasks_at_once_leave_gdal_as_it_was(run, tmp_path, exceptions):
    halves = cut(tmp_path, WHOLE, HALVES, filled(0), nodata=None)
    halves[1] = translate(halves[1], tmp_path / "half.vrt")
    (tmp_path / "b").mkdir()
    corner = cut(tmp_path / "b", WHOLE[::-1], HALVES, lambda k, pixels: pixels + 9 * k)
    jobs = [
        ("mosaic", {"INPUT": corner, "CRS": "EPSG:3857", "REGIONS": f"{tmp_path}/a.gpkg"}),
        ("graphcutseam", {"INPUT": halves, "REGIONS": f"{tmp_path}/b.gpkg"}),
    ]
    # QGIS itself sets some of GDAL's options when it first writes a vector file.
    run("voronoiseam", INPUT=corner, REGIONS=...)
    barrier, pool = threading.Barrier(2), QThreadPool.globalInstance()
    threads = pool.maxThreadCount()
    mode, finished, alive = gdal.GetUseExceptions(), [], []
    (gdal.UseExceptions if exceptions else gdal.DontUseExceptions)()
    try:
        before = gdal_state()
        pool.setMaxThreadCount(max(threads, 2))
        for k, (name, values) in enumerate(jobs):
            algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"seamweave:{name}")
            context, log = QgsProcessingContext(), Meeting(barrier)
            values = {**values, "OUTPUT": f"{tmp_path}/task{k}.tif"}
            task = QgsProcessingAlgRunnerTask(algorithm, values, context, log)
            task.executed.connect(lambda succeeded, _: finished.append(succeeded))
            alive.append((log, context, algorithm, task))
            QgsApplication.taskManager().addTask(task)
        deadline = time.monotonic() + 300
        while len(finished) < len(jobs) and time.monotonic() < deadline:
            QgsApplication.processEvents()
            time.sleep(0.01)
        assert finished == [True] * len(jobs), [log.textLog() for log, *_ in alive]
        assert not barrier.broken
        assert gdal_state() == before
    finally:
        pool.setMaxThreadCount(threads)
        (gdal.UseExceptions if mode else gdal.DontUseExceptions)()
    assert not open_in(tmp_path)
    alone = read(run("mosaic", INPUT=corner, CRS="EPSG:3857", OUTPUT=...)["OUTPUT"])
    assert_picture(read(tmp_path / "task0.tif"), alone.pixels, alone.valid)
    assert_picture(read(tmp_path / "task1.tif"), WHOLE, COVERED)


class Meeting(QgsProcessingFeedback):
    """Holds a job at its first line in the log, until the other has got there too."""

    def __init__(self, barrier):
        super().__init__()
        self.barrier = barrier

    def pushInfo(self, _):
        barrier, self.barrier = self.barrier, None
        with suppress(threading.BrokenBarrierError):
            if barrier:
                barrier.wait(60)
