"""The parts of registration, on plain arrays."""

import numpy as np
import pytest
from photos import camera, corner_error, through
from scipy import ndimage, spatial
from scipy.interpolate import LinearNDInterpolator
from support import picture

from seamweave.core.files.bands import RGB
from seamweave.core.grid.window import Window
from seamweave.core.register import blur, corners, interpolation
from seamweave.core.register.adjustment.group import Group
from seamweave.core.register.adjustment.solver import EXACT, ROUGH, Anchors, chained
from seamweave.core.register.adjustment.tin import fit_tins, relief_position
from seamweave.core.register.adjustment.triangles import barycentric
from seamweave.core.register.features import detection, pairing
from seamweave.core.register.features.detection import detect
from seamweave.core.register.features.pairing import Link, Side, link_predicted
from seamweave.core.register.features.view import USUAL, View
from seamweave.core.register.gps import fit_to_positions
from seamweave.core.register.grey import Grey
from seamweave.core.register.projective import fit_projective, robust_fit, scaling
from seamweave.core.register.resampling import Pose, resample, tiles_of
from seamweave.core.runtime import compiled


@pytest.fixture
def view(tmp_path):
    return View.write(tmp_path / "view", (240, 320), 1, [np.zeros((240, 320), np.float32)])


@pytest.fixture
def job():
    from seamweave.core.runtime.job import open_job

    with open_job(threads=1) as opened:
        yield opened


def link(cameras, a, b, noise=0.0, count=400):
    random = np.random.default_rng([a, b])
    base = random.uniform(0, (320, 240), (count, 2))
    other = through(np.linalg.inv(cameras[b]) @ cameras[a], base)
    seen = ((other > 0) & (other < (320, 240))).all(1)
    base, other = base[seen], other[seen] + random.normal(0, noise, (seen.sum(), 2))
    return Link(a, b, fit_projective(base, other), base, other, len(base))


def adjusted(view, links, job):
    count = max(k.second for k in links) + 1
    group = Group([view] * count, list(range(count)), links, chained(count, links, 0))
    return group.adjusted(Anchors(), ROUGH, job).adjusted(Anchors(), EXACT, job)


def test_a_feature_is_found_at_the_centre_of_a_blob():
    y, x = np.indices((80, 90)) + 0.5
    blob = np.exp(-((x - 40.3) ** 2 + (y - 35.8) ** 2) / 50)
    found = detect(Grey(blob, np.ones(blob.shape, bool)), 1)
    assert found.points[0] == pytest.approx((40.3, 35.8), abs=0.1)


def test_no_feature_is_made_by_the_edge_of_the_data():
    valid = np.indices((120, 160))[1] > 80
    assert detect(Grey(picture(120, 160)[0], valid), 200).points[:, 0].min() > 84


def test_a_gradient_has_its_true_direction_all_round_the_circle():
    turns = (np.arange(720) + 0.5) / 720
    slopes = (3 * np.exp(2j * np.pi * turns)).astype(np.complex64)
    strength, found = detection._polar(slopes.real, slopes.imag)
    assert strength == pytest.approx(3)
    assert found * 360 == pytest.approx(turns * 360, abs=0.01)


@pytest.mark.parametrize(("predicted", "tries"), [(-195, 1), (195, 2)])
def test_a_predicted_pair_is_matched_in_its_overlap_and_failing_that_everywhere(
    tmp_path, monkeypatch, predicted, tries
):
    ground, sides, counts = picture(240, 520)[0].astype(np.float32), [], []
    for k, left in enumerate((0, 200)):
        view = View.write(tmp_path / str(k), (240, 320), 1, [ground[:, left : left + 320]])
        sides.append(Side(k, view, view.features(USUAL)))
    link_views = pairing.link_views

    def counting(pair):
        counts.append(len(pair[0].features.points))
        return link_views(pair)

    monkeypatch.setattr(pairing, "link_views", counting)
    found = link_predicted((*sides, scaling(1, predicted)))
    assert np.median(found.base - found.other, 0) == pytest.approx((200, 0), abs=0.1)
    assert len(counts) == tries
    assert counts[0] < 0.6 * len(sides[0].features.points)


def test_the_projective_fit_survives_two_outliers_in_three():
    random, truth = np.random.default_rng(0), camera(100, 90, 140, 0.6, 30)
    source, target = random.uniform(0, 300, (2, 150, 2))
    target[::3] = through(truth, source[::3]) + random.normal(0, 0.2, (50, 2))
    matrix, obeying = robust_fit(source, target, 1.5)
    assert obeying[::3].all()
    assert corner_error((matrix, np.eye(3)), (truth, np.eye(3))) < 0.3


