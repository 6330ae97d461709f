"""A small made-up village, photographed from four places, for the demo, the docs and the tests.

Houses and trees lean away from each camera, cars move between shots, and exposure differs.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from headless import import_plugin
from osgeo import gdal, osr
from scipy import ndimage
from shapely import affinity

import_plugin()
from seamweave.core.runtime import shapely2 as shapely  # noqa: E402

WEST, NORTH, PIXEL, EPSG = 400_000.0, 5_600_000.0, 0.2, 32633
SCENE, STRIDE, PLOT = 560, 360, 76
SIDE = SCENE + STRIDE + 24
ROOFS = [(176, 78, 58), (150, 66, 54), (96, 100, 112), (205, 198, 186), (186, 120, 74)]
#: Each scene's corner (column, row), gain per band, and haze.
CAMERAS = {
    "north_west": ((0, 10), (1.14, 1.10, 1.02), 4),
    "north_east": ((STRIDE + 8, 0), (0.84, 0.86, 0.92), -4),
    "south_west": ((14, STRIDE + 24), (0.90, 0.92, 0.88), 12),
    "south_east": ((STRIDE + 24, STRIDE + 12), (1.06, 1.08, 1.14), -6),
}


@dataclass(frozen=True)
class Standing:
    """A house or a tree, in pixels of the whole village."""

    base: shapely.Polygon
    height: float
    colour: tuple[int, int, int]
    is_house: bool

    def top(self, camera: np.ndarray, share: float = 1.0) -> shapely.Polygon:
        lean = (shapely.get_coordinates(self.base.centroid)[0] - camera) * self.height * share
        return affinity.translate(self.base, *lean)

    def silhouette(self, camera: np.ndarray) -> shapely.Polygon:
        return (self.base | self.top(camera)).convex_hull


def lanes() -> list[shapely.LineString]:
    along = np.linspace(-20, SIDE + 20, 60)
    return [
        shapely.LineString(np.c_[along, 250 + 0.35 * along + 45 * np.sin(along / 130)]),
        shapely.LineString(np.c_[620 - 0.3 * along + 40 * np.cos(along / 150), along]),
    ]


def standing() -> list[Standing]:
    rng = np.random.default_rng(7)
    things = []
    for plot in np.ndindex(SIDE // PLOT + 1, SIDE // PLOT + 1):
        centre = shapely.Point((np.array(plot) + 0.5) * PLOT + rng.uniform(-7, 7, 2))
        if min(centre.distance(lane) for lane in lanes()) < 42:
            continue
        if rng.random() < 0.7:
            (x, y), (a, b) = (centre.x, centre.y), rng.uniform((17, 12), (24, 16))
            base = affinity.rotate(shapely.box(x - a, y - b, x + a, y + b), rng.uniform(0, 180))
            things.append(Standing(base, rng.uniform(0.025, 0.04), ROOFS[rng.integers(5)], True))
        else:
            things.append(Standing(centre.buffer(rng.uniform(11, 18)), 0.03, (46, 88, 50), False))
    return things


def camera_of(name: str) -> np.ndarray:
    return np.add(CAMERAS[name][0], SCENE / 2)


def photograph(name: str) -> np.ndarray:
    """One scene as (3, rows, columns), with a slanted collar of zeros."""
    (left, top), gain, haze = CAMERAS[name]
    noise = np.random.default_rng(3).normal(size=(3, SIDE, SIDE))
    meadow = 330 * ndimage.gaussian_filter(noise[0], 14) + 26 * ndimage.gaussian_filter(
        noise[1], 1.2
    )
    picture = np.reshape((112, 136, 84), (3, 1, 1)) + meadow
    rng = np.random.default_rng(list(CAMERAS).index(name))
    for lane in lanes():
        _paint(picture, lane.buffer(11), (150, 146, 138))
        for start in rng.uniform(0, lane.length - 20, 5):
            car = shapely.LineString([lane.interpolate(start), lane.interpolate(start + 12)])
            _paint(
                picture, car.parallel_offset(5, "left").buffer(3.5), tuple(rng.integers(20, 235, 3))
            )
    camera = camera_of(name)
    for thing in standing():
        roof = thing.top(camera)
        _paint(
            picture, thing.silhouette(camera), (214, 206, 184) if thing.is_house else (30, 58, 36)
        )
        _paint(picture, roof, thing.colour)
        if thing.is_house:
            a, b, c, d = shapely.get_coordinates(roof)[:4]
            shaded = shapely.Polygon([(a + b) / 2, b, c, (c + d) / 2])
            _paint(picture, shaded, tuple(np.multiply(thing.colour, 0.78)))
    seen = (picture + 3 * noise[2])[:, top : top + SCENE, left : left + SCENE]
    down, across = (np.mgrid[:SCENE, :SCENE] + 0.5) / (SCENE / 2) - 1
    seen = seen * np.reshape(gain, (3, 1, 1)) * (1 - 0.06 * (down**2 + across**2)) + haze
    seen = np.rint(seen + rng.normal(0, 1, seen.shape)).clip(1, 255)
    turn = rng.uniform(-0.03, 0.03)
    inside = (abs(across + turn * down) < 0.97) & (abs(down - turn * across) < 0.97)
    return (seen * inside).astype(np.uint8)


def write_block(folder: Path) -> list[str]:
    """Write the four scenes as GeoTIFFs, and return their paths."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = [str(folder / f"{name}.tif") for name in CAMERAS]
    for path, (name, ((left, top), *_)) in zip(paths, CAMERAS.items()):
        write_scene(path, photograph(name), PIXEL, left, top)
    return paths


def write_scene(path: str, pixels: np.ndarray, size: float, left: int = 0, top: int = 0) -> None:
    """Write (3, rows, columns) of bytes, `left` and `top` pixels from the block's corner."""
    crs, (_, height, width) = osr.SpatialReference(), pixels.shape
    crs.ImportFromEPSG(EPSG)
    raster = gdal.GetDriverByName("GTiff").Create(path, width, height, 3, options=["TILED=YES"])
    raster.SetGeoTransform((WEST + left * size, size, 0, NORTH - top * size, 0, -size))
    raster.SetSpatialRef(crs)
    for band in (1, 2, 3):
        raster.GetRasterBand(band).SetNoDataValue(0)
    raster.WriteRaster(0, 0, width, height, pixels.tobytes())


def _paint(picture: np.ndarray, shape: shapely.Geometry, colour: tuple[float, ...]) -> None:
    left, top, right, bottom = np.clip(np.add(shape.bounds, (0, 0, 1, 1)), 0, SIDE).astype(int)
    rows, cols = np.mgrid[top:bottom, left:right]
    shapely.prepare(shape)
    inside = shapely.contains_xy(shape, cols + 0.5, rows + 0.5)
    picture[:, rows[inside], cols[inside]] = np.reshape(colour, (3, 1))
