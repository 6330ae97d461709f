"""What a project costs, and what it saves: each update's time as a share of the whole job's.

    python benchmarks/updating.py FOLDER_OF_SCENES

The block "big" is the one that docs/projects.md reports. All runs are in one process, after one
that loads the kernels. Each update's reach is how far from its cause any pixel changed.
"""

from __future__ import annotations

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import reference  # noqa: F401  (it puts scripts/ on the path)
import shapely
from osgeo import gdal

from headless import import_plugin  # isort: skip

import_plugin()

from seamweave import core  # noqa: E402
from seamweave.core.files.layer import read_layer  # noqa: E402
from seamweave.core.files.vector_file import write_records  # noqa: E402
from seamweave.core.pipeline.project import candidates, view  # noqa: E402
from seamweave.core.quality.layers import Region  # noqa: E402

CORRECTION_PIXELS, STRIP = 240, 512


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> np.ndarray:
    """The seconds on the clock, and those of the processors."""
    start = time.perf_counter(), time.process_time()
    work(*arguments, **options)
    return np.subtract((time.perf_counter(), time.process_time()), start)


def reach(before: Path, after: Path, cause: shapely.Geometry) -> float:
    """In pixels. Only the ground that both mosaics span is compared."""
    old, new = gdal.Open(str(before)), gdal.Open(str(after))
    west, size, _, north, _, _ = old.GetGeoTransform()
    left, top = (
        round(abs(new.GetGeoTransform()[k] - at) / size) for k, at in ((0, west), (3, north))
    )
    farthest = 0.0
    for row in range(0, old.RasterYSize, STRIP):
        shape = old.RasterXSize, min(STRIP, old.RasterYSize - row)
        differs = (old.ReadAsArray(0, row, *shape) != new.ReadAsArray(left, top + row, *shape)).any(
            0
        )
        rows, cols = np.nonzero(differs)
        x, y = west + (cols + 0.5) * size, north - (row + rows + 0.5) * size
        outside = ~shapely.contains_xy(cause, x, y)
        distances = shapely.distance(shapely.points(x[outside], y[outside]), cause)
        farthest = max(farthest, distances.max(initial=0) / size)
    return farthest


def footprint(path: Path) -> shapely.Polygon:
    raster = gdal.Open(str(path))
    west, size, _, north, _, _ = raster.GetGeoTransform()
    return shapely.box(
        west, north - size * raster.RasterYSize, west + size * raster.RasterXSize, north
    )


def main(scenes: list[Path], folder: Path) -> None:
    mosaic, project, before = folder / "m.tif", folder / "m.seamweave", folder / "before.tif"
    size = gdal.Open(str(scenes[0])).GetGeoTransform()[1]

    def report(name: str, seconds: np.ndarray, note: str = "") -> None:
        wall, cpu = seconds / whole
        sys.stdout.write(f"{name:22} {seconds[0]:6.2f} s {wall:6.3f} wall {cpu:6.3f} cpu  {note}\n")

    def update(name: str, cause: shapely.Geometry, **change: Any) -> None:
        before.write_bytes(mosaic.read_bytes())
        seconds = timed(core.update_mosaic, project, **change)
        report(name, seconds, f"reach {reach(before, mosaic, cause):.0f} px")

    core.mosaic(scenes, mosaic, project=project)
    whole = timed(core.mosaic, scenes, mosaic)
    report("whole job", whole, f"{whole[1]:.1f} s of the processors")
    seconds = timed(core.mosaic, scenes, mosaic, project=project)
    share = sum(path.stat().st_size for path in project.iterdir()) / mosaic.stat().st_size
    report("with a project", seconds, f"the project is {share:.2%} of the mosaic's size")

    places = read_layer(view(project).layers["places"]).features
    for rank, place in enumerate(places[:3], 1):
        area = place.shape.buffer(CORRECTION_PIXELS / 2 * size, cap_style="square")
        report("candidates", timed(candidates, project, area))
        best = max(candidates(project, area), key=lambda one: (one.share, -one.used))
        rows = [Region(shapely.MultiPolygon([area]), 0, "", best.source, 0)]
        drawn = folder / f"drawn{rank}.gpkg"
        write_records(drawn, str(drawn), Region, rows, view(project).crs)
        update(f"force at place {rank}", area, force=drawn)
    update("undo", area, undo=True)
    update("avoid", area, avoid=drawn)

    for name, scene in (("last", scenes[-1]), ("first", scenes[0]), ("sixth", scenes[5])):
        core.mosaic([path for path in scenes if path != scene], mosaic, project=project)
        update(f"add the {name} scene", footprint(scene), add=scene)


if __name__ == "__main__":
    gdal.UseExceptions()
    with tempfile.TemporaryDirectory() as scratch:
        main(sorted(Path(sys.argv[1]).resolve().glob("*.tif")), Path(scratch))