def test_a_loop_closes(view, job):
    turns = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    cameras = [camera(400 * np.cos(a), 400 * np.sin(a), np.degrees(a) + 90) for a in turns]
    links = [link(cameras, *sorted((k, (k + 1) % 16)), noise=0.5) for k in range(16)]
    found = adjusted(view, links, job).matrices
    pairs = [[k.first, k.second] for k in links]
    assert max(corner_error(found[p], np.array(cameras)[p]) for p in pairs) < 1.5


def test_two_photos_share_their_difference_in_viewpoint(view, job):
    cameras = [camera(0, 0), camera(0, 0, tilt=20)]
    first, second = (
        m[2, 0] / (m[2] @ (160, 120, 1))
        for m in adjusted(view, [link(cameras, 0, 1)], job).matrices
    )
    assert first == pytest.approx(-second, rel=0.2)
    assert abs(first) > 3e-4


def test_the_relief_rule_finds_the_foot_of_a_tall_point():
    centres, foot = (np.array([0.0, 0.0]), np.array([100.0, 0.0])), np.array([[20.0, 0.0]])
    first, second = (centre + (foot - centre) * 1.1 for centre in centres)
    assert relief_position(first, second, centres) == pytest.approx(foot)


def test_the_tin_shares_relief_by_radial_distance_and_fades_beyond_the_overlap(view, job):
    matrices = np.array([scaling(1), scaling(1, 150)])
    ties = link(matrices, 0, 1, count=4000)
    ties = ties._replace(other=ties.other - (2, 0))
    tins = fit_tins(Group([view] * 2, [0, 1], [ties], matrices), (), job)
    spot = np.array([[275.0, 120.0]])
    first, second = (tins[k].move_at(spot)[0, 0] for k in (0, 1))
    assert second - first == pytest.approx(2, abs=0.1)
    assert -first / second == pytest.approx(115 / 35, rel=0.3)
    assert not tins[0].move_at(np.array([[70.0, 120.0]])).any()


def test_no_triangle_folds_however_wild_the_ties(view, job):
    matrices = np.array([scaling(1), scaling(1, 100)])
    ties = link(matrices, 0, 1, noise=5, count=1500)
    tins = fit_tins(Group([view] * 2, [0, 1], [ties], matrices), (1,), job)
    assert list(tins) == [0]
    assert abs(tins[0].moves).max() > 2
    assert tins[0].area_ratios().min() >= 0.4


@pytest.mark.parametrize("numba", [True, False])
def test_a_point_is_weighed_in_the_triangle_that_scipy_finds(monkeypatch, numba):
    monkeypatch.setattr(compiled, "_wanted", numba)
    random, lattice = np.random.default_rng(0), np.indices((9, 9)).reshape(2, -1).T * 10.0
    mesh = spatial.Delaunay(np.r_[lattice, random.uniform(20, 60, (50, 2))])
    # On vertices, on edges and on the rim too, where a walk could go to and fro.
    points = np.r_[random.uniform(-20, 100, (2000, 2)), mesh.points, lattice / 2]
    inside, heights = mesh.find_simplex(points) >= 0, random.random(len(mesh.points))
    corners, weights = barycentric(mesh, points)
    assert 0.3 < inside.mean() < 0.7
    assert not weights[:, ~inside].any()
    wanted = LinearNDInterpolator(mesh, heights, 0)(points)
    assert (heights[corners] * weights).sum(0) == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize("hole", [False, True])
def test_tiles_hold_every_pixel_of_a_turned_photo_and_little_else(hole):
    frame, known = Window(0, 0, 300, 700), np.ones((300, 700), bool)
    known[100:140, 200:330] = not hole
    pose = Pose(camera(-3.3, 7.6, 40, 1.1, size=(700, 300)))

    def read(at):
        valid = np.zeros(at.shape, bool)
        (at & frame).crop(valid, at)[:] = (at & frame).crop(known, frame)
        return np.tile(valid * np.uint8(77), (3, 1, 1)), valid

    plane = pose.frame(frame.shape).grown(200)
    whole, found, area = Window(0, 0, *plane.shape), np.zeros(plane.shape, bool), 0
    for window, pixels, valid in tiles_of(plane, pose.backward, read, frame, RGB, "cubic"):
        window.crop(found, whole)[:], area = valid, area + window.area
        assert (pixels == 77 * valid).all()
    centres = (
        np.mgrid[plane.top : plane.bottom, plane.left : plane.right][::-1].reshape(2, -1).T + 0.5
    )
    cols, rows = (np.floor(pose.backward(centres)).astype(int) + 1).clip(0, (701, 301)).T
    assert (found.ravel() != np.pad(known, 1)[rows, cols]).sum() <= 2
    assert area < 2 * found.sum()


def test_one_wild_gps_position_is_ignored():
    centres = np.c_[np.arange(8) * 100.0, np.zeros(8)]
    positions = centres[:, ::-1] / 10
    positions[2] += 400
    matrix, trusted = fit_to_positions(centres, positions, 200)
    assert np.isnan(trusted[:, 0]).nonzero()[0].tolist() == [2]
    assert through(matrix, centres)[7] == pytest.approx((0, 70))


