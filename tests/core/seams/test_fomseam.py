"""Kang's seam: its kernels against the paper, and the algorithm on distorted scenes."""

import json
import math
from dataclasses import replace
from itertools import permutations
from types import SimpleNamespace

import numpy as np
import pytest
from blocks import FOOTPRINTS, save_block
from qgis.core import QgsProcessingException
from scipy import ndimage
from support import (
    EPSG,
    EXACT,
    NORTH,
    WEST,
    Recorder,
    assert_exact_partition,
    box,
    features,
    picture,
    placed,
    read,
    region_masks,
    save,
    save_polygons,
)

from seamweave.core.files.input import Input
from seamweave.core.files.outputs import Outputs
from seamweave.core.grid.window import Window
from seamweave.core.pipeline.mosaic import make_mosaic
from seamweave.core.pipeline.settings import Settings, Wanted
from seamweave.core.register.tiepoints.merit import figure_of_merit
from seamweave.core.register.tiepoints.scene_ties import Ties
from seamweave.core.runtime import shapely2 as shapely
from seamweave.core.runtime.job import open_job
from seamweave.core.seams.fom.graph import Ground, barrier_tolls, stretch_graph
from seamweave.core.seams.fom.method import FomSeam
from seamweave.core.seams.fom.path import (
    Graph,
    Weighting,
    edge_factors,
    repeated_dijkstra,
    reweighted,
)

HEIGHT, WIDTH = 420, 520
PAIR = [(0, 0, HEIGHT, 350), (0, 170, HEIGHT, WIDTH)]
FOUR = [(0, 0, 280, 330), (0, 190, 290, WIDTH), (140, 0, HEIGHT, 320), (130, 200, HEIGHT, WIDTH)]
#: Small enough that bands of coordinates do not disturb the matching.
SCALE = 1e-3
BENT = {"MARGIN": 130, **EXACT}


def distorted(folder, boxes, offset=0):
    """Scenes that lie 3 to 6 px from the first. Bands 2 and 3 hold each pixel's true place."""
    ground, paths = picture(HEIGHT, WIDTH, 1)[0].astype("f"), []
    rows, cols = np.indices(ground.shape)
    for k, (top, left, bottom, right) in enumerate(boxes):
        length = (4.5 + 1.5 * np.sin(rows / 60 + cols / 90 + k)) * bool(k)
        angle = 2 * k + 0.6 * np.cos(rows / 80 - cols / 110)
        places = np.array([rows + length * np.sin(angle), cols + length * np.cos(angle)])
        places += offset * k
        seen = ndimage.map_coordinates(ground, places, mode="mirror")
        bands = np.float32([seen, *(places * SCALE)])[:, top:bottom, left:right]
        paths.append(save(folder / f"s{k}.tif", bands, left, top, nodata=None))
    return paths


def labels_of(made, mosaic):
    masks = region_masks(made["REGIONS"], mosaic)
    return sum(k * masks[source] for k, source in enumerate(sorted(masks), 1))


def breaks(made, rim=12):
    """How far the ground jumps between the pixels on either side of the seams."""
    mosaic = read(made["OUTPUT"])
    inner = np.s_[..., rim:-rim, rim:-rim]
    labels = labels_of(made, mosaic)[inner]
    error = (mosaic.pixels[1:] / SCALE - np.indices(mosaic.valid.shape))[inner]
    jumps = [np.hypot(*np.diff(error, axis=k))[np.diff(labels, axis=k) != 0] for k in (-1, -2)]
    return np.concatenate(jumps)


def literal_merit(original, target):
    def normalised(values):
        mean = sum(values) / 9
        deviation = math.sqrt(sum(v * v for v in values) / 9 - mean**2)
        return [None, *((v - mean) / deviation for v in values)]

    def angle(p):
        x = (p[3] + 2 * p[6] + p[9]) - (p[1] + 2 * p[4] + p[7])
        return math.atan2((p[1] + 2 * p[2] + p[3]) - (p[7] + 2 * p[8] + p[9]), x)

    o, t = normalised(original), normalised(target)
    products = [sum(a[i] * b[i] for i in range(1, 10)) for a, b in ((o, t), (o, o), (t, t))]
    turn = abs(angle(o) - angle(t))
    turn = 2 * math.pi - turn if turn > math.pi else turn
    return (abs(products[0]) / math.sqrt(products[1] * products[2]) + 1 - turn / math.pi) / 2 * 100


