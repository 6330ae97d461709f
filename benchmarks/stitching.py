"""Accuracy and speed of stitch, register and flightcoverage, with OpenCV as matcher and peer.

python benchmarks/stitching.py [flight speed register pairs facade wall strip gap]
"""

from __future__ import annotations

import itertools
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import shapely
from osgeo import gdal
from process import measure
from reference import ROOT, folder_of, scenes_of, tool
from speed import Figures, fastest

sys.path.insert(0, str(ROOT / "tests"))

import headless

processing = headless.start_processing()

import photos  # noqa: E402
import support  # noqa: E402
from qgis.core import QgsProcessingException  # noqa: E402

FRAMES = sorted(map(str, folder_of("brighton_frames").glob("*.JPG")))
Described = tuple[np.ndarray, np.ndarray]
#: The peer. Its arguments are the output and the photos, and it prints the seconds of its work.
OPENCV = """
import sys, time, cv2
start = time.perf_counter()
status, mosaic = cv2.Stitcher_create(cv2.Stitcher_SCANS).stitch(list(map(cv2.imread, sys.argv[2:])))
if status or not cv2.imwrite(sys.argv[1], mosaic):
    sys.exit(f"OpenCV made no mosaic (status {status})")
print(time.perf_counter() - start)
"""


def stitch(paths: list[str], folder: Path, **values: Any) -> dict[str, Any]:
    outputs = {"OUTPUT": str(folder / "mosaic.tif"), "TRANSFORMS": str(folder / "frames.json")}
    return processing.run("seamweave:stitch", {"INPUT": paths, **outputs, **values})


def sift(path: str, on_map: bool = False) -> Described:
    raster = gdal.Open(path)
    mask = cv2.erode(raster.GetRasterBand(1).GetMaskBand().ReadAsArray(), np.ones((15, 15)))
    grey = raster.ReadAsArray().mean(0).astype(np.uint8)
    found, descriptors = cv2.SIFT_create(5000).detectAndCompute(grey, mask)
    points = np.array([point.pt for point in found]) + 0.25
    if on_map:
        x, size, _, y, _, down = raster.GetGeoTransform()
        points = points * (size, down) + (x, y)
    return points, descriptors


def matched(first: Described, second: Described) -> tuple[np.ndarray, np.ndarray]:
    """Mutual nearest descriptors that pass Lowe's ratio test at 0.75."""
    a, b = (rows / np.linalg.norm(rows, axis=1, keepdims=True) for _, rows in (first, second))
    alike, own = a @ b.T, np.arange(len(a))
    best = alike.argmax(1)
    nearest = alike[own, best]
    mutual = alike.max(0)[best] == nearest
    alike[own, best] = -1
    kept = mutual & (1 - nearest < 0.75**2 * (1 - alike.max(1)))
    return first[0][kept], second[0][best[kept]]


def inliers(a: np.ndarray, b: np.ndarray, pixels: float) -> np.ndarray:
    if len(a) < 20:
        return np.zeros(len(a), bool)
    kept = cv2.findHomography(a - a.mean(0), b - b.mean(0), cv2.RANSAC, pixels)[1].ravel() > 0
    return kept & (kept.sum() >= 20)


def flight(folder: Path) -> None:
    described = {Path(path).name: sift(path) for path in FRAMES}
    ties = {}
    for a, b in itertools.combinations(described, 2):
        ours, theirs = matched(described[a], described[b])
        kept = inliers(ours, theirs, 3)
        ties[a, b] = ours[kept], theirs[kept]
    # Other names and no tags, so that nothing tells the order.
    names = dict(zip(described, (f"{k:02}.png" for k in np.random.default_rng(1).permutation(18))))
    for path in FRAMES:
        cv2.imwrite(str(folder / names[Path(path).name]), cv2.imread(path))
    cases = {
        "shuffled, no GPS": ([str(folder / name) for name in sorted(names.values())], names),
        "GPS": (FRAMES, {name: name for name in names}),
    }
    for case, (paths, name) in cases.items():
        made = stitch(paths, folder)
        frames, _ = photos.transforms(made)
        gaps = [
            photos.through(frames[name[a]], ours) - photos.through(frames[name[b]], theirs)
            for (a, b), (ours, theirs) in ties.items()
        ]
        apart = np.hypot(*np.concatenate(gaps).T)
        print(
            f"flight, {case}: {len(frames)} placed; median residual of {len(apart)} SIFT ties "
            f"{np.median(apart):.2f} px before the TIN"
        )
    x, size, _, y, _, down = gdal.Open(made["OUTPUT"]).GetGeoTransform()
    offsets = []
    for (own, features), ortho in zip(described.items(), scenes_of("brighton_orthos")):
        ours, theirs = matched(features, sift(ortho, on_map=True))
        kept = inliers(ours, theirs, 1)
        offsets.append(
            photos.through(frames[own], ours[kept]) * (size, down) + (x, y) - theirs[kept]
        )
    metres = np.hypot(*np.concatenate(offsets).T)
    print(
        f"flight, GPS: from the orthophotos, median {np.median(metres):.2f} m, 95th percentile "
        f"{np.quantile(metres, 0.95):.2f} m, most {metres.max():.2f} m"
    )


