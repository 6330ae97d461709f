"""Tie points and the seam through them: tie_points.py [matches] [distortion] [weights] [memory]

matches     how many points tiepoints finds, and how far they lie from OpenCV's epipolar lines
distortion  the break along fomseam's seam, on real imagery with a known distortion of 3 to 6 px
weights     the scores of fomseam's three weightings, as published
memory      the peak of fomseam's own allocations, as the number of scenes grows

published_seams.py times fomseam beside graphcutseam.
"""

from __future__ import annotations

import functools
import sys
import tempfile
import tracemalloc
from collections import defaultdict
from pathlib import Path

import numpy as np
from osgeo import gdal, ogr
from published_seams import SCENE, SETS, STRIDE, problem_of, processing, show, write_scene
from qgis.core import QgsProcessingFeedback
from reference import folder_of, scenes_of, tool
from scipy import ndimage

from seamweave.core.runtime.job import open_job
from seamweave.core.seams.fom.method import FomSeam

#: Pairs with fewer of OpenCV's own matches have no reliable epipolar geometry.
FEWEST_FEATURES = 25
#: Small enough that bands of coordinates do not disturb the matching.
SCALE = 1e-3
#: Half the largest shift.
RIM = 3


def matches(scratch: Path) -> None:
    photos = sorted(map(str, folder_of("brighton_frames").glob("DJI_003*.JPG")))
    for name, paths in (("brighton_gps_only", scenes_of("brighton_gps_only")), ("photos", photos)):
        for clustering, title in enumerate(("automatic", "three bins", "none")):
            layer, log = str(scratch / f"{name}{clustering}.gpkg"), QgsProcessingFeedback()
            values = {"INPUT": paths, "CLUSTERING": clustering, "OUTPUT": layer}
            processing.run("seamweave:tiepoints", values, feedback=log)
            store, pairs = ogr.Open(layer), defaultdict(list)
            for f in store.GetLayer(0):
                pairs[f["source1"], f["source2"]].append([(f[f"x{k}"], f[f"y{k}"]) for k in (1, 2)])
            off = np.concatenate([off_epipolar(*item) for item in pairs.items()])
            (summary,) = (line for line in log.textLog().splitlines() if "tie points join" in line)
            figures = {"median_px": np.median(off), "percent_over_3px": 100 * np.mean(off > 3)}
            show(set=name, clustering=title, found=summary, checked=len(off), **figures)


@functools.cache
def features_of(path: str) -> tuple[np.ndarray, np.ndarray, tuple[float, ...]]:
    import cv2

    raster = gdal.Open(path)
    grey = raster.ReadAsArray()[:3].mean(0).astype(np.uint8)
    points, descriptors = cv2.SIFT_create(5000).detectAndCompute(grey, None)
    return np.array([point.pt for point in points]) + 0.5, descriptors, raster.GetGeoTransform()


def off_epipolar(paths: tuple[str, str], points: list[list[tuple[float, float]]]) -> np.ndarray:
    """Each point's distance from its epipolar line in the second image, in pixels."""
    import cv2

    (ours, described, first), (theirs, others, second) = map(features_of, paths)
    nearest = cv2.BFMatcher().knnMatch(described, others, 2)
    a, b = np.array(
        [(m.queryIdx, m.trainIdx) for m, n in nearest if m.distance < 0.75 * n.distance]
    ).T
    fundamental, obeying = cv2.findFundamentalMat(ours[a], theirs[b], cv2.USAC_MAGSAC, 1.0, 0.999)
    if obeying is None or obeying.sum() < FEWEST_FEATURES:
        return np.zeros(0)
    here, there = (
        np.c_[(places - (t[0], t[3])) / (t[1], t[5]), np.ones(len(places))]
        for places, t in zip(np.swapaxes(points, 0, 1), (first, second))
    )
    lines = here @ fundamental.T
    return abs((lines * there).sum(1)) / np.hypot(*lines[:, :2].T)


