"""The rules and figures of Shaker et al. and of Wang, Wu and Wang, each against a worked case."""

import numpy as np
import pytest
from photos import camera, through
from scipy import ndimage
from textures import grey, texture

from seamweave.core.register.adjustment.group import Group
from seamweave.core.register.adjustment.solver import chained
from seamweave.core.register.adjustment.tin import Tin, fit_tins, relief_position
from seamweave.core.register.corners import (
    canny,
    edge_corners,
    gradients,
    harris,
    largest_near,
)
from seamweave.core.register.features.pairing import Link
from seamweave.core.register.features.view import View
from seamweave.core.register.projective import fit_projective, scaling
from seamweave.core.register.resampling import Pose
from seamweave.core.register.tiepoints.clusters import automatic_clusters, published_clusters
from seamweave.core.register.tiepoints.guided import Clustering, Matching, follow, match
from seamweave.core.register.tiepoints.patch import automatic_patches, hinted_patch
from seamweave.core.register.tiepoints.refinement import overlap_of
from seamweave.core.runtime.job import open_job


def blank_view(path):
    return View.write(path, (240, 320), 1, [np.zeros((240, 320), np.float32)])


@pytest.mark.parametrize(("correlation", "accepted"), [(0.64, True), (0.56, False)])
def test_a_patch_needs_a_correlation_of_60_percent(correlation, accepted):
    base, noise = np.random.default_rng(0).normal(size=(2, 70, 70))
    other = correlation * base + (1 - correlation**2) ** 0.5 * noise
    found = match(grey(base), grey(other), Matching(min_correlation=0.3), hint=(9, 9, 60, 60))
    assert bool(found.sought) == accepted


def test_automatic_patches_keep_to_the_threshold():
    base, noise = np.random.default_rng(0).normal(size=(2, 70, 70))
    assert automatic_patches(grey(base), grey(base + noise), 0.6)
    assert not automatic_patches(grey(base), grey(base + noise), 0.85)


def test_a_unique_patch_outvotes_many_that_repeat():
    """Uneven light is the same in both photos, so the repeats vote for no offset at all."""
    wall = np.tile(texture((20, 20)), (6, 12))
    wall[40:80, 110:150] = texture((40, 40), 1)
    light = 0.05 * (texture((120, 160), 2) - 120)
    patches = automatic_patches(grey(wall[:, :160] + light), grey(wall[:, 60:220] + light))
    assert patches[0].offset.tolist() == [-60, 0]


def test_the_offset_is_where_the_patch_is_found_less_where_it_was_cut():
    ground = texture((120, 140))
    patch = hinted_patch(grey(ground[:100, :100]), grey(ground[11:, 25:]), (40, 50, 61, 85))
    assert patch.offset.tolist() == [-25, -11]
    assert patch.centre.tolist() == [67.5, 50.5]


def test_the_overlap_is_where_the_shifted_frames_intersect(tmp_path):
    view = blank_view(tmp_path / "view")
    assert overlap_of(view, view, scaling(1, -100, 30)).bounds == pytest.approx((100, 0, 320, 210))
    assert overlap_of(view, view, scaling(1, 100, -30)).bounds == pytest.approx((0, 30, 220, 240))


def test_only_corners_on_edges_are_chosen():
    values = texture((90, 120)) - 120
    values[:, 80:] *= 0.1
    image = grey(values)
    assert edge_corners(grey(values[:, 85:])).size
    assert edge_corners(image)[:, 0].max() < 84
    slopes = gradients(image.standardised().values)
    cols, rows = edge_corners(image).T
    inner = ndimage.minimum_filter(image.valid, 13, mode="constant")
    response = harris(*slopes) * inner
    assert (response == largest_near(response))[rows, cols].all()
    assert largest_near(canny(*slopes, inner))[rows, cols].all()


def test_a_match_needs_80_percent_in_a_window_of_13_pixels():
    base, noise = np.random.default_rng(1).normal(size=(2, 150, 150))
    other = base + 0.75 * noise
    corners = np.mgrid[20:130:10, 20:130:10].reshape(2, -1).T
    found = follow(grey(base), grey(other), corners, Matching(clustering=Clustering.NONE))
    windows = {(x + 0.5, y + 0.5): np.s_[y - 6 : y + 7, x - 6 : x + 7] for x, y in corners}
    scores = {k: np.corrcoef(base[w].ravel(), other[w].ravel())[0, 1] for k, w in windows.items()}
    expected = {point: score for point, score in scores.items() if score >= 0.8}
    assert 30 < len(expected) < 90
    assert dict(zip(map(tuple, found.base), found.correlation)) == pytest.approx(expected, abs=1e-4)


def test_corners_outside_the_overlap_are_not_sought():
    ground = texture((60, 160))
    corners = np.c_[np.arange(15, 100, 10), np.full(9, 30)]
    images = grey(ground[:, :110]), grey(ground[:, 50:])
    assert follow(*images, corners, Matching(), offset=np.array([-50.0, 0])).sought == 5


def level_lines(lengths):
    return np.c_[lengths, np.zeros(len(lengths))]