def speed(folder: Path) -> None:
    """Whole processes, with overviews off as in OpenCV, and beside them the calls alone."""

    def opencv() -> Figures:
        command = [sys.executable, "-c", OPENCV, str(folder / "opencv.tif"), *FRAMES]
        start = time.perf_counter()
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        return {"seconds": round(time.perf_counter() - start, 2), "run_seconds": float(printed)}

    def ours(preview: bool) -> Figures:
        return measure(
            "stitch", {"INPUT": FRAMES, "OVERVIEWS": False, "PREVIEW": preview}, ["OUTPUT"]
        )

    contenders = {"preview": partial(ours, True), "full": partial(ours, False)}
    # Fills the kernel cache.
    for contender in contenders.values():
        contender()
    peer, *quickest = fastest(opencv, *contenders.values())
    print(f"speed, OpenCV SCANS: {peer['seconds']:.1f} s, the quickest of {peer['all_seconds']}")
    for case, run in zip(contenders, quickest):
        whole, call = (run[name] / peer[name] for name in ("seconds", "run_seconds"))
        print(
            f"speed, {case}: {run['seconds']:.1f} s, the quickest of {run['all_seconds']}: "
            f"{whole:.2f} x ({call:.2f} x without starting up)"
        )


def register(folder: Path) -> None:
    def distances(paths: list[str]) -> str:
        described, every, planar = [sift(path, on_map=True) for path in paths], [], []
        for first, second in itertools.combinations(described, 2):
            ours, theirs = matched(first, second)
            apart = np.hypot(*(ours - theirs).T) / 0.08
            if (kept := inliers(ours, theirs, 3 * 0.08)).any():
                every += apart[apart < 100].tolist()
                planar += apart[kept].tolist()
        return f"{np.median(every):.2f} px ({np.median(planar):.2f} px for RANSAC inliers)"

    scenes = scenes_of("brighton_gps_only")
    print(f"register, before: median distance of SIFT matches {distances(scenes)}")
    turned = sorted(map(str, folder_of("brighton_gps_only").glob("*/*.tif")))
    cases = [
        (name, model, scenes) for model, name in enumerate(("shift", "affine", "projective", "TIN"))
    ]
    for name, model, paths in (*cases, ("TIN, with the turned strip", 3, scenes + turned)):
        values = {"INPUT": paths, "MODEL": model, "OUTPUT_FOLDER": str(folder / "aligned")}
        print(
            f"register, {name}: {distances(processing.run('seamweave:register', values)['LAYERS'])}"
        )


def pair_error(folder: Path, pixels: list[np.ndarray], truth: list[np.ndarray]) -> float:
    """Of the second photo's corners, in the first's pixels. Infinite if they are not joined."""
    paths = [photos.save_photo(folder / f"{k}.jpg", one) for k, one in enumerate(pixels)]
    try:
        frames, _ = photos.transforms(stitch(paths, folder, SEAM_METHOD=1, BLEND_WIDTH=0))
    except QgsProcessingException:
        return np.inf
    size = pixels[1].shape[:0:-1]
    return photos.corner_error((frames["1.jpg"], frames["0.jpg"]), truth[::-1], size)


def pairs(folder: Path) -> None:
    size, random, errors = (640, 480), np.random.default_rng(0), []
    changes = itertools.product((1, 2, 3), (0, 30, 40))
    for k, (zoom, tilt) in enumerate(list(changes) * 4):
        ground = gdal.Open(FRAMES[k % 18]).ReadAsArray()
        # Every other case has a fifth of the contrast, as a bare field has.
        ground = ground / 5 + 100 if k % 2 else ground
        turn, towards = random.uniform(0, 360, 2)
        x, y = (1000, 560) + random.uniform(-1, 1, 2) * (250, 60)
        truth = [
            photos.camera(1000, 560, 0, 1.5, size=size),
            photos.camera(x, y, turn, 1.2 / zoom if zoom > 1 else 1.1, tilt, towards, size),
        ]
        exposure = random.uniform((0.5, 0.7), (1.3, 1.4))
        pixels = [
            photos.shoot(ground, truth[0], size),
            photos.shoot(ground, truth[1], size, *exposure),
        ]
        errors.append(pair_error(folder, pixels, truth))
    print(
        f"pairs: {len(errors)} corner errors, median {np.median(errors):.2f} px, "
        f"most {max(errors):.2f} px"
    )
    # The Oxford Graffiti pair comes with OpenCV's samples.
    samples = Path(os.environ.get("OPENCV_SAMPLES", "/usr/share/doc/opencv-doc/examples/data"))
    if (samples / "H1to3p.xml").exists():
        storage = cv2.FileStorage(str(samples / "H1to3p.xml"), cv2.FILE_STORAGE_READ)
        centres = np.array([[1, 0, -0.5], [0, 1, -0.5], [0, 0, 1]])
        truth = [centres, storage.getFirstTopLevelNode().mat() @ centres]
        pixels = [gdal.Open(str(samples / f"graf{k}.png")).ReadAsArray() for k in (3, 1)]
        print(f"pairs, Graffiti 1 to 3: corner error {pair_error(folder, pixels, truth):.2f} px")