def test_interpolation_is_exact_on_a_parabola():
    y, x = np.indices((20, 30), np.float32) + 0.5
    across, down = np.random.default_rng(0).uniform(2, 17, (2, 30, 20)).astype(np.float32)
    wanted = across > 5
    found = interpolation.interpolate((x * x + 3 * y)[None], across, down, wanted, True)
    assert found[0] == pytest.approx((across**2 + 3 * down) * wanted, abs=1e-3)


@pytest.mark.parametrize("cubic", [False, True])
def test_bytes_are_interpolated_exactly_as_floats_are(cubic):
    random = np.random.default_rng(0)
    planes = random.integers(0, 256, (3, 20, 30), np.uint8)
    across, down = random.uniform(2, 18, (2, 30, 40)).astype(np.float32)
    wanted = (across > 8) & (np.arange(30) > 14)[:, None]
    across[~wanted] = -1e7
    bytes_, floats = (
        interpolation.interpolate(values, across, down, wanted, cubic)
        for values in (planes, planes.astype(np.float32))
    )
    assert np.array_equal(bytes_, floats)
    assert np.array_equal(bytes_.any(0), wanted)


@pytest.mark.parametrize("numba", [True, False])
def test_projected_frames_are_bilinear_at_their_pixels_places(monkeypatch, numba):
    monkeypatch.setattr(compiled, "_wanted", numba)
    plane = picture(60, 70)[0].astype(np.float32)
    matrices = np.array([camera(30, 25, 20, 1.2, 25, 40, (40, 30)), scaling(0.7, 50, -4)])
    centres = np.indices((30, 40))[::-1].reshape(2, -1).T + 0.5
    x, y = np.concatenate([through(matrix, centres) for matrix in matrices]).T
    wanted = interpolation.bilinear(plane, x, y).reshape(60, 40)
    assert 0.05 < np.isnan(wanted).mean() < 0.5
    found = interpolation.projected(plane, matrices, (30, 40))
    assert found == pytest.approx(wanted, abs=1e-3, nan_ok=True)


@pytest.mark.parametrize("reach", [1, 5, 8, 30])
def test_erosion_is_scipys_minimum_filter(reach):
    valid = np.random.default_rng(0).random((50, 80)) > 0.002
    wanted = ndimage.minimum_filter(valid, 2 * reach + 1, mode="constant")
    assert np.array_equal(corners._eroded(valid, reach), wanted)


def test_bilinear_is_exact_on_a_saddle_and_ends_at_the_outer_centres():
    y, x = np.indices((4, 6), np.float32) + 0.5
    across, down = np.array([(0.5, 0.5), (5.5, 3.5), (2.2, 1.9), (0.49, 2), (2, 3.51)]).T
    found = interpolation.bilinear(x * y + x, across, down)
    assert found == pytest.approx([0.75, 24.75, 6.38, np.nan, np.nan], nan_ok=True)


@pytest.mark.parametrize("shape", [(40, 31), (3, 50), (50, 1)])
def test_the_blur_is_scipys_gaussian(shape):
    plane = np.random.default_rng(0).random(shape, np.float32)
    wanted = ndimage.gaussian_filter(plane, 1.7, mode="nearest", truncate=3.5)
    assert blur.blurred(plane, blur.gaussian(1.7, 3.5)) == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("hole", [False, True])
def test_features_corners_and_resampling_are_the_same_without_numba(monkeypatch, hole):
    pixels, known = picture(150, 170), np.ones((150, 170), bool)
    known[60:70, 30:90] = not hole
    frame, pose = Window(0, 0, 150, 170), Pose(camera(90, 70, 25, 0.9, 15, 40, (170, 150)))

    def read(at):
        rows, cols = np.ogrid[at.top : at.bottom, at.left : at.right]
        inside = (rows >= 0) & (rows < 150) & (cols >= 0) & (cols < 170)
        at = rows.clip(0, 149), cols.clip(0, 169)
        return pixels[:, at[0], at[1]], known[at] & inside

    def work():
        tile = resample(Window(-13, 5, 160, 190), pose.backward, read, frame, RGB, "cubic")
        assert 0.3 < tile.valid.mean() < 0.9
        image = Grey(pixels[0].astype(np.float32), known)
        edges = corners.canny(*corners.gradients(image.values), known)
        seen = np.nan_to_num(interpolation.projected(image.values, pose.matrix[None], (150, 170)))
        return *tile[1:], *detect(image, 100), edges, corners.edge_corners(image, 4), seen

    monkeypatch.setattr(blur, "STRIP", 5000)
    wanted = work()
    monkeypatch.setattr(compiled, "_wanted", False)
    assert all(map(np.array_equal, wanted, work()))
