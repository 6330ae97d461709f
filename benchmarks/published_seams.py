"""The published seam methods: published_seams.py [edges] [speed] [memory]

edges   the sideways edges that each of seam2d's searches leaves, as published
speed   warm time beside graphcutseam's, and whether shuffled inputs give the same regions
memory  the peak of each method's own allocations, as the number of scenes grows
"""

from __future__ import annotations

import json
import random
import sys
import tempfile
import time
import tracemalloc
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, ogr
from reference import ROUNDS, scenes_of
from scipy import ndimage

from headless import start_processing  # isort: skip

processing = start_processing()

from seamweave.core.files.input import Input  # noqa: E402
from seamweave.core.overlap.equaliser import equalise  # noqa: E402
from seamweave.core.overlap.samples import sample_overlaps  # noqa: E402
from seamweave.core.runtime.job import Job, open_job  # noqa: E402
from seamweave.core.scenes.block import open_block  # noqa: E402
from seamweave.core.scenes.reading import Reading  # noqa: E402
from seamweave.core.seams.morphological.method import Morphological  # noqa: E402
from seamweave.core.seams.network import route_network  # noqa: E402
from seamweave.core.seams.partition import Problem, SeamMethod  # noqa: E402
from seamweave.core.seams.seam2d.method import Seam2D, Search  # noqa: E402
from seamweave.core.seams.stretch import Answer, Route, Stretch  # noqa: E402

SETS = ["town", "brighton_orthos", "landsat_pair"]
SEARCHES = {
    "two-dimensional": Seam2D(as_published=True),
    "minimum sum": Seam2D(Search.MINIMUM_SUM, as_published=True),
    "minimum sum, no range limit": Seam2D(
        Search.MINIMUM_SUM, divisor=1e-9, widest=4096, as_published=True
    ),
    "least cost": Seam2D(Search.LEAST_COST, as_published=True),
}
SCENE, STRIDE = 800, 560


@dataclass(frozen=True)
class Measured:
    """Notes a stretch's rows, and the mean difference over the bands on its sideways edges."""

    method: Seam2D

    @property
    def reach(self) -> int:
        return self.method.reach

    def route(self, stretch: Stretch) -> Answer:
        answer, window = self.method.route(stretch), stretch.window
        if not isinstance(answer, Route):
            return answer
        first, second = (stretch.equalised(label, window) for label in stretch.scenes)
        d = np.where(stretch.area, np.abs(first - second).mean(0), np.nan)
        path = np.r_[stretch.coarse[:1], answer.path, stretch.coarse[-1:]] - window[1::-1]
        if answer.path[0, 0] != answer.path[1, 0]:
            d, path = d.T, path[:, ::-1]
        sideways = [
            np.fmax(*d[row - 1 : row + 1, min(a, b) : max(a, b)])
            for (a, row), (b, _) in zip(path, path[1:])
        ]
        return Route(answer.path, (len(answer.path) // 2, np.concatenate(sideways)))


def problem_of(paths: list[str], job: Job) -> Problem:
    block = open_block([Input(path) for path in paths], Reading(), job)
    return Problem(block, equalise(block, sample_overlaps(block, job), job))


def edges() -> None:
    for name in SETS:
        with open_job() as job:
            problem = problem_of(scenes_of(name), job)
            for search, method in SEARCHES.items():
                notes = [r.notes for r in route_network(Measured(method), problem, job).routes]
                rows, d = sum(n[0] for n in notes), np.concatenate([n[1] for n in notes])
                d = d[~np.isnan(d)]
                figures = {"mean": d.mean(), "pixels_a_row": len(d) / rows, "sum": d.sum() / rows}
                show(set=name, search=search, **figures)


def speed() -> None:
    from qgis.core import QgsApplication

    offered = QgsApplication.processingRegistry().providerById("seamweave").algorithms()
    methods = sorted(algorithm.name() for algorithm in offered if algorithm.groupId() == "seams")
    for name in SETS:
        scenes = scenes_of(name)
        shuffled = random.Random(0).sample(scenes, len(scenes))
        orders = [shuffled if shuffled != scenes else scenes[::-1], *[scenes] * ROUNDS]
        # In turns, so that a slow spell of the machine hits all. The first round warms up.
        rounds = [{method: regions_of(method, order) for method in methods} for order in orders]
        best = {method: np.min([one[method][1] for one in rounds[1:]], 0) for method in methods}
        for method, times in best.items():
            ratios = dict(zip(("wall_ratio", "cpu_ratio"), times / best["graphcutseam"]))
            same = rounds[0][method][0] == rounds[1][method][0]
            show(set=name, method=method, seconds=times[0], **ratios, same=same)


def regions_of(method: str, scenes: list[str]) -> tuple[dict[str, bytes], np.ndarray]:
    """Each scene's region, and the wall and processor time taken."""
    with tempfile.TemporaryDirectory() as scratch:
        values = {"INPUT": scenes, "REGIONS": str(Path(scratch, "regions.gpkg"))}
        start = time.perf_counter(), time.process_time()
        processing.run(f"seamweave:{method}", values)
        times = np.subtract((time.perf_counter(), time.process_time()), start)
        store = ogr.Open(values["REGIONS"])
        return {f["source"]: bytes(f.geometry().ExportToWkb()) for f in store.GetLayer(0)}, times


def memory() -> None:
    methods: list[SeamMethod] = [Seam2D(), Morphological()]
    noise = np.random.default_rng(0).normal(size=(3, STRIDE, STRIDE))
    ground = 128 + 300 * ndimage.gaussian_filter(noise, (0, 3, 3), mode="wrap")
    ground = np.tile(ground, (1, 2, 2))[:, :SCENE, :SCENE]
    for side in (3, 6, 12):
        with open_job(threads=1) as job:
            scenes = [write_scene(job.scratch, ground, *at) for at in np.ndindex(side, side)]
            problem = problem_of(scenes, job)
            for method in methods:
                if side == 3:
                    method.find(problem, job)
                tracemalloc.start()
                partition = method.find(problem, job).partition
                kept, peak = np.divide(tracemalloc.get_traced_memory(), 1e6)
                tracemalloc.stop()
                del partition
                show(scenes=side**2, method=type(method).__name__, peak_mb=peak, result_mb=kept)


def write_scene(folder: Path, ground: np.ndarray, row: int, col: int) -> str:
    path = str(folder / f"{row}_{col}.tif")
    pixels = ground + np.random.default_rng([row, col]).integers(-6, 7, ground.shape)
    raster = gdal.GetDriverByName("GTiff").Create(path, SCENE, SCENE, 3)
    raster.SetGeoTransform((500_000 + col * STRIDE, 1, 0, 4_000_000 - row * STRIDE, 0, -1))
    raster.SetProjection("EPSG:32631")
    raster.WriteRaster(0, 0, SCENE, SCENE, pixels.clip(1, 255).astype(np.uint8).tobytes())
    return path


def show(**figures: Any) -> None:
    rounded = {
        k: round(float(v), 2) for k, v in figures.items() if isinstance(v, (float, np.floating))
    }
    print(json.dumps(figures | rounded), flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["edges", "speed", "memory"]:
        {"edges": edges, "speed": speed, "memory": memory}[part]()
