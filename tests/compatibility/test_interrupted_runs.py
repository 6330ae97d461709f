"""Tiled runs that a release left unfinished are resumed, but only by the very same job."""

import os
from pathlib import Path

import numpy as np
import pytest
from blocks import problem_of
from offered import RELEASES
from osgeo import gdal
from qgis.core import QgsProcessingException
from stored import INTERRUPTED, PAIR, SECONDS, STRIP, TILED, Interrupting, unpack
from support import Recorder, box, cut, picture, read, save_polygons

from seamweave.core.files import gdal_calls
from seamweave.core.grid.tilemap import TileMap
from seamweave.core.grid.window import Window
from seamweave.core.pipeline.tiled_mosaic import TileStore
from seamweave.core.runtime.job import open_job


@pytest.fixture(autouse=True, params=sorted(RELEASES.iterdir()), ids=lambda path: path.name)
def among_the_files(request, tmp_path, monkeypatch):
    unpack(request.param, tmp_path)
    monkeypatch.chdir(tmp_path)


def folder_of(name):
    (folder,) = Path().glob(f"{name}_tiles_*")
    return folder


def interrupt(run, name, algorithm, values):
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run(algorithm, Interrupting(name), **values | {"OUTPUT": f"{name}.vrt", "THREADS": 1})


def finish(run, name, algorithm, values):
    """Run a job to its end, check that it equals one made in one go, and return its log."""
    log = Recorder()
    run(algorithm, log, **values, OUTPUT=f"{name}.vrt")
    whole = run(algorithm, **values | {"FORMAT": 0}, OUTPUT=...)["OUTPUT"]
    assert np.array_equal(read(f"{name}.vrt").pixels, read(whole).pixels)
    assert {path.suffix for path in folder_of(name).iterdir()} == {".tif"}
    return "\n".join(log.infos)


def finish_along_saved_seams(run, name):
    """Like `finish`, but a later release may find other seams than those that it resumes with."""
    algorithm, values = INTERRUPTED[name]
    log = Recorder()
    run(algorithm, log, **values, OUTPUT=f"{name}.vrt", REGIONS="kept.gpkg")
    same = {"INPUT", "BALANCE", "REFERENCE", "BLEND_WIDTH", "MASKS", "MASK_VALUES", "MASK_BUFFER"}
    blend = {"mosaic": "multibandblend", "seam2d": "linearblend"}[algorithm]
    whole = run(
        blend, **{k: values[k] for k in same & set(values)}, REGIONS="kept.gpkg", OUTPUT=...
    )
    assert np.array_equal(read(f"{name}.vrt").pixels, read(whole["OUTPUT"]).pixels)
    return "\n".join(log.infos)


@pytest.mark.parametrize("name", INTERRUPTED)
def test_a_released_run_is_resumed(run, name):
    tile = folder_of(name) / "r0_c0.tif"
    os.utime(tile, (SECONDS, SECONDS))
    stored = read(tile).pixels
    if (tile.parent / "partition.npz").exists():
        log = finish_along_saved_seams(run, name)
        assert "Resuming with the seams" in log
    else:
        log = finish(run, name, *INTERRUPTED[name])
    assert "afresh" not in log
    # The tile is kept for as long as releases paint it alike.
    tile = folder_of(name) / "r0_c0.tif"
    is_alike = np.array_equal(read(tile).pixels, stored)
    assert (tile.stat().st_mtime == SECONDS) == is_alike
    assert ("1 of 3 tiles are already done" if is_alike else "painted again") in log


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("plain", {"BLEND_WIDTH": 63}),
        ("plain", {"REGISTER": 1}),
        ("plain", {"INPUT": STRIP[:2]}),
        ("tuned", {"THRESHOLD_DIVISOR": 41}),
        ("tuned", {"MASK_VALUES": "1, 3-5"}),
        ("plain", "strip2.tif"),
        ("tuned", "strip0_cloud.tif"),
    ],
    ids=str,
)
def test_a_released_run_of_another_job_is_not_resumed(run, name, change):
    algorithm, values = INTERRUPTED[name]
    if isinstance(change, str):
        os.utime(change, (SECONDS, SECONDS + 1))
        change = {}
    old = folder_of(name)
    log = finish(run, name, algorithm, values | change)
    assert f"Starting afresh: the interrupted run in {old.name}" in log
    assert "Resuming" not in log


def test_keys_never_change(run):
    """A key that changes strands every interrupted run that has it."""
    # These have no CRS, whose spelling would vary with the version of QGIS.
    Path("avoid.csv").write_text(f'WKT,name\n"{box(0, 340, 9, 350)}",house\n')
    Path("ties.csv").write_text(f'WKT,fom\n"{box(0, 360, 30, 370).centroid}",50\n')
    layers = "fomseam", TILED | {"AVOID": "avoid.csv", "TIEPOINTS": "ties.csv"}
    # QGIS keeps a cancelled run's REFERENCE open, and later writes statistics to the wrong folder.
    tuned = "seam2d", INTERRUPTED["tuned"][1] | {"REFERENCE": None}
    keys = []
    for name, job in {"a": INTERRUPTED["plain"], "b": tuned, "c": layers}.items():
        interrupt(run, name, *job)
        keys.append(folder_of(name).name.rpartition("_")[2])
    assert keys == ["c8f744d3f9b17c1f", "c8f744d35b18f0c6", "c8f744d36db9b97c"]


