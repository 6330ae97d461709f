from dataclasses import dataclass

import numpy as np
import pytest
from blocks import FOOTPRINTS, assert_true_partition, disc, problem_of, save_block
from scipy import ndimage
from support import Recorder

from seamweave.core.grid.tilemap import TileMap
from seamweave.core.grid.window import Window
from seamweave.core.runtime import shapely2 as shapely
from seamweave.core.runtime.job import open_job
from seamweave.core.seams import junctions, network
from seamweave.core.seams.network import route_network
from seamweave.core.seams.stretch import Declined, Route, room_around, winding
from seamweave.core.seams.voronoi import clear_voronoi, voronoi


@dataclass(frozen=True)
class Detour:
    """Goes through a point beside the middle of the coarse seam, inside the area or not."""

    offset: tuple = (14, 9)
    declines: tuple = ()
    reach: int = 64

    def route(self, stretch):
        if (stretch.left, stretch.right) == self.declines:
            return Declined("there is fog")
        return Route(stretch.coarse[[len(stretch.coarse) // 2]] + self.offset, stretch.window)


def test_winding_is_that_of_the_polygon():
    ring = np.array([(3.2, 1.1), (-4, 17.3), (12.6, 25), (9.1, 11.2), (23, 4.4), (3.2, 1.1)])
    rows, cols = np.mgrid[2:20, 1:18] + 0.5
    inside = shapely.contains_xy(shapely.Polygon(ring), cols, rows).astype(int)
    assert np.array_equal(winding(ring, Window(2, 1, 20, 18)), inside)
    assert np.array_equal(winding(ring[::-1], Window(2, 1, 20, 18)), -inside)


@pytest.mark.parametrize("offset", [(14, 9), (-500, 300)])
@pytest.mark.parametrize("shape", FOOTPRINTS)
def test_any_path_leaves_a_true_partition(tmp_path, shape, offset):
    with open_job() as job:
        problem = problem_of(save_block(tmp_path, FOOTPRINTS[shape]), job)
        found = route_network(Detour(offset), problem, job, junctions=True)
        assert_true_partition(found.partition, problem.block)
    assert bool(found.routes) == (shape not in ("identical", "abutting"))


@pytest.mark.parametrize("shift", [-15, 15])
def test_the_seam_follows_the_path(tmp_path, shift):
    with open_job() as job:
        problem = problem_of(save_block(tmp_path, FOOTPRINTS["beside"]), job)
        partition, (route,) = route_network(Detour((shift, 0)), problem, job)
    col, row = route.path[1]
    assert abs(col - 100 - shift) <= 1
    assert partition.read(Window(row, 0, row + 1, 200))[0].tolist() == [1] * col + [2] * (200 - col)


def test_a_declined_overlap_alone_keeps_its_seam_and_is_logged(tmp_path):
    log = Recorder()
    with open_job(log) as job:
        problem = problem_of(save_block(tmp_path, FOOTPRINTS["ragged"][:4]), job)
        partition, routes = route_network(Detour(declines=(1, 2)), problem, job)
        before, after = (
            p.read(Window(0, 0, 200, 200)) for p in (voronoi(problem.block, job), partition)
        )
    assert len(routes) >= 3
    assert (before != after).any()
    assert not ((before + after == 3) & (before > 0)).any()
    assert [line for line in log.infos if "Voronoi" in line] == [
        "s0 and s1 keep their Voronoi seam: there is fog."
    ]


def test_a_nested_scene_is_logged(tmp_path):
    log = Recorder()
    with open_job(log) as job:
        route_network(Detour(), problem_of(save_block(tmp_path, FOOTPRINTS["nested"]), job), job)
    assert any("within others: s2" in line for line in log.infos)


def test_a_long_seam_is_routed_in_small_windows(tmp_path, monkeypatch):
    monkeypatch.setattr(network, "LONGEST", 50)
    with open_job() as job:
        problem = problem_of(save_block(tmp_path, FOOTPRINTS["beside"]), job)
        routes = route_network(Detour((3, 0), reach=10), problem, job).routes
    assert len(routes) >= 4
    assert all(np.array_equal(a.path[-1], b.path[0]) for a, b in zip(routes, routes[1:]))
    assert max(max(route.notes.shape) for route in routes) <= 50 + 2 * (10 + 2)


@pytest.mark.parametrize("shape", ["beside", "cross", "ragged"])
def test_without_masks_the_clear_voronoi_partition_is_the_plain_one(tmp_path, shape):
    with open_job() as job:
        block = problem_of(save_block(tmp_path, FOOTPRINTS[shape]), job).block
        clear, plain = (how(block, job).read(block.grid.frame) for how in (clear_voronoi, voronoi))
    assert np.array_equal(clear, plain)


def test_a_seam_has_no_room_to_pass_behind_a_hole(tmp_path):
    whole, hole = np.ones((200, 200), bool), disc(100, 60, 5)
    with open_job() as job:
        scenes = problem_of(save_block(tmp_path, [whole & ~hole, whole]), job).block.scenes
        labels = np.where(hole | (np.arange(200) >= 100), 2, 1)
        partition = TileMap.from_parts([(Window(0, 0, 200, 200), labels)])
        window, area = room_around(np.c_[np.full(201, 100), np.arange(201)], scenes, partition, 90)
    assert np.array_equal(ndimage.binary_fill_holes(area), area)
    assert area[50 - window.top, 30 - window.left]
    assert area[100 - window.top, 80 - window.left]


def test_a_tip_that_dragging_breaks_off_joins_a_neighbour():
    labels = np.repeat([1, 2, 0], 4)[:, None].repeat(12, 1)
    labels[3, :9] = 3
    broken = labels.copy()
    broken[3, 10] = 3
    labels[3, 10] = 2
    assert np.array_equal(junctions._without_specks(broken), labels)
