"""Bielski and Soille's compositing against a literal computation on the whole mosaic."""

import heapq
from itertools import count, permutations

import numpy as np
import pytest
from blocks import FOOTPRINTS, assert_true_partition, disc, problem_of, rectangle, save_block
from support import Recorder, cut, read

from seamweave.core.overlap.matrix import find_overlaps, overlap_matrix
from seamweave.core.runtime import compiled
from seamweave.core.runtime.job import open_job
from seamweave.core.seams.morphological import anchor, outline
from seamweave.core.seams.morphological.flood import HEIGHTS
from seamweave.core.seams.morphological.method import Morphological
from seamweave.core.seams.morphological.surface import STEPS, gradient

PUBLISHED = Morphological(as_published=True)

FIVE = [
    rectangle(0, 0, 30, 32),
    rectangle(3, 20, 33, 56),
    rectangle(21, 2, 58, 30),
    disc(42, 38, 19, 1),
    rectangle(24, 46, 50, 70),
]


def literal_gradient(pixels, valid, radius):
    found = np.zeros(pixels.shape)
    for row, col in np.argwhere(valid):
        near = np.s_[
            max(row - radius, 0) : row + radius + 1, max(col - radius, 0) : col + radius + 1
        ]
        values = pixels[:, near[0], near[1]][:, valid[near]].astype(float)
        found[:, row, col] = values.max(1) - values.min(1)
    return found


def whole_mosaic(problem):
    """No anchors, frames or files: one priority queue for each level."""
    scenes, frame = problem.block.scenes, problem.block.grid.frame.grown(1)
    domains = {k: scene.footprint.mask(frame) for k, scene in scenes.items()}
    surface = np.full(frame.shape, HEIGHTS - 1)
    for k, scene in scenes.items():
        scales = problem.equaliser.gains[k] * np.float32(STEPS / problem.equaliser.texture**0.5)
        bands = literal_gradient(scene.pixels(frame), domains[k], 1).astype("f")
        steepest = (bands * scales[:, None, None]).max(0).astype(int)
        surface = np.where(domains[k], np.minimum(surface, steepest), surface)
    cover = {p: {k for k in scenes if domains[k][p]} for p in np.ndindex(frame.shape)}
    owner = {p: min(ks) for p, ks in cover.items() if len(ks) == 1}

    def beside(row, col):
        return [(row - 1, col), (row, col - 1), (row, col + 1), (row + 1, col)]

    for level in range(2, len(scenes) + 1):
        markers, queue, arrival = dict(owner), [], count()
        for p in (p for p in cover if len(cover[p]) == level):
            if labels := [markers[q] for q in beside(*p) if markers.get(q) in cover[p]]:
                owner[p] = labels[0]
                heapq.heappush(queue, (surface[p], next(arrival), p))
        while queue:
            p = heapq.heappop(queue)[2]
            for q in beside(*p):
                if q not in owner and cover[q] == cover[p]:
                    owner[q] = owner[p]
                    heapq.heappush(queue, (surface[q], next(arrival), q))
    labels = np.reshape([owner.get(p, 0) for p in cover], frame.shape)
    return labels[1:-1, 1:-1], max(map(len, cover.values()))


@pytest.mark.parametrize("radius", [1, 3])
@pytest.mark.parametrize("kind", [np.uint8, np.uint16, np.int16, np.float32])
def test_gradient_is_dilation_minus_erosion_of_the_valid_pixels(kind, radius):
    rng = np.random.default_rng(radius)
    low, high = (0, 256) if np.dtype(kind).kind == "u" else (-30_000, 30_000)
    pixels, valid = rng.integers(low, high, (2, 20, 24)).astype(kind), rng.random((20, 24)) < 0.7
    inner = np.s_[..., radius:-radius, radius:-radius]
    wanted = literal_gradient(pixels, valid, radius)[inner]
    assert np.array_equal(gradient(pixels, valid, radius)[:, valid[inner]], wanted[:, valid[inner]])


def test_the_papers_four_images_give_its_matrix(tmp_path):
    boxes = [(0, 20, 60, 110), (30, 0, 120, 70), (40, 60, 130, 150), (100, 30, 170, 120)]
    with open_job() as job:
        block = problem_of(save_block(tmp_path, [rectangle(*b) for b in boxes]), job).block
        matrix = overlap_matrix(block, find_overlaps(block, job))
    assert matrix.astype(int).tolist() == [[1, 1, 1, 0], [1, 1, 1, 1], [1, 1, 1, 1], [0, 1, 1, 1]]


def test_every_order_of_five_anchors_equals_the_whole_mosaic(tmp_path):
    with open_job() as job:
        problem = problem_of(save_block(tmp_path, FIVE), job)
        wanted, deepest = whole_mosaic(problem)
        assert deepest >= 3
        assert np.unique(wanted).tolist() == [0, 1, 2, 3, 4, 5]
        for order in permutations(problem.block.scenes):
            got = PUBLISHED.partition(problem, order, job)
            assert np.array_equal(got.read(problem.block.grid.frame), wanted), order


def test_strips_and_flooding_in_files_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(anchor, "STRIP", 100)
    monkeypatch.setattr(anchor, "IN_MEMORY", 50)
    with open_job() as job:
        problem = problem_of(save_block(tmp_path, FIVE), job)
        got = PUBLISHED.find(problem, job).partition.read(problem.block.grid.frame)
        assert np.array_equal(got, whole_mosaic(problem)[0])


