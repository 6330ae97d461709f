"""Each kernel against a slow or independent version of it."""

import numpy as np
import pytest
from osgeo import gdal, gdal_array
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from seamweave.core.grid import cells, shifting
from seamweave.core.grid.distance import distance_at, distance_to, nearer_than
from seamweave.core.grid.tilemap import TileMap
from seamweave.core.grid.window import Window
from seamweave.core.seams.graphcut.maxflow import minimum_cut


@pytest.mark.parametrize("seed", range(20))
def test_minimum_cut_costs_scipys_maximum_flow(seed):
    rng = np.random.default_rng(seed)
    present = np.pad(rng.random(rng.integers(2, 40, 2)) < 0.9, 1)
    count = present.sum()
    number = np.full(present.shape, -1)
    number[present] = range(count)
    steps = ((1, 1), (-1, 1), (1, 0), (-1, 0))
    neighbours = np.stack([np.roll(number, *step)[present] for step in steps], 1)
    capacity = rng.integers(0, 20, (count, 4)) * (neighbours >= 0)
    terminal = rng.integers(-90, 90, count) * (rng.random(count) < rng.uniform(0.05, 1))

    dense = np.zeros((count + 2, count + 2), np.int32)
    for way in range(4):
        dense[np.arange(count), neighbours[:, way]] += capacity[:, way]
    dense[count, :count], dense[:count, count + 1] = terminal.clip(0), (-terminal).clip(0)
    flow = csgraph.maximum_flow(sparse.csr_matrix(dense), count, count + 1).flow_value
    sink_side = np.r_[minimum_cut(neighbours, capacity, terminal), False, True]
    assert dense[~sink_side][:, sink_side].sum() == flow


@pytest.mark.parametrize("density", [0.002, 0.05, 0.6, 0.97])
@pytest.mark.parametrize("limit", [1, 4.5, 15, 17, 200])
def test_distance_is_exact_up_to_the_limit(density, limit):
    mask = np.random.default_rng(1).random((70, 90)) < density
    expected = np.minimum(ndimage.distance_transform_edt(~mask), limit)
    assert np.allclose(distance_to(mask, limit), expected)
    assert np.array_equal(nearer_than(mask, limit), expected < limit)


def test_halved_cells_hold_the_statistics_of_their_valid_pixels():
    rng = np.random.default_rng(2)
    pixels, valid = rng.integers(0, 255, (3, 16, 24), np.uint8), rng.random((16, 24)) < 0.7
    found = cells.halve(cells.reduce(pixels, valid, 4))
    for row, col in np.ndindex(2, 3):
        cell = np.s_[8 * row : 8 * row + 8, 8 * col : 8 * col + 8]
        seen = pixels[(slice(None), *cell)][:, valid[cell]]
        expected = [*seen.mean(1), seen.var(1).mean(), valid[cell].mean()]
        assert found[:, row, col] == pytest.approx(expected, rel=1e-4)


def test_tile_map_behaves_as_a_dense_array():
    rng = np.random.default_rng(3)
    whole = Window(-100, -100, 1200, 1200)
    dense, tiles = np.zeros(whole.shape, np.int32), TileMap()
    for _ in range(30):
        written, asked = (
            Window(*np.sort(rng.integers(-100, 1200, (2, 2)), 0).ravel().tolist()) for _ in "ab"
        )
        values = np.broadcast_to(rng.integers(0, 3, written.width) * rng.integers(2), written.shape)
        dense[written.within(whole)] = values
        tiles.write(written, values)
        assert np.array_equal(tiles.read(asked), dense[asked.within(whole)])
    assert tiles.counts() == {1: (dense == 1).sum(), 2: (dense == 2).sum()}


@pytest.mark.parametrize("limit", [1, 4, 17])
def test_distance_at_some_pixels_is_the_distance_there(limit):
    rng = np.random.default_rng(4)
    mask, (rows, cols) = rng.random((90, 90)) < 0.02, rng.integers(limit, 90 - limit, (2, 200))
    assert np.array_equal(
        distance_at(mask, limit, rows, cols), distance_to(mask, limit)[rows, cols]
    )


@pytest.mark.parametrize("kernel", shifting.KERNELS)
@pytest.mark.parametrize("fractions", [(0.3, 0.8), (0.0, 0.45)])
@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_a_shift_gives_the_values_of_gdals_warper(kernel, fractions, dtype):
    rng = np.random.default_rng(5)
    pixels, valid = rng.integers(1, 255, (2, 40, 50)).astype(dtype), rng.random((40, 50)) < 0.97
    source = gdal_array.OpenArray(np.r_[pixels, [valid * 255]].astype("f"))
    source.SetGeoTransform((-1 - fractions[1], 1, 0, 1 + fractions[0], 0, -1))
    options = (
        f"-of MEM -te 0 -37 47 0 -tr 1 1 -r {kernel} -srcalpha -dstalpha -wo XSCALE=1 -wo YSCALE=1"
    )
    *expected, alpha = gdal.Warp("", source, options=options).ReadAsArray()
    values, known = shifting.shifted(pixels, valid, fractions, kernel)
    assert np.array_equal(known, alpha > 0)
    assert values[:, known] == pytest.approx(np.array(expected)[:, known], abs=1e-3)