def test_the_figure_of_merit_follows_the_paper():
    original, target = np.random.default_rng(0).integers(0, 256, (2, 200, 3, 3))
    expected = [literal_merit(o.ravel(), t.ravel()) for o, t in zip(original, target)]
    assert figure_of_merit(original, target) == pytest.approx(expected)
    assert figure_of_merit(original, 2 * original + 5) == pytest.approx(100)
    assert not figure_of_merit(original, np.full(original.shape, 0.1)).any()


def test_table_7s_coefficients_follow_from_its_sums():
    second = reweighted(np.ones(5), np.array([3566.6, 1443.9, 1402.3, 601.4, 220.0]))
    third = reweighted(second, np.array([7725.5, 6724.5, 7304.0, 7244.5, 3452.8]))
    assert second.round(1).tolist() == [2.0, 5.0, 5.2, 12.0, 32.9]
    # The printed sums are rounded, which leaves the last coefficient at 309.05.
    assert third == pytest.approx([8.5, 24.2, 22.9, 53.9, 309.1], abs=0.06)


@pytest.mark.parametrize("weighting", Weighting)
@pytest.mark.parametrize("seed", range(8))
def test_the_repeated_dijkstra_equals_a_search_of_every_path(seed, weighting):
    rng = np.random.default_rng(seed)
    points, shifts = rng.uniform(0, 300, (8, 2)), rng.normal(0, 4, (8, 2))
    astray, merit = rng.uniform(0, 60, 8), rng.uniform(0, 100, 8)
    edges = [(v, u) for v, u in permutations(range(8), 2) if abs(v - u) <= 3]

    def factors(v, u):
        (vx, vy), (ux, uy) = shifts[v], shifts[u]
        apart = math.hypot(abs(vx) + abs(ux), abs(vy) + abs(uy))
        return math.dist(points[v], points[u]), astray[u], math.hypot(ux, uy), apart, 100 - merit[u]

    paths = [(0, *middle, 7) for n in range(7) for middle in permutations(range(1, 7), n)]
    sums = {
        path: np.sum([factors(*edge) for edge in zip(path, path[1:])], 0)
        for path in paths
        if abs(np.diff(path)).max() <= 3
    }
    used = {"FIVE_FACTORS": 5, "FOUR_FACTORS": 4, "DISTANCE_ONLY": 1}[weighting.name]
    coefficients, expected = np.r_[np.ones(used), np.zeros(5 - used)], []
    while True:
        path = min(sums, key=lambda path: sums[path] @ coefficients)
        weighted = sums[path] * coefficients
        expected.append((list(path), *coefficients, *weighted))
        if used == 1 or list(path) in [row[0] for row in expected[:-1]]:
            break
        coefficients[:used] *= weighted.sum() / weighted[:used]

    edges = np.array(edges)
    graph = Graph(edges, edge_factors(edges, points, shifts, astray, merit), 0 * edges[:, 0], 8)
    passes = repeated_dijkstra(graph, weighting)
    assert [one.path for one in passes] == [row[0] for row in expected]
    assert np.allclose([np.r_[one[:2]] for one in passes], [row[1:] for row in expected])


