"""Yang, Li and Gao's searches against literal versions of their equations."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from blocks import problem_of
from support import EXACT, box, cut, picture, placed, read, save, save_polygons

from seamweave.core.grid.window import Window
from seamweave.core.runtime.job import open_job
from seamweave.core.seams.seam2d import method as seam2d
from seamweave.core.seams.seam2d import searches as fast
from seamweave.core.seams.seam2d.searches import Lane

ROWS, COLS, U = 30, 40, 6
HALF = U // 2
SEEDS = range(8)


def differences(seed):
    rng = np.random.default_rng(seed)
    return rng.random((ROWS + U, COLS)) * rng.choice([4, 30], (ROWS + U, COLS), p=[0.9, 0.1])


def v_sum(d, j, k):
    return sum(d[j, k + i] for i in range(-HALF, HALF + 1))


def h_sum(d, j, k):
    return sum(d[j + i, k] for i in range(-HALF, HALF + 1))


def measures(d):
    return [fast.edge_measure(d, np.ones(d.shape, bool), U, axis)[HALF:-HALF] for axis in (1, 0)]


LANE = Lane(np.full(ROWS, HALF), np.full(ROWS, COLS - 1 - HALF))
ALLOWED = range(HALF, COLS - HALF)


@pytest.mark.parametrize("bands", [1, 3, 7])
def test_difference_is_equation_1_or_9c_in_grey_levels(monkeypatch, bands):
    monkeypatch.setattr(seam2d, "STRIP", 50)
    f, g = np.random.default_rng(bands).uniform(1, 255, (2, bands, 9, 11))
    window, area = Window(0, 0, 9, 11), np.ones((9, 11), bool)
    stretch = SimpleNamespace(
        left=0,
        scenes=(0, 1),
        window=window,
        area=area,
        equaliser=SimpleNamespace(gains=[np.ones(bands)]),
        equalised=lambda label, part: part.crop((f, g)[label], window),
    )
    got = seam2d.difference_image(stretch)[0]
    level = ((f + g) / 2).sum(0).mean()
    for j, k in np.ndindex(9, 11):
        weighted = sum(abs(f[i, j, k] ** 2 - g[i, j, k] ** 2) / 2 for i in range(bands))
        wanted = weighted / level if bands > 1 else abs(f[0, j, k] - g[0, j, k])
        assert got[j, k] == pytest.approx(wanted, rel=1e-5)
    g = f + 3
    assert seam2d.difference_image(stretch)[0].mean() == pytest.approx(3)


@pytest.mark.parametrize("seed", SEEDS)
def test_minimum_sum_is_equation_2_within_milgrams_range(seed):
    d, wanted, candidates = differences(seed), [], ALLOWED
    for j in range(HALF, HALF + ROWS):
        k = min(candidates, key=lambda k: v_sum(d, j, k))
        v = max(round(12 * math.exp(-v_sum(d, j, k) / (U + 1) / 2)), 1)
        candidates = [c for c in range(k - v + 1, k + v + 1) if c in ALLOWED]
        wanted.append(k)
    assert fast.minimum_sum(measures(d)[0], LANE, 12, 2).tolist() == wanted


@pytest.mark.parametrize("seed", SEEDS)
def test_least_cost_is_equation_4(seed):
    d = differences(seed)[:ROWS]
    best = {k: (0, []) for k in ALLOWED}
    for j in range(ROWS):
        before = {k: min(best[c] for c in ALLOWED if abs(c - k) <= HALF) for k in ALLOWED}
        best = {k: (cost + d[j, k], [*path, k]) for k, (cost, path) in before.items()}
    assert fast.least_cost(d, LANE, U).tolist() == min(best.values())[1]


@pytest.mark.parametrize("delta", [1, 4, 100])
@pytest.mark.parametrize("seed", SEEDS)
def test_two_dimensional_is_equations_5_to_8(seed, delta):
    d = differences(seed)
    wanted = [min(ALLOWED, key=lambda k: v_sum(d, HALF, k))]
    for j in range(HALF + 1, HALF + ROWS):
        s, seen = wanted[-1], wanted[-1:]
        for side in (range(s, COLS - HALF), range(s - 1, HALF - 1, -1)):
            for t in range(len(side)):
                v = min(v_sum(d, j, k) for k in side[: t + 1])
                h = max(h_sum(d, j, k) for k in side[: t + 1])
                if abs(v - h) / (U + 1) > delta:
                    break
                seen.append(side[t])
        wanted.append(min(seen, key=lambda k: v_sum(d, j, k)))
    assert fast.two_dimensional(*measures(d), LANE, delta).tolist() == wanted


@pytest.mark.parametrize("u", [2, 4, 6])
@pytest.mark.parametrize("seed", SEEDS)
def test_charged_least_cost_also_pays_for_the_pixels_that_a_step_passes(seed, u):
    d, best = differences(seed)[:ROWS], {17: (0, [])}
    for j in range(ROWS):
        arrivals = {
            k: [
                (cost + d[j, min(c, k) : max(c, k)].sum() + d[j, k], [*path, k])
                for c, (cost, path) in best.items()
                if abs(c - k) <= u // 2
            ]
            for k in ALLOWED
        }
        best = {k: min(ways) for k, ways in arrivals.items() if ways}
    assert fast.charged_least_cost(d, LANE._replace(start=17), u).tolist() == min(best.values())[1]


def test_a_charged_step_is_taken_only_if_it_saves_more_than_it_passes():
    lane, horizontal = Lane(np.zeros(1, int), np.full(1, 4), start=0), np.ones((1, 5))
    for saving, charged, wanted in ((3, False, 4), (3, True, 0), (5, True, 4)):
        vertical = np.array([[6.0, 6, 6, 6, 6 - saving]])
        assert fast.two_dimensional(vertical, horizontal, lane, 100, charged).tolist() == [wanted]


@pytest.mark.parametrize("search", [0, 1])
def test_the_guide_leads_a_search_past_a_dead_end(run, tmp_path, search):
    whole = picture(200, 260)
    # The better of two lanes ends half way down.
    noise = np.full((200, 260), 25)
    noise[:100, 90:110], noise[:, 150:170] = 0, 2
    second = (whole + noise * np.random.default_rng(0).choice([-1, 1], noise.shape)).astype("B")
    scenes = [
        save(tmp_path / "a.tif", whole[..., :200]),
        save(tmp_path / "b.tif", second[..., 60:], 60),
    ]
    for published in (True, False):
        values = {"SEARCH": search, "WINDOW": 8, "AS_PUBLISHED": published}
        labels = read(run("seam2d", INPUT=scenes, SOURCE_MAP=..., **values)["SOURCE_MAP"]).pixels[0]
        assert (abs((labels == 1).sum(1) - 160) <= 10).all() != published


def test_the_search_is_wired_to_v_h_and_delta_of_the_adjusted_images(tmp_path, monkeypatch):
    whole, seen = picture(60, 200, 1)[0].astype("f"), []
    noise = np.random.default_rng(0).uniform(-4, 4, whole.shape).astype("f")
    paths = [
        save(tmp_path / "a.tif", whole[:, :150]),
        save(tmp_path / "b.tif", (1.2 * (whole + noise) + 20)[:, 50:], 50),
    ]

    def search(vertical, horizontal, lane, delta, charged):
        seen.extend([vertical, horizontal, delta])
        return lane.low

    monkeypatch.setattr(seam2d, "two_dimensional", search)
    monkeypatch.setattr(seam2d, "SAMPLING", 1)
    with open_job() as job:
        problem = problem_of(paths, job)
        seam2d.Seam2D(window=U, divisor=40, as_published=True).find(problem, job)
        # The seam's room keeps 7 pixels from the scenes' edges, and the window has a rim of one.
        f, g = (
            problem.equaliser.apply(label, scene.pixels(Window(0, 56, 60, 144)))[0]
            for label, scene in problem.block.scenes.items()
        )
    vertical, horizontal, delta = seen
    d = abs(f - g)
    assert d.mean() < 3
    assert vertical.shape == d.shape
    assert vertical[30, 40] == pytest.approx(v_sum(d, 30, 40) / (U + 1), rel=1e-4)
    assert horizontal[30, 40] == pytest.approx(h_sum(d, 30, 40) / (U + 1), rel=1e-4)
    assert delta == pytest.approx(np.ptp(np.percentile([f, g], (0.1, 99.9))) / 40, rel=0.02)


def test_least_cost_crosses_a_lane_that_jumps():
    lane = Lane(np.array([0, 0, 30, 30]), np.array([5, 5, 35, 35]), start=20)
    assert fast.least_cost(np.ones((4, COLS)), lane, U).tolist()[:3] == [5, 5, 30]
    assert fast.charged_least_cost(np.ones((4, COLS)), lane, U).tolist()[:3] == [5, 5, 30]


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("search", range(3))
@pytest.mark.parametrize("published", [False, True])
def test_the_seam_keeps_to_a_winding_valley_where_the_scenes_agree(
    run, tmp_path, search, turned, published
):
    rows, cols = np.indices((160, 260))
    valley = abs(cols - 130 - 25 * np.cos(rows / 40)) < 9
    noise = np.random.default_rng(0).choice([-25, 25], (160, 260)) * ~valley
    whole, boxes = picture(160, 260), [(0, 0, 160, 200), (0, 60, 160, 260)]
    second = (whole + noise).astype(np.uint8)
    if turned:
        whole, second, valley = whole.transpose(0, 2, 1), second.transpose(0, 2, 1), valley.T
        boxes = [(0, 0, 200, 160), (60, 0, 260, 160)]
    scenes = cut(
        tmp_path, whole, boxes, lambda k, p: second[:, -p.shape[1] :, -p.shape[2] :] if k else p
    )
    made = run(
        "seam2d",
        INPUT=scenes,
        SEARCH=search,
        WINDOW=8,
        AS_PUBLISHED=published,
        SOURCE_MAP=...,
        **EXACT,
    )
    labels = read(made["SOURCE_MAP"]).pixels[0]
    seam = np.diff(labels, axis=0 if turned else 1, prepend=1) != 0
    assert seam.sum() == 160
    assert valley[seam].all()


def test_on_landsat_the_two_dimensional_search_leaves_less_horizontal_edge(run, shared):
    scenes = sorted(map(str, (shared / "data" / "landsat_pair").glob("*.tif")))
    edges = []
    for search in (0, 1):
        made = run("seam2d", INPUT=scenes, SEARCH=search, AS_PUBLISHED=True, SOURCE_MAP=...)
        owners = read(made["SOURCE_MAP"])
        f, g = (placed(path, owners) for path in scenes)
        labels, both = owners.pixels[0], f.valid & g.valid
        apart = f.pixels.astype(float) - g.pixels
        d = np.abs(apart - np.median(apart[:, both], 1)[:, None, None]).mean(0)
        edges.append(d[1:][(labels[1:] != labels[:-1]) & both[1:] & both[:-1]].sum())
    assert edges[0] < edges[1]


def test_linear_blend_is_the_papers_ramp(run, tmp_path):
    whole, w = picture(30, 200).astype(np.float32), 20
    other = picture(30, 200, seed=1).astype(np.float32)
    boxes = [(0, 0, 30, 150), (0, 50, 30, 200)]
    scenes = cut(tmp_path, whole, boxes, lambda k, pixels: other[..., 50:] if k else pixels)
    regions = save_polygons(tmp_path / "r.gpkg", [box(0, 0, 30, 100), box(0, 100, 30, 200)], scenes)
    made = run("linearblend", INPUT=scenes, REGIONS=regions, OUTPUT=..., BALANCE=1, BLEND_WIDTH=w)
    p = (np.arange(200) + 0.5 - 100).clip(-w, w)
    wanted = whole * (w - p) / (2 * w) + other * (w + p) / (2 * w)
    assert np.allclose(read(made["OUTPUT"]).pixels, wanted, atol=1e-3)