def distortion(scratch: Path) -> None:
    """Two extra bands carry each pixel's true place, so the mosaic itself shows every break."""
    photo = str(folder_of("brighton_frames") / "DJI_0033.JPG")
    for name, source in (("town", scenes_of("town")[4]), ("brighton", photo)):
        raster = gdal.Open(source)
        ground = raster.ReadAsArray()[:3, 100:1000, 300:1300].mean(0)
        rows, cols = true = np.indices(ground.shape)
        length = 4.5 + 1.5 * np.sin(rows / 60 + cols / 90)
        angle = 2 + 0.6 * np.cos(rows / 80 - cols / 110)
        moved = true + length * np.array([np.sin(angle), np.cos(angle)])
        paths, scenes = [str(scratch / f"{name}{k}.tif") for k in (0, 1)], []
        for k, (path, places) in enumerate(zip(paths, (true, moved))):
            seen = ndimage.map_coordinates(ground, places, mode="mirror")
            seen += np.random.default_rng(k).normal(0, 2, seen.shape)
            scenes.append(np.array([seen, *(SCALE * places)], "f"))
            file = gdal.GetDriverByName("GTiff").Create(path, 650, 900, 3, gdal.GDT_Float32)
            file.SetGeoTransform((350 * k, 1, 0, 0, 0, -1))
            file.WriteRaster(0, 0, 650, 900, scenes[k][..., 350 * k : 350 * k + 650].tobytes())
            file = None
        for margin, weighting in ((0, 0), (64, 0), (64, 1), (64, 2)):
            outputs = {key: str(scratch / f"{key}.tif") for key in ("OUTPUT", "SOURCE_MAP")}
            values = {"BALANCE": 1, "BLEND_WIDTH": 0, "RADIOMETRIC": False, "WEIGHTING": weighting}
            processing.run(
                "seamweave:fomseam", {"INPUT": paths, "MARGIN": margin} | values | outputs
            )
            mosaic, labels = (gdal.Open(path).ReadAsArray() for path in outputs.values())
            # At the mosaic's rim, one scene lacks the ground that it should move in.
            error, inner = (mosaic[1:] / SCALE - true)[:, RIM:-RIM], labels[RIM:-RIM]
            breaks = np.concatenate(
                [np.hypot(*np.diff(error, axis=k))[np.diff(inner, axis=k) != 0] for k in (-1, -2)]
            )
            depth = sum(ndimage.distance_transform_edt(labels == k) for k in (1, 2)) - 0.5
            changed = (mosaic != np.where(labels == 1, *scenes)).any(0)
            show(
                set=name,
                margin=margin,
                weighting=weighting,
                median_px=np.median(breaks),
                worst_px=breaks.max(),
                percent_within_1px=100 * np.mean(breaks <= 1),
                farthest_change_px=depth[changed].max(initial=0),
            )


def weights(scratch: Path) -> None:
    for name in SETS:
        for weighting in range(3):
            regions = str(scratch / f"{name}{weighting}.gpkg")
            values = {"INPUT": scenes_of(name), "WEIGHTING": weighting, "REGIONS": regions}
            published = {"AS_PUBLISHED": True, "MOVE_JUNCTIONS": False}
            processing.run("seamweave:fomseam", values | published)
            (score,) = tool("judge.py", folder_of(name), "--regions", regions)
            show(set=name, weighting=weighting, **score)


def memory(_: Path) -> None:
    noise = np.random.default_rng(0).normal(size=(3, STRIDE, STRIDE))
    ground = 128 + 300 * ndimage.gaussian_filter(noise, (0, 3, 3), mode="wrap")
    ground = np.tile(ground, (1, 2, 2))[:, :SCENE, :SCENE]
    for side in (2, 3, 5, 8):
        with open_job(threads=1) as job:
            scenes = [write_scene(job.scratch, ground, *at) for at in np.ndindex(side, side)]
            problem = problem_of(scenes, job)
            tracemalloc.start()
            seams = FomSeam().find(problem, job)
            if seams.mend:
                seams.mend(problem.block, {}, job)
            kept, peak = np.divide(tracemalloc.get_traced_memory(), 1e6)
            tracemalloc.stop()
            # The first run also loads the compiled kernels.
            if side > 2:
                show(scenes=side**2, passes=len(seams.records), peak_mb=peak, result_mb=kept)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (matches, distortion, weights, memory)}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[part](Path(folder))