def test_the_graph_is_wired_to_the_mean_points_their_shifts_merits_and_distances():
    window = Window(0, 0, 102, 80)
    area = np.pad(np.ones((100, 78), bool), 1)
    area[60:70, 40:60] = False
    coarse = np.c_[np.full(101, 30), np.arange(1, 102)]
    stretch = SimpleNamespace(coarse=coarse, window=window, area=area, obstacles=None)
    first = np.array([(47.0, 16), (47, 46), (47, 76)])
    ties = Ties(first, first + np.array([6, 8]), np.full(3, 0.9), np.array([70.0, 60, 50]))

    def edge(start, end, link):
        graph, (points, _) = stretch_graph(stretch, ties, link, Ground(barrier_tolls(stretch)))
        assert points[1:4].tolist() == [[50, 20], [50, 50], [50, 80]]
        (k,) = np.flatnonzero((graph.edges == (start, end)).all(1))
        return graph.factors[k].tolist(), graph.tolls[k]

    assert edge(1, 2, link=30) == ([30, 20, 10, 20, 40], 0)
    assert edge(1, 2, link=15)[1] > 1, "the points are not near"
    assert edge(2, 3, link=30)[1] > 100, "the edge leaves the overlap"


def test_brightness_is_compared_on_the_same_ground_in_both_scenes(run, tmp_path):
    ground = picture(200, 410) // 2 + np.linspace(0, 150, 410).astype(np.uint8)
    paths = [
        save(tmp_path / "a.tif", ground[..., :300]),
        save(tmp_path / "b.tif", ground[..., 108:408], 100),
    ]
    values = {"INPUT": paths, "OUTPUT": ..., "MARGIN": 40, **EXACT}
    on, off = (read(run("fomseam", **values, RADIOMETRIC=r)["OUTPUT"]) for r in (True, False))
    assert abs(on.pixels.astype(int) - off.pixels).max() <= 1


@pytest.mark.parametrize(("boxes", "offset"), [(PAIR, 0), (PAIR, 22), (FOUR, 0)])
def test_distorted_scenes_meet_within_a_pixel(run, tmp_path, boxes, offset):
    values = {"INPUT": distorted(tmp_path, boxes, offset), "REGIONS": ..., "OUTPUT": ..., **EXACT}
    assert np.median(breaks(run("fomseam", **values))) > 3
    after = breaks(run("fomseam", **values, MARGIN=64 + 3 * offset, RADIOMETRIC=False), 12 + offset)
    assert np.median(after) < 0.4
    assert after.max() < 1


@pytest.mark.parametrize("margin", [7, 40, 70])
def test_pixels_beyond_the_margin_are_untouched(run, tmp_path, margin):
    paths = distorted(tmp_path, PAIR)
    made = run("fomseam", INPUT=paths, REGIONS=..., OUTPUT=..., MARGIN=margin, **EXACT)
    mosaic = read(made["OUTPUT"])
    labels = labels_of(made, mosaic)
    for k, path in enumerate(paths, 1):
        changed = (mosaic.pixels != placed(path, mosaic).pixels).any(0)
        depth = ndimage.distance_transform_edt(labels == k)[changed] - 0.5
        assert 0.7 * margin < depth.max() <= margin


def test_brightness_meets_along_the_seam_and_fades(run, tmp_path):
    ground = picture(HEIGHT, WIDTH)
    step = np.linspace(10, 40, HEIGHT).astype(np.uint8)[:, None]
    paths = [
        save(tmp_path / "a.tif", ground[..., :350]),
        save(tmp_path / "b.tif", ground[..., 170:] + step, 170),
    ]
    made = run("fomseam", INPUT=paths, REGIONS=..., OUTPUT=..., MARGIN=48, **EXACT)
    mosaic = read(made["OUTPUT"])
    excess = (mosaic.pixels.astype(int) - ground)[:, 30:-30]
    assert abs(np.diff(excess)).max() <= 3
    seam = np.diff(labels_of(made, mosaic)).argmax(1)[30:-30]
    assert excess[0, range(len(seam)), seam] == pytest.approx(step[30:-30, 0] / 2, abs=2)


def test_scenes_that_agree_come_through_unchanged(run, tmp_path):
    paths = save_block(tmp_path, FOOTPRINTS["ragged"], noise=0)
    made = run("fomseam", INPUT=paths, REGIONS=..., OUTPUT=..., TABLE=..., BALANCE=1)
    assert features(made["TABLE"])
    assert_exact_partition(made, paths)


