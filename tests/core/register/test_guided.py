"""Shaker's guided matching, on plain arrays."""

import numpy as np
import pytest
from scipy import ndimage
from textures import facade, grey, texture

from seamweave.core.register.corners import canny, edge_corners, gradients, harris
from seamweave.core.register.correlation import surfaces
from seamweave.core.register.grey import Grey
from seamweave.core.register.tiepoints import guided
from seamweave.core.register.tiepoints.clusters import automatic_clusters, published_clusters
from seamweave.core.register.tiepoints.guided import Clustering, Matching, match
from seamweave.core.register.tiepoints.tracking import track


def test_correlation_equals_its_definition():
    rng = np.random.default_rng(1)
    windows, blocks = (
        rng.random((3, 5, 7)),
        Grey(rng.random((3, 12, 11)), np.ones((3, 12, 11), bool)),
    )
    blocks.valid[1, 2, 3] = False
    blocks.values[2, :6, :8] = 0.5
    found = surfaces(windows, blocks)
    for index, row, col in np.ndindex(found.shape):
        under = np.s_[index, row : row + 5, col : col + 7]
        defined = blocks.valid[under].all() and blocks.values[under].std() > 0
        pair = windows[index].ravel(), blocks.values[under].ravel()
        expected = np.corrcoef(*pair)[0, 1] if defined else -1
        assert found[index, row, col] == pytest.approx(expected, abs=1e-4)


def test_harris_equals_its_definition():
    across, down = np.random.default_rng(2).normal(size=(2, 9, 9))
    weights = np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) / 256
    for row, col in np.ndindex(5, 5):
        tensor = np.zeros((2, 2))
        for i, j in np.ndindex(5, 5):
            slope = across[row + i, col + j], down[row + i, col + j]
            tensor += weights[i, j] * np.outer(slope, slope)
        expected = np.linalg.det(tensor) - 0.04 * np.trace(tensor) ** 2
        assert harris(across, down)[row + 2, col + 2] == pytest.approx(expected)


def test_canny_equals_its_definition():
    across, down = gradients(texture((30, 30)))
    slope = np.hypot(across, down)
    strong, padded = np.quantile(slope, 0.7), np.pad(slope, 1)
    weak = np.zeros(slope.shape, bool)
    for row, col in np.ndindex(slope.shape):
        sector = round(np.degrees(np.arctan2(down[row, col], across[row, col])) / 45) % 4
        i, j = [(0, 1), (1, 1), (1, 0), (1, -1)][sector]
        rivals = padded[row + 1 + i, col + 1 + j], padded[row + 1 - i, col + 1 - j], 0.4 * strong
        weak[row, col] = slope[row, col] > max(rivals)
    expected = ndimage.binary_propagation(weak & (slope > strong), np.ones((3, 3)), weak)
    assert np.array_equal(canny(across, down, np.ones(slope.shape, bool)), expected)


def test_corners_are_those_of_shapes_and_not_of_missing_data():
    image = grey(np.zeros((80, 120)))
    image.values[20:50, 20:60] = 100
    image.values[30:60, 85:105], image.valid[30:60, 85:105] = 255, False
    found = sorted(map(tuple, edge_corners(image)))
    assert np.abs(np.array(found) - [(20, 20), (20, 49), (59, 20), (59, 49)]).max() <= 1


@pytest.mark.parametrize(("shift", "error"), [((3, -2), 1e-3), ((2.3, -1.6), 0.1)])
def test_peaks_are_placed_to_a_fraction_of_a_pixel(shift, error):
    base = grey(texture((120, 120)))
    other = grey(0.5 * ndimage.shift(base.values, shift[::-1]) + 30)
    corners = edge_corners(base, border=14)
    shifts, scores = track(base, other, corners, np.zeros(corners.shape), 6, 5)
    assert np.median(scores) > 0.95
    assert np.median(np.hypot(*(shifts - shift).T)) < error


