"""Accuracy and memory of alignbands.

python benchmarks/bands.py [accuracy memory]

Real Landsat bands are distorted by a known field, and aligned to red. The error is how far each
pixel of a band is taken from where it should be, so it includes the sensor's own misregistration.
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import numpy as np
from osgeo import gdal
from process import measure
from reference import ROOT, scenes_of
from scipy import ndimage

sys.path.insert(0, str(ROOT / "tests"))

import support

from seamweave.core.files.input import Input
from seamweave.core.files.source import read_header
from seamweave.core.register.bands.aligning import BandMatching, align_planes
from seamweave.core.register.bands.planes import split
from seamweave.core.runtime.job import open_job

RED = 3


def distortion(band: int, points: np.ndarray) -> np.ndarray:
    """A shift of 3 to 10 pixels, whose length and direction vary smoothly, and by band."""
    x, y = points.T
    length = 6.5 + 3.5 * np.sin(x / 45 + band) * np.cos(y / 50 + 2 * band)
    angle = band + x / 200 + y / 160
    return length[:, None] * np.c_[np.cos(angle), np.sin(angle)]


def accuracy(folder: Path) -> None:
    for scene in scenes_of("landsat_dates"):
        pixels = support.read(scene).pixels
        shape = pixels.shape[1:]
        points = np.indices(shape)[::-1].reshape(2, -1).T + 0.5
        for band in set(range(len(pixels))) - {RED}:
            at = (points + distortion(band, points) - 0.5).T[::-1]
            pixels[band] = ndimage.map_coordinates(pixels[band], at).reshape(shape)
        source = read_header(Input(support.save(folder / "bent.tif", pixels)))
        with open_job() as job:
            planes = split((source, job.scratch / "band"))
            poses, rows = align_planes(planes, [""] * len(planes), RED, BandMatching(), job)
        errors = {}
        for band, pose in poses.items():
            taken = pose.backward(points)
            inside = ((taken > 0) & (taken < shape[::-1])).all(1)
            errors[band] = np.hypot(*(taken + distortion(band, taken) - points).T)[inside]
        print(Path(scene).stem)
        for band, own in errors.items():
            median, worst = np.quantile(own, (0.5, 0.95))
            print(
                f"  band {band + 1} with {rows[band].matched_with}: median {median:.2f} px, RMS "
                f"{np.sqrt(np.square(own).mean()):.2f}, 95% {worst:.2f}",
                flush=True,
            )


def memory(folder: Path) -> None:
    ground = support.picture(1000, 1000, 1)[0].astype(np.uint16) * 100
    for side in (2000, 8000):
        paths = []
        for band in range(2):
            path = support.save(folder / "tile.tif", np.roll(ground, 3 * band, 1))
            paths.append(str(folder / f"band{band}.tif"))
            gdal.Translate(paths[-1], path, width=side, height=side, resampleAlg="cubic")
        figures = measure("alignbands", {"INPUT": paths, "THREADS": 2}, ["OUTPUT"])
        added = figures["peak_mb"] - figures["idle_mb"]
        print(f"Two bands of {side} px: {added} MB above QGIS's own, {figures['cpu']} s of CPU")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("accuracy", "memory"):
        with tempfile.TemporaryDirectory() as scratch:
            {"accuracy": accuracy, "memory": memory}[name](Path(scratch))
