import numpy as np
import pytest
from support import features, picture, read

from seamweave.core.grid import cells
from seamweave.core.grid.distance import distance_at, distance_to, nearer_than
from seamweave.core.grid.resample import ADD, MULTIPLY, interpolate, interpolate_into
from seamweave.core.grid.tilemap import TileMap, boxes_in
from seamweave.core.grid.window import Window
from seamweave.core.register.grey import Grey
from seamweave.core.register.tiepoints.tracking import track
from seamweave.core.runtime import compiled
from seamweave.core.seams.graphcut import maxflow
from seamweave.core.seams.graphcut.graph import NOBODY, Prices, move_graph
from seamweave.core.seams.graphcut.move import expand
from seamweave.core.seams.partition import seam_mask


def with_and_without(monkeypatch, work):
    first = work()
    monkeypatch.setattr(compiled, "_wanted", False)
    return first, work()


def test_the_mosaic_is_the_same_with_and_without_numba(run, village, monkeypatch):
    first, second = with_and_without(
        monkeypatch, lambda: run("mosaic", INPUT=village, OUTPUT=..., REGIONS=...)
    )
    assert features(first["REGIONS"]) == features(second["REGIONS"])
    assert np.array_equal(read(first["OUTPUT"]).pixels, read(second["OUTPUT"]).pixels)


@pytest.mark.parametrize("seed", range(5))
def test_a_move_among_ragged_scenes_is_the_same(monkeypatch, seed):
    rng, side = np.random.default_rng(seed), 32
    owners = rng.integers(NOBODY, 3, (8, 8), np.int32).repeat(4, 0).repeat(4, 1)
    offered = np.pad(rng.random((side - 4, side - 4)) < 0.9, 2) & (owners > 0)
    detail, own = rng.random((3, 2, side**2), "f"), rng.random((3, side**2), "f") ** 9
    prices = Prices(detail * rng.choice([1, 99], side**2).astype("f"), own < 0.1, own, side)

    def move():
        graph = move_graph(owners, 0, np.flatnonzero(offered), prices)
        return *graph, expand(owners, 0, offered, prices, 2e6)

    for first, second in zip(*with_and_without(monkeypatch, move)):
        assert first.any()
        assert np.array_equal(first, second)


def grid_graph(present, rng):
    number = np.full(present.shape, -1)
    number[present] = range(present.sum())
    steps = (1, 1), (-1, 1), (1, 0), (-1, 0)
    neighbours = np.stack([np.roll(number, *step)[present] for step in steps], 1)
    return neighbours, rng.integers(0, 50, neighbours.shape) * (neighbours >= 0)


@pytest.mark.parametrize("dinic", [True, False])
def test_cuts_of_grids_with_holes_and_islands_are_the_same(monkeypatch, dinic):
    monkeypatch.setattr(maxflow, "HAS_DINIC", dinic and maxflow.HAS_DINIC)
    rng, graphs = np.random.default_rng(0), []
    for share in np.linspace(0.5, 1, 60):
        neighbours, capacity = grid_graph(np.pad(rng.random((14, 17)) < share, 1), rng)
        terminal = rng.integers(-90, 90, len(capacity)) * (rng.random(len(capacity)) < 0.3)
        graphs.append((neighbours, capacity, terminal))
    found = with_and_without(monkeypatch, lambda: [maxflow.minimum_cut(*one) for one in graphs])
    assert all(map(np.array_equal, *found))


def test_a_winding_corridor_is_cut_by_shortest_paths_alone(monkeypatch):
    rows, cols = np.indices((40, 90))
    across = rows - np.rint(15 + 8 * np.sin(cols / 9))
    present = (across >= 0) & (across < 10) & (cols > 0) & (cols < 89)
    neighbours, capacity = grid_graph(present, np.random.default_rng(1))
    terminal = 60 * ((across == 0) * 1 - (across == 9))[present]
    expected = maxflow.minimum_cut(neighbours, capacity, terminal)
    monkeypatch.setattr(compiled, "_wanted", False)
    monkeypatch.delattr(maxflow, "_reaching_after_dinic")
    monkeypatch.delattr(maxflow, "reaching_sink")
    assert 0.1 < expected.mean() < 0.9
    assert np.array_equal(maxflow.minimum_cut(neighbours, capacity, terminal), expected)