def facade(folder: Path) -> None:
    size = (640, 480)
    for marks in (0, 3, 10, 40):
        errors = []
        for seed in range(8):
            random, wall = np.random.default_rng(seed), photos.facade(800, 1400, marks, seed)
            low, high = (-30, -4, 0.9, 0, 0), (30, 4, 1.1, 15 * (seed % 2), 360)
            truth = [
                photos.camera(x, 400 + lift, *rest, size=size)
                for x in (500, random.uniform(650, 850))
                for lift, *rest in [random.uniform(low, high)]
            ]
            pixels = [photos.shoot(wall, m, size, noise=2, seed=k) for k, m in enumerate(truth)]
            errors.append(pair_error(folder, pixels, truth))
        right, refused = (np.array(errors) < 3).sum(), np.isinf(errors).sum()
        print(
            f"facade, {marks} marks: {right} right, {refused} refused, {8 - right - refused} wrong"
        )


def wall(folder: Path) -> None:
    """`tiepoints` on identical windows with one sign. A pair is wrong if any point is 2 px off."""
    worst = []
    for seed in range(72):
        (shift,) = tool("facade.py", folder, seed)
        values = {"INPUT": [str(folder / name) for name in ("a.png", "b.png")]}
        made = processing.run("seamweave:tiepoints", values | {"OUTPUT": str(folder / "ties.gpkg")})
        if rows := support.features(made["OUTPUT"]):
            x1, y1, x2, y2 = (np.array([row[k] for row in rows]) for k in ("x1", "y1", "x2", "y2"))
            # The second photo is also turned by 0.01 about (200, 260).
            gaps = x2 + shift - 0.01 * (y2 - 260) - x1, y2 + 0.01 * (x2 - 200) - y1
            worst.append(np.hypot(*gaps).max())
    wrong = sum(error >= 2 for error in worst)
    print(f"wall: {len(worst) - wrong} right, {72 - len(worst)} refused, {wrong} wrong")


def strip(folder: Path) -> None:
    size = (480, 360)
    # Real photos of land, side by side. The mirror images match nothing in the others.
    shots = [gdal.Open(FRAMES[k]).ReadAsArray() for k in (0, 17)]
    ground = np.concatenate([*shots, *(shot[:, ::-1] for shot in shots)], 2)
    for tilt in (0, 3, 8):
        random = np.random.default_rng(tilt)
        low, high = (540, -5, 0.98, 0, 0), (580, 5, 1.02, tilt, 360)
        truth = [photos.camera(400 + 230 * k, *random.uniform(low, high), size) for k in range(30)]
        paths = photos.fly(folder, ground, truth, size=size)
        frames, _ = photos.transforms(stitch(paths, folder))
        scales = np.array(
            [
                photos.scale_of(frames[Path(p).name], size) / photos.scale_of(m, size)
                for p, m in zip(paths, truth)
            ]
        )
        first, last = 100 * (scales[[0, -1]] / scales[15] - 1)
        print(
            f"strip, tilts to {tilt} degrees: the ends' scale is off by {first:+.2f}%, {last:+.2f}%"
        )


def gap(folder: Path) -> None:
    def check(paths: list[str]) -> dict[str, list[dict[str, Any]]]:
        files = {name: str(folder / f"{name}.gpkg") for name in ("FOOTPRINTS", "GAPS", "RETAKES")}
        processing.run("seamweave:flightcoverage", {"INPUT": paths, **files})
        return {name: support.features(path) for name, path in files.items()}

    for kind, paths in (("photos", FRAMES), ("scenes", scenes_of("brighton_orthos"))):
        whole, holed = check(paths), check(paths[:1] + paths[5:])
        shapes = {row["source"]: row["geometry"] for row in whole["FOOTPRINTS"]}
        kept = shapely.union_all([shapes[path] for path in paths[:1] + paths[5:]])
        lost = shapely.union_all(list(shapes.values())).difference(kept)
        found = shapely.union_all([row["geometry"] for row in holed["GAPS"]])
        print(
            f"gap, {kind}: {len(whole['GAPS'])} gaps in the whole flight; without 4 frames, "
            f"{lost.area:.0f} m2 is lost and {found.area:.0f} m2 reported, "
            f"{found.intersection(lost).area:.0f} m2 in common"
        )


if __name__ == "__main__":
    every = (flight, speed, register, pairs, facade, wall, strip, gap)
    for part in every:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