@pytest.mark.parametrize("name", FOOTPRINTS)
def test_any_footprints_give_a_true_partition_in_any_order(run, tmp_path, name):
    paths = save_block(tmp_path, FOOTPRINTS[name], noise=3)
    made = run("fomseam", INPUT=paths, REGIONS=..., OUTPUT=..., **EXACT)
    assert_exact_partition(made, paths)
    again = run("fomseam", INPUT=paths[::-1], REGIONS=..., OUTPUT=..., THREADS=1, BALANCE=1)
    assert features(again["REGIONS"]) == features(made["REGIONS"])
    assert np.array_equal(read(again["OUTPUT"]).valid, read(made["OUTPUT"]).valid)


def test_the_mosaic_does_not_depend_on_the_tile_size(tmp_path):
    inputs, mosaics = list(map(Input, distorted(tmp_path, FOUR))), []
    for size in (128, 512):
        path, settings = str(tmp_path / f"{size}.tif"), Settings(seams=FomSeam())
        with Outputs([]) as outputs, open_job() as job:
            make_mosaic(inputs, replace(settings, tile_size=size), Wanted(path), outputs, job)
        mosaics.append(read(path).pixels)
    assert np.array_equal(*mosaics)


def test_the_table_shows_each_pass_until_the_path_repeats(run, tmp_path):
    paths, chosen = distorted(tmp_path, PAIR), set()
    for weighting, factors in enumerate((5, 4, 1)):
        made = run("fomseam", INPUT=paths, WEIGHTING=weighting, TABLE=..., SEAMLINES=...)
        rows = features(made["TABLE"])
        assert [rows[0][f"coef{k}"] for k in range(1, 6)] == [1] * factors + [0] * (5 - factors)
        for before, row in zip(rows, rows[1:]):
            assert row["coef2"] == pytest.approx(before["coef2"] * before["total"] / before["sum2"])
        assert [row["repetition"] for row in rows if row["chosen"]] == [len(rows)]
        assert (rows[-1]["path"] in [row["path"] for row in rows[:-1]]) == (factors > 1)
        (seam,) = features(made["SEAMLINES"])
        assert shapely.hausdorff_distance(seam["geometry"], rows[-1]["geometry"]) < 1.5
        chosen.add(rows[-1]["path"])
    assert len(chosen) == 3


def test_an_overlap_without_tie_points_alone_keeps_its_coarse_seam(run, tmp_path):
    ground = picture(200, 520)
    ground[..., 290:] = 90
    paths = [save(tmp_path / f"s{x}.tif", ground[..., x : x + 220], x) for x in (0, 150, 300)]
    log = Recorder()
    made = run("fomseam", log, INPUT=paths, TABLE=..., AS_PUBLISHED=True)
    assert {(row["left"], row["right"]) for row in features(made["TABLE"])} == {("s0", "s150")}
    assert any("s150 and s300" in line and "no tie points" in line for line in log.infos)
    log = Recorder()
    run("fomseam", log, INPUT=paths, TABLE=...)
    assert [line[:31] for line in log.infos if "no tie points" in line] == [
        "s150 and s300 are not corrected"
    ]


def given_ties(folder, places):
    """A layer of points without fields, which are matched where they lie."""
    points = [{"type": "Point", "coordinates": [WEST + x, NORTH - y]} for y, x in places]
    layer = {
        "type": "FeatureCollection",
        "crs": {"type": "name", "properties": {"name": f"EPSG:{EPSG}"}},
        "features": [{"type": "Feature", "properties": {}, "geometry": one} for one in points],
    }
    (folder / "ties.geojson").write_text(json.dumps(layer))
    return str(folder / "ties.geojson")