def literal_bins(values):
    edges = np.linspace(min(values), max(values), 4)
    bins = [[v for v in values if edges[i] <= v <= edges[i + 1]] for i in range(3)]
    first, second, _ = sorted(bins, key=len, reverse=True)
    chosen = [first, second] if len(second) >= 0.6 * len(first) else [first]
    kept = [v for one in chosen for v in one if abs(v - np.mean(one)) <= 7 * np.std(one)]
    return np.isin(values, kept)


@pytest.mark.parametrize("north", [0, 90, 200])
@pytest.mark.parametrize("seed", range(4))
def test_published_clusters_follow_the_paper_and_wrap_at_north(seed, north):
    rng = np.random.default_rng(seed)
    azimuths, lengths = rng.standard_t(2 + seed**3, 200).clip(-40, 40), rng.normal(400, 9, 200)
    angles = np.radians(azimuths + north)
    lines = np.column_stack([np.sin(angles), -np.cos(angles)]) * lengths[:, None]
    assert np.array_equal(published_clusters(lines), literal_bins(azimuths) & literal_bins(lengths))


def test_automatic_clusters_keep_a_spread_of_good_lines_that_three_bins_would_cut():
    rng = np.random.default_rng(3)
    points = rng.uniform(0, 500, (400, 2))
    lines = (500, 0) + 0.04 * points + rng.normal(0, 0.2, points.shape)
    wrong = np.arange(400) < 40
    lines[wrong] += rng.choice([-1, 1], (40, 2)) * rng.uniform(4, 16, (40, 2))
    assert np.array_equal(automatic_clusters(lines, points), ~wrong)
    assert published_clusters(lines)[~wrong].mean() < 0.8


@pytest.mark.parametrize("clustering", Clustering)
def test_an_unknown_offset_is_found(clustering):
    ground = texture((300, 500))
    found = match(
        grey(ground[:260, :320]), grey(ground[31:, 190:]), Matching(clustering=clustering)
    )
    assert found.share > 0.7
    assert np.median(abs(found.other - found.base - (-190, -31))) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_the_automatic_patch_is_not_fooled_by_a_repeating_facade(seed):
    found = match(*facade(seed), Matching())
    assert len(found.base) > 100
    assert abs(found.other - found.base - (-247, -9)).max() < 1


def test_a_hint_replaces_the_automatic_patch():
    base, other = facade(0)
    found = match(base, other, Matching(), hint=(225, 290, 285, 345))
    assert abs(found.other - found.base - (-247, -9)).max() < 1
    assert not match(base, grey(texture((300, 400), 5)), Matching(), hint=(0, 0, 90, 90)).sought


def test_the_block_shrinks_and_follows_a_shift_beyond_its_first_reach(monkeypatch):
    base = grey(texture((200, 700)))
    other = base.warped(np.diag([1 / 1.06, 1, 1]), (200, 700))
    reaches = []

    def recording(*arguments):
        reaches.extend([arguments[-1]] * len(arguments[2]))
        return track(*arguments)

    monkeypatch.setattr(guided, "track", recording)
    base, other = base.standardised(), other.standardised()
    corners = edge_corners(base, Matching.spacing, Matching.window // 2 + 1)
    fixed = guided.follow(base, other, corners, Matching(shrink=False))
    assert set(reaches) == {16}
    reaches.clear()
    found = guided.follow(base, other, corners, Matching())
    assert np.median(reaches) <= 8
    assert len(found.base) > 1.5 * len(fixed.base)
    assert np.quantile(abs(found.other - found.base * (1.06, 1)), 0.99) < 0.6


@pytest.mark.parametrize(
    "image", [grey(np.ones((90, 90))), grey(np.full((90, 90), np.nan)), grey(texture((5, 4)))]
)
def test_an_image_with_nothing_to_match_gives_no_matches(image):
    for pair in ((image, grey(texture((90, 90)))), (grey(texture((90, 90))), image)):
        assert not len(match(*pair, Matching()).base)
        corners = edge_corners(pair[0], border=7)
        assert not len(guided.follow(*pair, corners, Matching()).base)
