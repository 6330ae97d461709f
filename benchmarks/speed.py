"""Time and memory, as ratios measured in one run: speed.py [CASE ...]"""

from __future__ import annotations

import json
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from process import TILES, measure
from reference import ROOT, ROUNDS, WORK, folder_of, scenes_of, tool

Figures = dict[str, Any]

PATCH, HUGE = 1000, 20_000
GDAL_COPY = ["TILED=YES", "COMPRESS=DEFLATE", "ZLEVEL=1", "PREDICTOR=2", "BIGTIFF=YES"]
#: The columns and rows of pixels from the first scene of small_1000 to one after its last.
SMALL_BLOCK = 40 * 448, 25 * 448


def mosaic(
    scenes: list[str], environment: dict[str, str] | None = None, runs: int = 1, **values: Any
) -> Figures:
    """The defaults, with overviews off as in the peers."""
    values = {"INPUT": scenes, "OVERVIEWS": False, **values}
    return measure("mosaic", values, ["OUTPUT", "REGIONS", "SEAMLINES"], runs, **environment or {})


def compared(ours: Figures, theirs: Figures, *names: str) -> Figures:
    ratios = {f"{name}_ratio": round(ours[name] / theirs[name], 2) for name in names}
    return {**ratios, "this": ours, "against": theirs}


def fastest(*contenders: Callable[[], Figures]) -> list[Figures]:
    """Each one's quickest run. They take turns, so that a slow spell of the machine hits all."""
    rounds = [[contender() for contender in contenders] for _ in range(ROUNDS)]
    return [
        {**min(runs, key=itemgetter("seconds")), "all_seconds": [run["seconds"] for run in runs]}
        for runs in zip(*rounds)
    ]


def peer(name: str, scenes: str) -> Callable[[], Figures]:
    return lambda: tool("peers.py", folder_of(scenes), name)[0]


def moved(name: str, moves: list[tuple[str, Sequence[float]]]) -> list[str]:
    """A set of copies of scenes, each moved by some (columns, rows). It is made on first use."""
    (WORK / name).mkdir(exist_ok=True)
    paths = [WORK / name / f"{k:05}.tif" for k in range(len(moves))]
    for path, (scene, (across, down)) in zip(paths, moves):
        if not path.exists():
            copy = gdal.Open(shutil.copyfile(scene, f"{path}.part"), gdal.GA_Update)
            west, size, _, north, _, _ = copy.GetGeoTransform()
            copy.SetGeoTransform((west + across * size, size, 0, north - down * size, 0, -size))
            del copy
            os.replace(f"{path}.part", path)
    return list(map(str, paths))


def plain_copy() -> Figures:
    """big beside GDAL's copy of a VRT."""
    ours, theirs = fastest(partial(mosaic, scenes_of("big")), peer("gdal", "big"))
    with tempfile.NamedTemporaryFile(suffix=".tif") as copy:
        gdal.Translate(copy.name, gdal.BuildVRT("", scenes_of("big")), creationOptions=GDAL_COPY)
        theirs["output_mb"] = round(os.path.getsize(copy.name) / 1e6, 1)
    return compared(ours, theirs, "seconds", "peak_mb", "output_mb")


def off_grid() -> Figures:
    """big with each scene shifted by a fraction of a pixel, beside big."""
    scenes = scenes_of("big")
    fractions = np.random.default_rng(0).uniform(0.1, 0.9, (len(scenes), 2)).tolist()
    shifted = moved("big_shifted", list(zip(scenes, fractions)))
    off, on = fastest(partial(mosaic, shifted), partial(mosaic, scenes))
    return compared(off, on, "seconds")


def orfeo() -> Figures:
    """town, with overviews too, beside Orfeo Toolbox."""
    ours, theirs = fastest(partial(mosaic, scenes_of("town"), OVERVIEWS=True), peer("otb", "town"))
    return compared(ours, theirs, "seconds", "peak_mb")


def opencv() -> Figures:
    """How many times as fast as OpenCV's search alone a warm graphcutseam is, reading included."""
    figures = {}
    for name in ("town", "brighton_orthos"):
        theirs = peer("opencv-graphcut", name)()
        values = {"INPUT": scenes_of(name)}
        warm = measure("graphcutseam", values, ["REGIONS", "SEAMLINES"], runs=2)["run_seconds"]
        whole = measure("graphcutseam", values, ["REGIONS", "SEAMLINES"])["seconds"]
        speedups = {
            "warm": round(theirs["seconds"] / warm, 1),
            "whole_process": round(theirs["seconds"] / whole, 1),
        }
        figures[name] = {
            **speedups,
            "run_seconds": warm,
            "process_seconds": whole,
            "against": theirs,
        }
    return figures


def threads() -> Figures:
    """big on one thread beside two. The ceiling is what two separate one-thread jobs gain."""
    jobs = [partial(mosaic, scenes_of("big"), THREADS=count) for count in (1, 2)]

    def side_by_side() -> Figures:
        with ThreadPoolExecutor(2) as pool:
            runs = [pool.submit(jobs[0]) for _ in range(2)]
        return max((run.result() for run in runs), key=itemgetter("seconds"))

    one, two, pair = fastest(*jobs, side_by_side)
    ceiling = round(2 * one["seconds"] / pair["seconds"], 2)
    return {"ceiling": ceiling, **compared(one, two, "seconds", "run_seconds")}


