"""What holds for any footprints, holes, types and no-data, under every seam method and blend."""

import os
import tempfile
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from awkward import algorithms
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from scipy import ndimage
from support import EXACT, assert_exact_partition, features, picture, placed, read, save

from seamweave.core.pipeline import recipes

GROUND = picture(150, 150)
KINDS = [
    ("uint8", 0),
    ("uint8", 255),
    ("uint16", 65535),
    ("int16", -32768),
    ("float32", np.nan),
    ("float32", -9999),
    ("float64", -3.4e38),
]
SHAPES = ["slanted", "slanted", "holed", "holed", "frame", "islands", "speckled", "sliver"]
quick = settings(
    max_examples=int(os.environ.get("SEAMWEAVE_EXAMPLES", 4)),
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)


@st.composite
def blocks(draw):
    """Scenes as (pixels, left, top, no-data). They show one ground, but do not quite agree."""
    # One seed for all, because so few examples would otherwise all be near the simplest.
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    bands, kinds = (
        rng.choice([1, 3]),
        [KINDS[k] for k in rng.choice(len(KINDS), rng.integers(1, 3))],
    )
    scenes = []
    for k, shape in enumerate(rng.choice(SHAPES, rng.integers(2, 6))):
        (top, left), size = rng.integers(0, 50, 2), rng.integers(30, 100, 2)
        size[k % 2] = rng.integers(1, 4) if shape == "sliver" else size[k % 2]
        (dtype, nodata), (height, width) = kinds[k % len(kinds)], size
        values = GROUND[:bands, top : top + height, left : left + width] * rng.uniform(0.8, 1.2)
        values = values + rng.normal(0, 2, values.shape).clip(-8, 8) - 130 * (dtype == "int16")
        pixels = np.where(footprint(shape, size, rng), values, nodata).astype(dtype)
        scenes.append((pixels, int(left), int(top), nodata))
    # A far scene moves the others onto the corner of the tiles that the work is cut into.
    if rng.random() < 0.3:
        scenes.append((scenes[0][0].copy(), *np.subtract(scenes[0][1:3], 470), scenes[0][3]))
    return scenes


def footprint(shape, size, rng):
    rows, cols = (np.indices(size) + 0.5) / size[:, None, None] - 0.5
    turn, blobs = rng.uniform(0, np.pi), ndimage.gaussian_filter(rng.normal(size=size), 4)
    along = abs(rows * np.cos(turn) + cols * np.sin(turn))
    across = abs(rows * np.sin(turn) - cols * np.cos(turn))
    return {
        "slanted": (along < 0.45) & (across < 0.35),
        "holed": blobs < np.percentile(blobs, 85),
        "islands": blobs < np.median(blobs),
        "speckled": rng.random(size) < 0.98,
    }.get(shape, np.ones(size, bool))


@contextmanager
def saved(block):
    with tempfile.TemporaryDirectory() as folder:
        yield [save(Path(folder, f"{k}.tif"), *scene) for k, scene in enumerate(block)]


def tile_size(size):
    """No parameter sets the size of the tiles, as it makes no difference."""
    make = recipes.make_mosaic

    def with_size(inputs, settings, *rest):
        return make(inputs, replace(settings, tile_size=size), *rest)

    return patch.object(recipes, "make_mosaic", with_size)


def assert_same(first, second, name):
    first, second = read(first), read(second)
    assert first.transform == second.transform, name
    assert np.array_equal(first.valid, second.valid), name
    assert np.array_equal(first.pixels, second.pixels, equal_nan=True), name


@quick
@given(block=blocks())
def test_every_seam_method_makes_a_partition_that_survives_as_polygons(run, block):
    with saved(block) as scenes:
        for name in algorithms("Seams"):
            made = run(name, INPUT=scenes, OUTPUT=..., REGIONS=..., SOURCE_MAP=..., **EXACT)
            assert_exact_partition(made, scenes)
            assert all(region["geometry"].is_valid for region in features(made["REGIONS"])), name
            again = run(
                "multibandblend",
                INPUT=scenes,
                REGIONS=made["REGIONS"],
                OUTPUT=...,
                SOURCE_MAP=...,
                **EXACT,
            )
            assert_same(made["SOURCE_MAP"], again["SOURCE_MAP"], name)
            assert_same(made["OUTPUT"], again["OUTPUT"], name)


@quick
@given(block=blocks(), width=st.sampled_from([16, 1, 5, 60]))
def test_every_blend_covers_the_footprints_with_their_own_values(run, block, width):
    with saved(block) as scenes:
        for name in algorithms("Blending"):
            made = run(name, INPUT=scenes, BALANCE=1, BLEND_WIDTH=width, OUTPUT=..., SOURCE_MAP=...)
            mosaic, owners = read(made["OUTPUT"]), read(made["SOURCE_MAP"])
            inputs = [placed(path, mosaic) for path in scenes]
            assert np.array_equal(mosaic.valid, np.any([s.valid for s in inputs], 0)), name
            assert np.array_equal(mosaic.valid, owners.valid), name
            values = np.concatenate([s.pixels[:, s.valid].ravel() for s in inputs]).astype(float)
            blended, slack = mosaic.pixels[:, mosaic.valid], np.ptp(values) / 2
            assert values.min() - slack <= blended.min() <= blended.max() <= values.max() + slack


@pytest.mark.parametrize("group", ["Seams", "Blending"])
@quick
@given(block=blocks(), random=st.randoms(use_true_random=False))
def test_order_tile_size_and_threads_change_nothing(run, group, block, random):
    with saved(block) as scenes:
        for name in algorithms(group):
            first = run(name, INPUT=scenes, THREADS=1, OUTPUT=..., SOURCE_MAP=...)
            shuffled = random.sample(scenes, len(scenes))
            with tile_size(64):
                second = run(name, INPUT=shuffled, THREADS=3, OUTPUT=..., SOURCE_MAP=...)
            assert_same(first["SOURCE_MAP"], second["SOURCE_MAP"], name)
            assert_same(first["OUTPUT"], second["OUTPUT"], name)