def test_edges_bend_round_what_differs_and_still_pass_through_their_tie_points(run, tmp_path):
    ground = picture(200, 300)
    other = ground.copy()
    other[:, 94:106, 146:154] = 255
    paths = [
        save(tmp_path / "a.tif", ground[..., :200]),
        save(tmp_path / "b.tif", other[..., 100:], 100),
    ]
    places = [(row + 0.5, 150.5) for row in (30, 70, 130, 170)]
    values = {"INPUT": paths, "TIEPOINTS": given_ties(tmp_path, places), "LINK": 40}
    for published in (True, False):
        made = run("fomseam", **values, SEAMLINES=..., TABLE=..., AS_PUBLISHED=published)
        (seam,) = features(made["SEAMLINES"])
        assert seam["geometry"].intersects(box(94, 146, 106, 154)) == published
        assert features(made["TABLE"])[-1]["path"] == "s 3 2 1 0 t"
        for row, col in places:
            assert seam["geometry"].distance(shapely.Point(WEST + col, NORTH - row)) < 2


def test_in_register_the_seam_finds_a_lane_of_plain_ground_without_tie_points(run, tmp_path):
    ground, lane = picture(300, 400), np.s_[..., 236:256]
    other = ground - 12 + np.random.default_rng(0).integers(0, 25, (300, 400), np.uint8)
    ground[lane] = other[lane] = 120
    paths = [
        save(tmp_path / "a.tif", ground[..., :300]),
        save(tmp_path / "b.tif", other[..., 100:], 100),
    ]
    for published in (True, False):
        made = run("fomseam", INPUT=paths, SOURCE_MAP=..., AS_PUBLISHED=published)
        columns = (read(made["SOURCE_MAP"]).pixels[0] == 1).sum(1)[60:-60]
        assert (np.mean(abs(columns - 246) <= 10) > 0.9) != published


def test_the_shift_fades_at_the_rim_instead_of_repeating_its_pixels(run, tmp_path):
    made = run(
        "fomseam", INPUT=distorted(tmp_path, PAIR, 22), OUTPUT=..., RADIOMETRIC=False, **BENT
    )
    rows = read(made["OUTPUT"]).pixels[1] / SCALE
    # Three rows of the mosaic show a row and a half of ground, or more. A streak shows none.
    for rim in (rows[:30], rows[-30:]):
        assert np.quantile(rim[3:] - rim[:-3], 0.01) > 0.9


def test_each_scene_moves_half_way_and_less_with_distance(run, tmp_path):
    ground = picture(200, 410, 1)[0].astype("f")
    whole = np.float32([ground, *(np.indices(ground.shape) * SCALE)])
    paths = [
        save(tmp_path / "a.tif", whole[..., :300], nodata=None),
        save(tmp_path / "b.tif", whole[..., 108:408], 100, nodata=None),
    ]
    values = {"OUTPUT": ..., "SOURCE_MAP": ..., "RADIOMETRIC": False, "MARGIN": 60, **EXACT}
    made = run("fomseam", INPUT=paths, **values)
    labels = read(made["SOURCE_MAP"]).pixels[0]
    moved = (read(made["OUTPUT"]).pixels[2] / SCALE - np.arange(400))[40:-40]
    for label, own, sign in ((1, 0, 1), (2, 8, -1)):
        depth = ndimage.distance_transform_edt(labels == label)[40:-40]
        for distance, wanted in ((1, 4), (28, 2), (60, 0)):
            got = moved[abs(depth - distance) < 0.5] - own
            assert np.median(got) == pytest.approx(sign * wanted, abs=0.15)


@pytest.mark.parametrize("textured", [True, False])
def test_seams_cross_water_and_go_round_areas_to_avoid(run, tmp_path, textured):
    ground = picture(HEIGHT, WIDTH)
    ground[:, 100:320] = ground[:, 100:320] if textured else 70
    paths = [save(tmp_path / f"s{x}.tif", ground[..., x : x + 350], x) for x in (0, 170)]
    house = box(180, 215, 240, 305)
    avoid = save_polygons(tmp_path / "avoid.gpkg", [house])
    for values, crosses in (({}, True), ({"AVOID": avoid}, False)):
        (seam,) = features(run("fomseam", INPUT=paths, SEAMLINES=..., **values)["SEAMLINES"])
        assert seam["geometry"].intersects(house) == crosses


def test_an_even_window_is_refused(run, village):
    with pytest.raises(QgsProcessingException, match="odd number"):
        run("fomseam", INPUT=village, WINDOW=12)