def test_distances_are_the_same(monkeypatch):
    rng = np.random.default_rng(0)
    masks = [rng.random(shape) < 0.002 for shape in ((1, 900), (900, 1), (70, 90), (3, 400))]
    cases = [(mask, limit) for mask in masks for limit in (0.5, 1, 4.5, 11, 12, 17, 32, 33)]
    found = with_and_without(monkeypatch, lambda: [distance_to(*case) for case in cases])
    assert all(map(np.array_equal, *found))


@pytest.mark.parametrize("dtype", [np.uint8, np.int32])
def test_runs_are_decoded_in_any_window(monkeypatch, dtype):
    monkeypatch.setattr(compiled, "_wanted", False)
    rng, whole = np.random.default_rng(0), Window(0, 0, 600, 600)
    dense = rng.integers(0, 3, 900).astype(dtype).repeat(400).reshape(whole.shape)
    tiles = TileMap(dtype)
    tiles.write(whole, dense)
    for corners in np.sort(rng.integers(0, 600, (50, 2, 2)), 1):
        window = Window(*corners.ravel().tolist())
        part = tiles.read(window)
        assert np.array_equal(part, window.crop(dense, whole))
        assert np.array_equal(tiles.mask(window), part > 0)
        boxes = {k: window.around(part == k) for k in (1, 2) if (part == k).any()}
        assert boxes_in(part, window) == boxes


@pytest.mark.parametrize("shape", [(1, 30), (30, 1), (37, 41), (40, 64)])
def test_seams_and_their_surroundings_are_the_same(monkeypatch, shape):
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 4, (8, 8), np.int32).repeat(9, 0).repeat(8, 1)[: shape[0], : shape[1]]
    rows, cols = np.indices(shape).reshape(2, -1) + 4

    def surroundings():
        seams = seam_mask(labels)
        return (
            seams,
            nearer_than(seams, 2.5),
            distance_at(np.pad(seams, 4), 4, rows[::9], cols[::9]),
        )

    for first, second in zip(*with_and_without(monkeypatch, surroundings)):
        assert np.array_equal(first, second)


@pytest.mark.parametrize("bands", [1, 3, 11])
def test_halved_cells_are_the_same(monkeypatch, bands):
    valid = np.random.default_rng(0).random((48, 72)) < np.linspace(0, 2, 72) ** 3
    fine = cells.reduce(picture(48, 72, bands), valid, 4)
    assert np.array_equal(*with_and_without(monkeypatch, lambda: cells.halve(fine)))


@pytest.mark.parametrize("factor", [0.5, 1, 3, 16])
def test_interpolation_is_the_same_within_and_beyond_the_cells(monkeypatch, factor):
    field, frame = np.random.default_rng(0).random((2, 5, 7), "f"), Window(-1, 2, 4, 9)
    window = Window(-20, 1, 70, 150)

    def three_ways():
        result = interpolate(field, frame, factor, window)
        expected = result * result + result
        for how in (MULTIPLY, ADD):
            interpolate_into(result, how, field, frame, factor, window)
        assert np.array_equal(result, expected)
        return result

    assert np.array_equal(*with_and_without(monkeypatch, three_ways))


def test_tracking_agrees_beside_holes_edges_and_flat_ground(monkeypatch):
    ground, valid = picture(90, 90, 1)[0], np.ones((80, 80), bool)
    ground[60:, 60:], valid[30:34, 20:50] = 99, False
    base, other = Grey(ground[:80, :80], valid.T), Grey(ground[2:82, 3:83], valid)
    pixels = np.indices((27, 27)).reshape(2, -1).T * 3
    (shifts, scores), (other_shifts, other_scores) = with_and_without(
        monkeypatch, lambda: track(base, other, pixels, np.zeros(pixels.shape), 4, 5)
    )
    found = scores > 0.99
    assert 100 < found.sum() < 600
    assert np.allclose(scores, other_scores, atol=1e-3)
    assert np.allclose(shifts[found], other_shifts[found], atol=1e-3)
