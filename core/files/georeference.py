"""Reading where a file lies on the map: from a geotransform, a world file or control points."""

from __future__ import annotations

import codecs
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ..grid.grid import Grid, outline
from ..grid.window import Window
from .crs import period
from .gdal_calls import failing_as, in_memory, required

#: What GDAL and other programs store for "none".
NO_TRANSFORM = (0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
#: Control points that a geotransform fits this well, in pixels, are replaced by it.
AFFINE = 0.01


@dataclass(frozen=True)
class ControlPoints:
    """Rows of (column, row, x, y), joined by the polynomial that gdalwarp would use."""

    points: tuple[tuple[float, ...], ...]

    def to_map(self, points: np.ndarray) -> np.ndarray:
        return self._transform(points, inverse=False)

    def to_pixels(self, points: np.ndarray) -> np.ndarray:
        return self._transform(points, inverse=True)

    def within(self, window: Window) -> list[Any]:
        """As GDAL's control points, for a raster that holds one window of the file."""
        return [
            gdal.GCP(x, y, 0, col - window.left, row - window.top) for col, row, x, y in self.points
        ]

    def _transform(self, points: np.ndarray, inverse: bool) -> np.ndarray:
        with failing_as("Cannot use the control points", "Georeference the file again."):
            carrier = in_memory((1, 1), 1, np.dtype(np.uint8))
            carrier.SetGCPs(self.within(Window(0, 0, 1, 1)), "")
            transformer = required(gdal.Transformer(carrier, None, ["METHOD=GCP_POLYNOMIAL"]))
            return np.array(transformer.TransformPoints(int(inverse), points.tolist())[0])[:, :2]


def georeference(dataset: Any, path: str) -> tuple[Grid, ControlPoints | None, str]:
    """Return a file's grid, its control points if it needs them, and what is wrong, if anything."""
    stored = dataset.GetGeoTransform(can_return_null=True)
    transform = tuple(stored or NO_TRANSFORM)
    crs, points, fault = dataset.GetProjection(), None, ""
    size = dataset.RasterYSize, dataset.RasterXSize
    world_file = _world_file(dataset, path, placed=transform != NO_TRANSFORM)
    if transform == NO_TRANSFORM and dataset.GetGCPCount():
        crs = dataset.GetGCPProjection() or crs
        transform, points = _fit(dataset.GetGCPs(), crs, Window(0, 0, *size))
        if transform == NO_TRANSFORM:
            fault = f"{path} needs three control points that are not in a line. Add some."
    elif world_file:
        transform = _read_world_file(world_file)
        if transform == NO_TRANSFORM:
            fault = (
                f"The world file {world_file} is not six numbers, one to a line. Correct it, or "
                "georeference the image again."
            )
    elif transform == NO_TRANSFORM and dataset.GetMetadata("RPC"):
        fault = f"{path} has only a sensor model (RPC). Orthorectify it first, with Warp."
    elif (transform == NO_TRANSFORM and not crs) or stored is None:
        fault = (
            f"{path} has {'a CRS but ' if crs else ''}no georeferencing. Georeference it, or join "
            "plain photos with seamweave:stitch."
        )
    grid = Grid(transform, *size, crs)
    if not (np.isfinite(transform).all() and grid.pixel_area > 0):
        fault = f"{path} has a pixel size of zero, or no position. Georeference it again."
    return grid, points, fault


def _fit(gcps: Any, crs: str, frame: Window) -> tuple[tuple[float, ...], ControlPoints | None]:
    rows = np.array([(gcp.GCPPixel, gcp.GCPLine, gcp.GCPX, gcp.GCPY) for gcp in gcps])
    if (turn := period(crs)) and np.ptp(rows[:, 2] % turn) < np.ptp(rows[:, 2]) / 2:
        rows[:, 2] %= turn
    design = np.c_[np.ones(len(rows)), rows[:, :2]]
    solution, _, rank, _ = np.linalg.lstsq(design, rows[:, 2:] - rows[0, 2:], rcond=None)
    solution[0] += rows[0, 2:]
    # Rounding noise must not make a north-up scene look rotated.
    slopes = solution[1:]
    slopes[np.abs(slopes) < 1e-9 * np.abs(slopes).max()] = 0
    grid = Grid(tuple(solution.T.ravel().tolist()), *frame.shape, crs)
    if rank < 3 or not grid.pixel_area > 0:
        return NO_TRANSFORM, None
    if np.abs(grid.to_pixels(rows[:, 2:]) - rows[:, :2]).max() < AFFINE:
        return grid.transform, None
    points, rim = ControlPoints(tuple(map(tuple, rows.tolist()))), outline(frame)
    bent = np.abs(grid.to_pixels(points.to_map(rim)) - rim).max() >= AFFINE
    return grid.transform, points if bent else None


def _world_file(dataset: Any, path: str, placed: bool) -> Path | None:
    """The world file that GDAL used, or else one that it could not read."""
    if not Path(path).suffix:
        return None
    image, kind = Path(path), Path(path).suffix[1:].lower()
    suffixes = (f".{kind[0]}{kind[-1]}w", f".{kind}w", ".wld")
    names = [image.with_suffix(s) for suffix in suffixes for s in (suffix, suffix.upper())]
    # Asking GDAL which files it used is slow, so only ask if there is a world file at all.
    if placed and any(name.is_file() for name in names):
        names = [Path(name) for name in dataset.GetFileList() or []]
    return next((n for n in names if n.suffix.lower() in suffixes and n.is_file()), None)


def _read_world_file(path: Path) -> tuple[float, ...]:
    """Stricter than GDAL, which reads "576,675.8" as 576.675, and also takes what Notepad saves."""
    try:
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if wide else "utf-8-sig", "replace")
        lines = [line.strip() for line in text.splitlines() if line.strip()]
        # A remark may follow a number, but more digits may not: "576 675.8".
        words = [re.split(r"\s+(?=[^\d\s])", line)[0] for line in lines[:6]]
        a, d, b, e, x, y = (float(word.replace(",", ".")) for word in words)
    except (OSError, ValueError):
        return NO_TRANSFORM
    # A world file gives the centre of the first pixel.
    return x - a / 2 - b / 2, a, b, y - d / 2 - e / 2, d, e
