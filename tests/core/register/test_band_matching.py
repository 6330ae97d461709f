"""The parts of band alignment, on plain arrays."""

import numpy as np
import pytest
from photos import camera, through
from scipy import ndimage
from textures import texture

from seamweave.core.register.bands.edges import RADIUS, RIM, best_shift, peaks
from seamweave.core.register.bands.matching import Placed, align
from seamweave.core.register.bands.mesh import Ties, fit_matrix, fit_tin, lattice
from seamweave.core.register.features.view import View
from seamweave.core.register.resampling import Pose

SHAPE = (80, 110)


def ties_of(here, there, weights=((0.5, 0), (0, 0.5))):
    return Ties(here, there, np.tile(weights, (len(here), 1, 1)), np.ones(len(here)))


@pytest.mark.parametrize("contrast", [1, -3])
def test_edges_match_whichever_side_is_bright(contrast):
    ground = texture((80, 80)).astype(np.float32)
    other = contrast * ndimage.shift(ground, (-1.3, 2.4), mode="reflect")
    assert best_shift(ground, other, 9)[0].tolist() == [2, -1]
    windows, blocks = (
        plane[None, 40 - radius : 41 + radius, 40 - radius : 41 + radius]
        for plane, radius in ((ground, RADIUS + RIM), (other, RADIUS + RIM + 4))
    )
    found = peaks(windows, blocks)
    assert found.shifts[0] == pytest.approx((2.4, -1.3), abs=0.1)
    assert 0.8 < found.correlations[0] <= 1


def test_the_first_search_keeps_within_its_reach():
    ground = texture((80, 80))
    assert abs(best_shift(ground, np.roll(ground, 12, 1), 8)[0]).max() <= 8


def test_the_projective_transform_comes_first_and_ignores_false_ties():
    there, truth = lattice(SHAPE, 8).reshape(-1, 2), camera(160, 120, 3, tilt=4)
    here = through(truth, there)
    here[::9] += 5
    found = fit_matrix(ties_of(here, there), np.eye(3), 0)
    assert through(found, there) == pytest.approx(through(truth, there), abs=0.01)


def test_a_false_tie_makes_no_dent():
    nodes = lattice(SHAPE, 8)
    here = nodes.reshape(-1, 2)
    moves = np.sin(here[:, ::-1] / 25) * (2, -1)
    there = here - moves
    there[70] += 4
    assert fit_tin(ties_of(here, there), np.eye(3), nodes).move_at(here) == pytest.approx(
        moves, abs=0.1
    )


def test_a_tie_on_a_straight_edge_says_nothing_along_it():
    nodes = lattice(SHAPE, 8)
    here = nodes.reshape(-1, 2)
    upright = ties_of(here, here - (0.5, 0.4), np.diag([0.5, 0]))
    level = ties_of(here, here - (0.1, -0.2), np.diag([0, 0.5]))
    tin = fit_tin(upright.plus(level), np.eye(3), nodes)
    assert abs(tin.move_at(here) - (0.5, -0.2)).max() < 0.01


def test_a_smooth_distortion_is_recovered(tmp_path):
    def moved(points):
        return points + np.array([5, -4]) + 2 * np.sin(points[:, ::-1] / 25)

    ground, points = texture(SHAPE), np.indices(SHAPE)[::-1].reshape(2, -1).T + 0.5
    bent = -ndimage.map_coordinates(ground, moved(points).T[::-1] - 0.5, cval=np.nan)
    fixed, band = (
        Placed(View.write(tmp_path / name, SHAPE, 1, [plane.reshape(SHAPE)]), Pose(np.eye(3)))
        for name, plane in (("a", ground), ("b", bent))
    )
    found = align(fixed.view, fixed, band, 20, True)
    inner = lattice(SHAPE, 8)[2:-2, 2:-2].reshape(-1, 2)
    assert np.hypot(*(moved(found.pose.backward(inner)) - inner).T).max() < 0.25
    assert np.median(found.after) < 0.1 < 5 < np.median(found.before)
