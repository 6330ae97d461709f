"""Seeded farmland on several dates, and clouds with soft edges and shadows to put over any ground.

Values are reflectances from 0 to 1, in red, green and blue.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
from sample_block import write_scene
from scipy import ndimage, spatial

CROPS = np.array(
    [
        (0.030, 0.060, 0.030),  # dense crop
        (0.055, 0.085, 0.045),  # young crop
        (0.130, 0.115, 0.065),  # ripe grain
        (0.230, 0.185, 0.135),  # stubble, or dry bare soil
        (0.075, 0.058, 0.042),  # ploughed
    ]
)
FOREST, ROAD = np.array([0.018, 0.035, 0.018]), np.array([0.15, 0.145, 0.13])


def billows(shape: tuple[int, int], size: float, seed: int | list[int]) -> np.ndarray:
    """Noise with a deviation of 1, in lumps of about `size` pixels with smaller ones on them."""
    noise = np.random.default_rng(seed).normal(size=shape)
    mixed = sum(ndimage.gaussian_filter(noise, size / k) / k**1.8 for k in (1, 2, 4, 8))
    return (mixed - mixed.mean()) / mixed.std()


def farmland(
    shape: tuple[int, int], date: int = 0, changed: float = 0.4, field: int = 28, seed: int = 0
) -> np.ndarray:
    """Fields, woods and roads. On each date, a share of the fields has another crop."""
    rng, today = np.random.default_rng(seed), np.random.default_rng([seed, date + 1])
    count = max(shape[0] * shape[1] // field**2, 4)
    places = np.indices(shape).reshape(2, -1).T
    tree = spatial.cKDTree(rng.random((count, 2)) * shape)
    fields = tree.query(places, p=np.inf)[1].reshape(shape)
    crops = rng.choice(len(CROPS), count, p=(0.35, 0.3, 0.15, 0.1, 0.1))
    crops = np.where(today.random(count) < changed, today.integers(len(CROPS), size=count), crops)
    colours = CROPS[crops] * rng.uniform(0.85, 1.15, (count, 1))
    colours *= today.normal(1, 0.06, (count, 1)) * today.normal(1, 0.03, (count, 3))
    colours[rng.random(count) < 0.15] = FOREST
    ground = colours[fields]
    ground[_tracks(fields)] = ROAD
    soil = 1 + 0.06 * billows(shape, 5, seed) + 0.04 * billows(shape, 8, [seed, date + 1])
    ground = ndimage.gaussian_filter(ground.transpose(2, 0, 1) * soil, (0, 0.7, 0.7))
    ground = ndimage.shift(ground, (0, *today.uniform(-0.4, 0.4, 2)), order=1, mode="nearest")
    return ground + today.normal(0, 0.001, ground.shape)


def _tracks(fields: np.ndarray) -> np.ndarray:
    return ndimage.morphological_gradient((fields % 7 == 0).astype(np.uint8), 2) > 0


def clouded(
    ground: np.ndarray,
    cover: float = 0.2,
    opacity: float = 1.0,
    size: int = 16,
    seed: int = 0,
    white: float = 0.6,
    shade: float = 0.6,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ground under clouds, and where it is spoiled by cloud and by shadow."""
    height, width = ground.shape[1:]
    down, across = size, 3 * size // 2
    lumps = billows((height + down, width + across), size, [seed, 99])
    depth = (lumps - np.quantile(lumps[:height, :width], 1 - cover)).clip(0)
    veil = opacity * (1 - np.exp(-1.6 * depth))
    cloud, shadow = veil[:height, :width], ndimage.gaussian_filter(veil, 1)[down:, across:]
    dimmed = shade * (1.8 * shadow).clip(0, 1)
    # The blue sky still lights a shadow.
    lit = ground * (1 - dimmed * np.linspace(1.1, 0.85, len(ground))[:, None, None])
    top = white * (1 + 0.1 * billows((height, width), 5, [seed, 98]))
    return lit * (1 - cloud) + top * cloud, cloud > 0.04, (dimmed > 0.2) & (cloud <= 0.04)


def write_cloudy_pair(folder: Path) -> list[str]:
    """Write two dates of one farmland, a few days apart, each with clouds over another part."""
    folder.mkdir(parents=True, exist_ok=True)
    shape, paths = (360, 400), []
    for date, name in enumerate(("farms_2024-06-03", "farms_2024-06-08")):
        ground = farmland(shape, date, changed=0.05)
        # The weather fades out towards the other date's side.
        side = np.clip(np.linspace(3.2, -3.2, shape[1]) * (1 - 2 * date), 0, 1)
        seen = ground + (clouded(ground, 0.15, seed=date)[0] - ground) * side
        paths.append(str(folder / f"{name}.tif"))
        write_scene(paths[-1], (255 * (seen / 0.5).clip(0.001, 1) ** 0.6).astype(np.uint8), 10.0)
    return paths
