"""Photos of a flat picture under known transforms, made without the code under test."""

import json
from pathlib import Path

import numpy as np
from osgeo import gdal, gdal_array, osr
from scipy import ndimage
from support import NORTH, WEST, crs

SIZE = (320, 240)


def through(matrix, points):
    mapped = np.c_[points, np.ones(len(points))] @ np.transpose(matrix)
    return mapped[:, :2] / mapped[:, 2:]


def camera(x, y, turn=0.0, scale=1.0, tilt=0.0, towards=0.0, size=SIZE):
    """From a photo's pixels to the ground's, for a camera aimed at (x, y). Angles in degrees."""

    def rotation(degrees):
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])

    cos, sin = np.cos(np.radians(tilt)), np.sin(np.radians(tilt))
    slant = rotation(towards) @ [[1, 0, 0], [0, cos, 0], [sin / size[0], 0, cos]]
    centred = [[1, 0, -size[0] / 2], [0, 1, -size[1] / 2], [0, 0, 1]]
    placed = [[scale, 0, x], [0, scale, y], [0, 0, 1]]
    return placed @ rotation(turn) @ slant @ rotation(-towards) @ centred


def shoot(ground, matrix, size=SIZE, gain=1.0, gamma=1.0, noise=1.0, seed=0):
    """Bytes of (bands, rows, columns). Each pixel is the mean of four samples."""
    width, height = size
    centres = np.indices((2 * height, 2 * width))[::-1].reshape(2, -1).T / 2 + 0.25
    at = through(matrix, centres).T[::-1] - 0.5
    fine = [ndimage.map_coordinates(plane, at, np.float32, order=1) for plane in ground]
    values = np.reshape(fine, (-1, height, 2, width, 2)).mean((2, 4))
    values = 255 * gain * (values / 255) ** gamma
    values += np.random.default_rng(seed).normal(0, noise, values.shape)
    return values.round().clip(0, 255).astype(np.uint8)


def save_photo(path, pixels, place=None, **tags):
    """A JPEG, or a PNG by the name. `place` is metres east and south of the tests' origin."""
    tags = {f"EXIF_{name}": str(value) for name, value in tags.items()}
    if place is not None:
        to_degrees = osr.CoordinateTransformation(crs(32631), crs(4326))
        angles = to_degrees.TransformPoint(WEST + place[0], NORTH - place[1])
        for name, angle, side in zip(("Longitude", "Latitude"), angles, "EN"):
            minutes, seconds = divmod(angle * 3600, 60)
            tags[f"EXIF_GPS{name}"] = f"({minutes // 60}) ({minutes % 60}) ({seconds:.4f})"
            tags[f"EXIF_GPS{name}Ref"] = side
    raster = gdal_array.OpenArray(np.ascontiguousarray(pixels))
    raster.SetMetadata(tags)
    driver, options = ("PNG", []) if Path(path).suffix == ".png" else ("JPEG", ["QUALITY=92"])
    gdal.GetDriverByName(driver).CreateCopy(str(path), raster, options=options)
    return str(path)


def fly(folder, ground, cameras, metres=None, size=SIZE):
    """Save a photo for each camera. With `metres` to a ground pixel, they get GPS positions."""
    paths = []
    for k, matrix in enumerate(cameras):
        place = through(matrix, [np.divide(size, 2)])[0] * metres if metres else None
        pixels = shoot(ground, matrix, size, seed=k)
        paths.append(save_photo(Path(folder, f"p{k:02}.jpg"), pixels, place))
    return paths


def transforms(made):
    found = json.loads(Path(made["TRANSFORMS"]).read_text(encoding="utf-8"))
    return {name: np.array(matrix) for name, matrix in found["frames"].items()}, found["left_out"]


def corner_error(found, truth, size=SIZE):
    """The mean miss of a photo's corners in another photo. Both are pairs of (photo, other)."""
    corners = np.multiply([(0, 0), (1, 0), (1, 1), (0, 1)], size)
    ours, theirs = (through(np.linalg.inv(b) @ a, corners) for a, b in (found, truth))
    return float(np.hypot(*(ours - theirs).T).mean())


def scale_of(matrix, size=SIZE):
    middle, across, down = through(matrix, np.add([(0, 0), (1, 0), (0, 1)], np.divide(size, 2)))
    return float(np.sqrt(abs(np.linalg.det([across - middle, down - middle]))))


def facade(height, width, marks=0, seed=0):
    """A wall of identical windows, with this many signs and stains between them."""
    random = np.random.default_rng(seed)
    bay = np.full((80, 64), 170.0)
    bay[14:62, 14:50], bay[17:59, 17:47], bay[62:66, 10:54] = 235, 55, 110
    bay[17:59, 31:33] = bay[30:32, 17:47] = 225
    wall = np.tile(bay, (height // 80 + 1, width // 64 + 1))[:height, :width]
    for _ in range(marks):
        top, left = random.integers(0, (height - 24, width - 24))
        wall[top : top + 24, left : left + 24] = np.kron(
            random.uniform(20, 240, (4, 4)), np.ones((6, 6))
        )
    return ndimage.gaussian_filter(wall, 0.7)[None]