@pytest.mark.parametrize("change", ["scenes", "settings"])
def test_the_log_says_why_a_job_starts_afresh(run, change):
    def values(top):
        return TILED | {"AVOID": save_polygons("avoid.gpkg", [box(top, 340, 9, 350)])}

    interrupt(run, "new", "voronoiseam", values(0))
    if change == "scenes":
        if gdal_calls.VERSION < (3, 5):
            pytest.skip("this GDAL ignores a sidecar's no-data value if the file has one")
        # The scene's own file stays as it is.
        sidecar = '<PAMRasterBand band="1"><NoDataValue>96</NoDataValue></PAMRasterBand>'
        Path(f"{STRIP[2]}.aux.xml").write_text(f"<PAMDataset>{sidecar}</PAMDataset>")
    log = finish(run, "new", "voronoiseam", values(change == "settings"))
    assert f"had other {change}" in log
    assert "Resuming" not in log


@pytest.mark.parametrize(
    ("algorithm", "values"),
    [("mosaic", TILED | {"REGISTER": 1}), ("fomseam", TILED), ("stitch", {"INPUT": PAIR})],
)
def test_runs_that_move_their_scenes_resume(run, algorithm, values):
    interrupt(run, "new", algorithm, values)
    assert "tiles are already done" in finish(run, "new", algorithm, values)


@pytest.mark.parametrize("fault", ["pixel", "header", "cut short"])
def test_tiles_that_are_not_as_painted_now_are_painted_again(run, fault):
    interrupt(run, "new", "voronoiseam", TILED)
    tile = folder_of("new") / "r0_c0.tif"
    if fault == "cut short":
        tile.write_bytes(tile.read_bytes()[:-2000])
    else:
        file = gdal.Open(str(tile), gdal.GA_Update)
        if fault == "pixel":
            file.GetRasterBand(1).WriteArray(np.ones((1, 1)), 500, 30)
        else:
            file.GetRasterBand(1).SetScale(2)
        del file
    assert "painted again" in finish(run, "new", "voronoiseam", TILED)


@pytest.mark.parametrize("scene", range(3))
def test_the_sample_of_a_large_tile_covers_every_scene(run, tmp_path, scene):
    boxes = [(0, 1300 * k, 20, 1300 * k + 1500) for k in range(3)]
    values = {"INPUT": cut(tmp_path, picture(20, 4100, 1), boxes, lambda k, p: p + 9 * k)}
    interrupt(run, "new", "voronoiseam", values)
    tile = gdal.Open(str(folder_of("new") / "r0_c0.tif"), gdal.GA_Update)
    left = 1300 * scene + 250
    tile.GetRasterBand(1).WriteArray(tile.ReadAsArray(left, 0, 1000, 20) + 1, left)
    del tile
    assert "painted again" in finish(run, "new", "voronoiseam", values)


def test_every_block_is_compared_if_the_earlier_seams_are_unknown(run, tmp_path):
    boxes = [(0, 0, 20, 2100), (0, 2000, 20, 4100)]
    values = {"INPUT": cut(tmp_path, picture(20, 4100, 1), boxes)}
    interrupt(run, "new", "voronoiseam", values)
    (folder_of("new") / "painted_along.npz").unlink()
    tile = gdal.Open(str(folder_of("new") / "r0_c0.tif"), gdal.GA_Update)
    tile.GetRasterBand(1).WriteArray(np.ones((1, 1)), 3300)
    del tile
    assert "painted again" in finish(run, "new", "voronoiseam", values)


@pytest.mark.parametrize(
    ("window", "label"),
    [
        (None, 0),
        (Window(5, 5, 6, 6), 0),
        (Window(5, 5, 6, 6), 2),
        (Window(5, 5, 6, 6), 9),
        (Window(600, 5, 601, 6), 1),
    ],
    ids=["true", "gap", "no data there", "no such scene", "beyond the scenes"],
)
def test_saved_seams_are_taken_only_if_they_are_a_true_partition(tmp_path, window, label):
    partition = TileMap.load(folder_of("plain") / "partition.npz")
    if window:
        partition.write(window, np.full(window.shape, label))
    store, log = TileStore(tmp_path / "new.vrt", "0" * 16), Recorder()
    store.save_partition(partition)
    with open_job(log, 1) as job:
        saved = store.saved_partition(problem_of(STRIP, job).block, job)
    assert (saved is None) == bool(window) == any("no longer fit" in line for line in log.infos)


def test_seams_that_no_longer_fit_are_found_again(run):
    saved = folder_of("plain") / "partition.npz"
    partition = TileMap.load(saved)
    partition.write(Window(5, 900, 6, 901), np.ones((1, 1)))
    partition.save(saved)
    log = finish(run, "plain", *INTERRUPTED["plain"])
    assert "no longer fit" in log
    assert "Resuming with the seams" not in log