def budget() -> Figures:
    """What a run on big adds to an idle QGIS, with 8 threads asked for."""
    runs = {limit: mosaic(scenes_of("big"), THREADS=8, MEMORY=limit) for limit in (450, 900)}
    return {f"added_under_{limit}": run["peak_mb"] - run["idle_mb"] for limit, run in runs.items()}


def many_scenes() -> Figures:
    """1,000 small scenes beside GDAL's copy of them, and beside 100."""
    jobs = (partial(mosaic, scenes_of(name)) for name in ("small_1000", "small_100"))
    many, few, copy = fastest(*jobs, peer("gdal", "small_1000"))
    return {
        "mb_per_scene": round((many["peak_mb"] - few["peak_mb"]) / 900, 3),
        "beside_gdal": compared(many, copy, "seconds"),
        "beside_100": compared(many, few, "seconds", "run_seconds"),
    }


def ten_thousand() -> Figures:
    """Ten copies of the 1,000 small scenes, side by side as one block."""
    corners = [np.multiply(place, SMALL_BLOCK).tolist() for place in np.ndindex(2, 5)]
    moves = [(scene, corner) for corner in corners for scene in scenes_of("small_1000")]
    return mosaic(moved("small_10000", moves))


def deep_overlap() -> Figures:
    """100 scenes that lie 13 deep on average beside 100 that lie 2 deep."""
    return compared(mosaic(scenes_of("overlap_80")), mosaic(scenes_of("overlap_30")), "run_seconds")


def huge_pair() -> Figures:
    """Two scenes of 20,000 pixels a side, tiled from two views of the same ground."""
    paths = [WORK / "huge" / f"{k}.tif" for k in (0, 1)]
    west, size, _, north, _, _ = gdal.Open(scenes_of("big")[1]).GetGeoTransform()
    corners = (
        west + 100 * size,
        north - 500 * size,
        west + (100 + PATCH) * size,
        north - (500 + PATCH) * size,
    )
    for k, path in enumerate(paths):
        if path.exists():
            continue
        path.parent.mkdir(exist_ok=True)
        patch = gdal.Translate("", scenes_of("big")[k], format="MEM", projWin=corners)
        scene = gdal.GetDriverByName("GTiff").Create(
            f"{path}.part", HUGE, HUGE, 3, options=GDAL_COPY
        )
        scene.SetGeoTransform(
            (west + 14 * k * PATCH * size, size, 0, north - k * PATCH * size, 0, -size)
        )
        scene.SetProjection(patch.GetProjection())
        for top in range(0, HUGE, PATCH):
            for left in range(0, HUGE, PATCH):
                scene.WriteRaster(left, top, PATCH, PATCH, patch.ReadRaster())
        del scene
        os.replace(f"{path}.part", path)
    return mosaic(list(map(str, paths)))


def first_run() -> Figures:
    """town with an empty kernel cache beside a full one."""
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as other:
        cold = mosaic(scenes_of("town"), {"NUMBA_CACHE_DIR": other, "SEAMWEAVE_NUMBA": "1"})
        # This also outlasts the compiler that the first run has left behind.
        _, warm = (mosaic(scenes_of("town"), {"NUMBA_CACHE_DIR": cache}) for _ in range(2))
    return {"extra_seconds": round(cold["seconds"] - warm["seconds"], 1)}


def without_numba() -> Figures:
    """The same job with numba off beside on."""
    figures = {}
    for name in ("town", "brighton_orthos", "big"):
        job = partial(mosaic, scenes_of(name))
        off, on = fastest(partial(job, {"SEAMWEAVE_NUMBA": "0"}), job)
        figures[name] = compared(off, on, "run_seconds")
    return figures


def cluster() -> Figures:
    """big as tiles, on two Dask workers beside two threads. Also the caller's share of the work."""
    from distributed import LocalCluster

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "seamweave").symlink_to(ROOT)
        # The workers inherit this path, and the scheduler runs in this process.
        sys.path.append(folder)
        with LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as local:
            job = partial(mosaic, scenes_of("big"), runs=2, FORMAT=TILES)

            def spent() -> float:
                workers = local.get_client().run(time.process_time)
                return time.process_time() + sum(workers.values())

            def spread() -> Figures:
                before, figures = spent(), job(SCHEDULER=local.scheduler_address)
                # The cluster's time is for both calls, and the caller's for the second.
                share = figures["run_cpu"] / (figures["run_cpu"] + (spent() - before) / 2)
                return {**figures, "caller_share": round(share, 3)}

            on_workers, alone = fastest(spread, job)
    return compared(on_workers, alone, "run_seconds")


CASES: list[Callable[[], Figures]] = [
    plain_copy,
    off_grid,
    orfeo,
    opencv,
    threads,
    budget,
    many_scenes,
    ten_thousand,
    deep_overlap,
    huge_pair,
    first_run,
    without_numba,
    cluster,
]


def main(names: list[str]) -> None:
    gdal.UseExceptions()
    cases = {case.__name__: case for case in CASES}
    if unknown := set(names) - cases.keys():
        sys.exit(f"No such case: {', '.join(unknown)}. Choose from {', '.join(cases)}.")
    # Fills the kernel cache.
    mosaic(scenes_of("town"))
    for name in names or cases:
        print(json.dumps({"case": name, **cases[name]()}), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