@pytest.mark.parametrize(("count", "kept"), [(60, True), (59, False)])
def test_a_second_cluster_needs_60_percent_of_the_first(count, kept):
    lines = level_lines([400.0] * 100 + [430.0] * count)
    points = level_lines(np.arange(len(lines)))
    assert published_clusters(lines).tolist() == [True] * 100 + [kept] * count
    assert automatic_clusters(lines, points).tolist() == [True] * 100 + [kept] * count


@pytest.mark.parametrize(("count", "kept"), [(48, True), (50, False)])
def test_a_line_beyond_seven_deviations_of_its_bin_is_dropped(count, kept):
    """One value that differs from n equal ones lies the root of n deviations from their mean."""
    found = published_clusters(level_lines([400.0] * count + [401, 430]))
    assert found.tolist() == [True] * count + [kept, False]


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize(("apart", "kept"), [(2.7, True), (2.9, False)])
def test_a_small_cluster_is_kept_within_seven_deviations_of_the_fullest(axis, apart, kept):
    lines = level_lines([400.0] * 44)
    lines[:, axis] += [-0.4, 0.4] * 20 + [apart] * 4
    points = level_lines(np.arange(44) / 10)
    assert automatic_clusters(lines, points).tolist() == [True] * 40 + [kept] * 4


@pytest.mark.parametrize("clustering", Clustering)
def test_the_chosen_clustering_removes_what_moved(clustering):
    base = texture((160, 200))
    other = base.copy()
    other[50:100, 50:100] = base[50:100, 55:105]
    corners = edge_corners(grey(base), 10, 7)
    found = follow(grey(base), grey(other), corners, Matching(clustering=clustering, shrink=False))
    moved = abs(found.other - found.base).max(1) > 3
    assert moved.any() == (clustering == Clustering.NONE)
    assert (~moved).sum() > 50


def test_four_points_give_the_eight_parameters():
    truth, points = (
        camera(100, 90, 20, 0.8, 25, 40),
        np.array([(0, 0), (300, 9), (280, 200), (9, 230)]),
    )
    found = fit_projective(points * 1.0, through(truth, points))
    assert found / found[2, 2] == pytest.approx(truth / truth[2, 2], rel=1e-3)


def test_the_transforms_of_a_strip_are_chained_to_the_chosen_plane():
    cameras = [camera(150 * k, 9 * k, 20 * k, 1 + k / 10) for k in range(4)]
    points = np.array([(0.0, 0), (300, 9), (9, 230)])
    steps = [np.linalg.inv(cameras[k + 1]) @ cameras[k] for k in range(3)]
    links = [Link(k, k + 1, m, points, through(m, points), 3) for k, m in enumerate(steps)]
    assert chained(4, links, 1) == pytest.approx(np.linalg.inv(cameras[1]) @ cameras, abs=1e-6)


def test_relief_is_shared_by_true_radial_distances():
    """The paper prints a minus sign under the root. These radii are 50 and 100."""
    first, second = np.array([[30.0, 40.0]]), np.array([[27.0, 40.0]])
    found = relief_position(first, second, (np.zeros(2), np.array([123.0, 12.0])))
    assert found[0] == pytest.approx((29, 40))


@pytest.fixture
def tin():
    random = np.random.default_rng(0)
    return Tin(random.uniform(0, 300, (20, 2)), random.normal(0, 0.3, (20, 2)))


def test_no_vertex_lies_in_a_triangles_circumcircle(tin):
    for corners in tin.vertices[tin.mesh.simplices]:
        rises = np.square(corners[1:]).sum(1) - np.square(corners[0]).sum()
        centre = np.linalg.solve(2 * (corners[1:] - corners[0]), rises)
        assert np.hypot(*(tin.vertices - centre).T).min() > np.hypot(*corners[0] - centre) - 1e-6


def test_each_triangle_is_one_affine_map_and_nothing_moves_outside(tin):
    shares = np.array([0.6, 0.3, 0.1])
    ends, moves = (shares @ at[tin.mesh.simplices] for at in (tin.vertices, tin.moves))
    assert tin.move_at(ends) == pytest.approx(moves)
    assert tin.moved(ends - moves) == pytest.approx(ends, abs=1e-3)
    assert Pose(scaling(2), tin).backward(ends) == pytest.approx((ends - moves) / 2)
    assert not tin.move_at(np.array([[-5.0, 400.0]])).any()


@pytest.mark.parametrize("fixed", [(), (0,), (1,)])
def test_both_photos_move_to_one_place_unless_one_is_fixed(tmp_path, fixed):
    base = np.random.default_rng(0).uniform((150, 0), (320, 240), (3000, 2))
    gaps = np.c_[np.full(3000, 3), 2 * np.sin(base[:, 1] / 40)]
    link = Link(0, 1, scaling(1, -150), base, base + gaps - (150, 0), 3000)
    matrices = np.array([scaling(1), scaling(1, 150)])
    group = Group([blank_view(tmp_path / "view")] * 2, [0, 1], [link], matrices)
    with open_job(threads=1) as job:
        tins = fit_tins(group, fixed, job)
    assert set(tins) == {0, 1} - set(fixed)
    ends = [tins[k].moved(at) if k in tins else at for k, at in enumerate((base, base + gaps))]
    assert np.median(np.hypot(*np.subtract(*ends).T)) < 0.05