def test_plain_python_floods_alike(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "_wanted", False)
    with open_job() as job:
        problem = problem_of(save_block(tmp_path, FIVE), job)
        got = PUBLISHED.find(problem, job).partition.read(problem.block.grid.frame)
        assert np.array_equal(got, whole_mosaic(problem)[0])


def labels_of(run, scenes, **values):
    made = run("morphologicalcomposite", INPUT=scenes, SOURCE_MAP=..., **values)
    return read(made["SOURCE_MAP"]).pixels[0]


@pytest.mark.parametrize("lone_edge_in", [0, 1])
def test_seams_follow_a_shared_edge_and_ignore_a_stronger_one_in_one_scene(
    run, tmp_path, lone_edge_in
):
    rows, cols = np.indices((120, 240))
    east = cols > 95 + 12 * np.sin(rows / 15)
    cloud = abs(cols - 150) < 8
    boxes = [(0, 0, 120, 180), (0, 60, 120, 240)]

    def seen(k, pixels):
        part = np.s_[:, boxes[k][1] : boxes[k][3]]
        noise = np.random.default_rng(k).integers(0, 6, pixels.shape)
        return (pixels + noise + 120 * cloud[part] * (k == lone_edge_in)).astype(np.uint8)

    labels = labels_of(run, cut(tmp_path, 60 + 40 * east, boxes, seen))
    # The gradient of a slanted edge is more than two pixels thick.
    assert (np.diff(labels.astype(int)) != 0).sum() == 120
    assert (labels != 1 + east).sum(1).max() <= 1


def test_a_plateau_is_split_down_the_middle(run, tmp_path):
    scenes = cut(tmp_path, np.full((40, 200), 90, np.uint8), [(0, 0, 40, 150), (0, 70, 40, 200)])
    assert (labels_of(run, scenes, AS_PUBLISHED=True) == [1] * 110 + [2] * 90).all()
    # The first flood, on a reduced copy, finds the middle to within one of its cells.
    assert abs((labels_of(run, scenes) == 1).sum(1) - 110).max() < outline.FACTOR


def test_a_leaning_building_is_not_cut_along_the_edges_that_both_scenes_show(run, tmp_path):
    ground = np.full((120, 240), 100, np.uint8)
    ground[:, 120:] = 130
    boxes = [(0, 0, 120, 180), (0, 60, 120, 240)]

    def seen(k, pixels):
        # Its stripes are a period apart, so they are edges in both scenes, but of opposite sign.
        left = 104 - boxes[k][1]
        pixels[40:80, left : left + 32] = np.roll([20] * 4 + [240] * 4, 4 * k).tolist() * 4
        return pixels + np.random.default_rng(k).integers(0, 4, pixels.shape, np.uint8)

    scenes = cut(tmp_path, ground, boxes, seen)
    for published in (True, False):
        labels = labels_of(run, scenes, AS_PUBLISHED=published)
        assert (np.ptp(labels[41:79, 105:135]) > 0) == published
        assert abs((labels[:10] == 1).sum(1) - 120).max() <= 1


def test_the_default_floods_few_pixels_and_alike_in_any_order_strips_or_files(
    tmp_path, monkeypatch
):
    flooded, flood = [], anchor.flood

    def counting(state, *rest):
        flooded.append(np.count_nonzero(state == 0))
        flood(state, *rest)

    monkeypatch.setattr(anchor, "flood", counting)
    with open_job() as job:
        problem = problem_of(save_block(tmp_path, FOOTPRINTS["above"] + [disc(99, 99, 70)]), job)

        def labels(method, order):
            flooded.clear()
            partition = method.partition(problem, order, job)
            assert_true_partition(partition, problem.block)
            return partition.read(problem.block.grid.frame), sum(flooded)

        wanted, pixels = labels(Morphological(), [1, 2, 3])
        assert pixels < labels(PUBLISHED, [1, 2, 3])[1] / 2
        monkeypatch.setattr(anchor, "STRIP", 900)
        monkeypatch.setattr(outline, "STRIP", 100)
        monkeypatch.setattr(anchor, "IN_MEMORY", 50)
        monkeypatch.setattr(compiled, "_wanted", False)
        for order in permutations([1, 2, 3]):
            assert np.array_equal(labels(Morphological(), order)[0], wanted)


def test_the_clear_scene_is_a_marker_where_the_other_is_masked(run, tmp_path):
    cloud = disc(100, 80, 6)
    first, second = FOOTPRINTS["beside"]
    labels = labels_of(run, save_block(tmp_path, [first & ~cloud, second]))
    assert (labels[disc(100, 80, 7) & (np.roll(cloud, 1, 0) | cloud)] == 2).all()


@pytest.mark.parametrize(
    ("shape", "said"),
    [("nested", "no region: s2"), ("identical", "No marker reaches 40000 pixels of s0, s1")],
)
def test_scenes_without_a_marker_are_logged(run, tmp_path, shape, said):
    log = Recorder()
    assert labels_of(run, save_block(tmp_path, FOOTPRINTS[shape]), feedback=log).all()
    assert any(said in line for line in log.infos)
