import numpy as np
import pytest
from support import Recorder, box, cut, picture, read, save, save_polygons

from seamweave.core.balance.solve import Colour
from seamweave.core.blend.sigmoid import SigmoidBlend
from seamweave.core.files.input import Input
from seamweave.core.files.outputs import Outputs
from seamweave.core.options import build, listed
from seamweave.core.pipeline.mosaic import make_mosaic
from seamweave.core.pipeline.settings import Settings, Wanted
from seamweave.core.runtime.job import open_job
from seamweave.core.seams.voronoi import Voronoi

(NO_BALANCE,) = (one.choices[1].value for one in listed(Colour()) if one.keyword == "balance")
BLENDS = ["sigmoidblend", "linearblend", "multibandblend"]


def flat(folder, boxes, levels):
    whole = np.zeros((max(b[2] for b in boxes), max(b[3] for b in boxes)), np.float32)
    return cut(folder, whole, boxes, lambda k, pixels: pixels + levels[k])


def blended(run, name, scenes, regions, **values):
    """The first band, blended along rectangles that are given for each scene."""
    path = save_polygons(scenes[0] + ".gpkg", [box(*region) for region in regions], scenes)
    return read(
        run(name, INPUT=scenes, REGIONS=path, OUTPUT=..., BALANCE=1, **values)["OUTPUT"]
    ).pixels[0]


def largest_step(values):
    return max(np.abs(np.diff(values.astype(float), axis=axis)).max() for axis in (0, 1))


@pytest.mark.parametrize("steepness", [5, 35])
def test_sigmoid_is_the_papers_curve_stretched_to_0_and_1(run, tmp_path, steepness):
    scenes = flat(tmp_path, [(0, 0, 40, 150), (0, 50, 40, 200)], [100, 200])
    regions = [(0, 0, 40, 100), (0, 100, 40, 200)]
    got = blended(run, "sigmoidblend", scenes, regions, BLEND_WIDTH=30, STEEPNESS=steepness)

    def logistic(x):
        return 1 / (1 + np.exp(-steepness * (x - 0.5)))

    beta = (0.5 - (np.arange(200) + 0.5 - 100) / (2 * 30)).clip(0, 1)
    weight = (logistic(beta) - logistic(0)) / (logistic(1) - logistic(0))
    assert np.allclose(got, 100 * weight + 200 * (1 - weight), atol=1e-3)


def test_the_sigmoid_can_span_the_whole_overlap_on_each_side_of_the_seam(run, tmp_path):
    scenes = flat(tmp_path, [(0, 0, 40, 700), (0, 100, 40, 800)], [100, 200])
    regions = [(0, 0, 40, 250), (0, 250, 40, 800)]
    got = blended(run, "sigmoidblend", scenes, regions, WHOLE_OVERLAP=True, STEEPNESS=5)
    d = np.arange(800) + 0.5 - 250
    beta = (0.5 - d / (2 * np.where(d < 0, 150, 450))).clip(0, 1)
    curve = 1 / (1 + np.exp(-5 * (np.r_[0, 1, beta] - 0.5)))
    weight = (curve[2:] - curve[0]) / (curve[1] - curve[0])
    error = abs(got - 100 * weight - 200 * (1 - weight))
    # Long distances are interpolated, which is exact except beside the mosaic's rim.
    assert error[7:-7].max() < 1e-3
    assert error.max() < 0.3


def test_spanning_the_overlaps_leaves_no_step_whatever_the_tiles(run, tmp_path):
    boxes = [(0, 0, 200, 200), (0, 100, 200, 300), (100, 0, 300, 300)]
    regions = [(0, 0, 150, 150), (0, 150, 150, 300), (150, 0, 300, 300)]
    scenes = flat(tmp_path, boxes, [100, 130, 160])
    got = blended(run, "sigmoidblend", scenes, regions, WHOLE_OVERLAP=True)
    assert largest_step(got) < 3
    assert (got[:100, :100] == 100).all()
    assert (got[200:] == 160).all()
    assert got[50, 125] > 102
    mosaics = []
    for size in (64, 512):
        path = str(tmp_path / f"{size}.tif")
        settings = Settings(
            colour=build(Colour(), {"balance": NO_BALANCE}),
            seams=Voronoi(),
            blend=SigmoidBlend(whole_overlap=True),
            tile_size=size,
        )
        with Outputs([]) as outputs, open_job() as job:
            make_mosaic(list(map(Input, scenes)), settings, Wanted(path), outputs, job)
        mosaics.append(read(path).pixels)
    assert np.ptp(mosaics[0]) == 60
    assert np.array_equal(*mosaics)


@pytest.mark.parametrize("name", BLENDS)
def test_no_step_where_three_scenes_meet(run, tmp_path, name):
    boxes = [(0, 0, 200, 200), (0, 100, 200, 300), (100, 0, 300, 300)]
    regions = [(0, 0, 150, 150), (0, 150, 150, 300), (150, 0, 300, 300)]
    got = blended(run, name, flat(tmp_path, boxes, [100, 130, 160]), regions, BLEND_WIDTH=40)
    assert got[150, 150] == pytest.approx(130, abs=5)
    assert largest_step(got) < 3
    assert (got[:110, :110] == 100).all()
    assert (got[190:] == 160).all()


@pytest.mark.parametrize("name", BLENDS)
def test_no_step_where_the_seam_lies_on_a_scenes_edge(run, tmp_path, name):
    scenes = flat(tmp_path, [(0, 0, 60, 150), (0, 50, 60, 200)], [100, 160])
    got = blended(run, name, scenes, [(0, 0, 60, 150), (0, 150, 60, 200)], BLEND_WIDTH=40)
    assert largest_step(got) < 6
    assert 100 <= got.min() <= got.max() <= 160


@pytest.mark.parametrize("name", BLENDS)
def test_nothing_is_pulled_in_from_outside_slanted_footprints(run, tmp_path, name):
    rows, cols = np.indices((150, 150))
    diamond = np.uint8(128) * (abs(rows - 75) + abs(cols - 75) < 75)
    scenes = [
        save(tmp_path / f"{k}.tif", diamond, *at)
        for k, at in enumerate([(0, 0), (70, 10), (30, 60)])
    ]
    mosaic = read(run(name, INPUT=scenes, OUTPUT=...)["OUTPUT"])
    assert set(mosaic.pixels[0][mosaic.valid]) == {128}


def test_a_pair_without_regions_is_cut_along_the_diagonal(run, tmp_path):
    scenes = flat(tmp_path, [(0, 0, 100, 200), (60, 80, 160, 280)], [1, 2])
    feedback = Recorder()
    made = run("sigmoidblend", feedback, INPUT=scenes, OUTPUT=..., BALANCE=1, BLEND_WIDTH=0)
    rows, cols = np.indices((40, 120)) + 0.5
    side = rows / 40 + cols / 120 - 1
    overlap = read(made["OUTPUT"]).pixels[0, 60:100, 80:200]
    assert (overlap[side < -1e-9] == 1).all()
    assert (overlap[side > 1e-9] == 2).all()
    assert any("diagonal of the overlap" in line for line in feedback.infos)


def test_more_scenes_without_regions_get_voronoi_seams(run, village):
    made = [
        run(name, INPUT=village, OUTPUT=..., SOURCE_MAP=...)
        for name in ("sigmoidblend", "voronoiseam")
    ]
    assert np.array_equal(*(read(result["SOURCE_MAP"]).pixels for result in made))


def test_multiband_hides_a_step_but_shows_no_ghost_or_halo(run, tmp_path):
    whole = picture(200, 300, 1).astype(np.float32)

    def brighter_with_a_cloud(k, pixels):
        if k:
            pixels += 20
            pixels[:, 60:140, 50:92] = 255
        return pixels

    scenes = cut(tmp_path, whole, [(0, 0, 200, 250), (0, 50, 200, 300)], brighter_with_a_cloud)
    added = (
        blended(run, "multibandblend", scenes, [(0, 0, 200, 150), (0, 150, 200, 300)]) - whole[0]
    )
    assert largest_step(added) < 0.5
    assert np.ptp(added, axis=0).max() < 0.5
    assert np.allclose(added[:, :86], 0, atol=1e-4)
    assert np.allclose(added[:, 214:], 20, atol=1e-4)


@pytest.mark.parametrize(("name", "blend"), [("multibandblend", 0), ("sigmoidblend", 1)])
def test_unedited_regions_reproduce_the_mosaic(run, village, name, blend):
    made, feedback = run("mosaic", INPUT=village, OUTPUT=..., REGIONS=..., BLEND=blend), Recorder()
    again = run(name, feedback, INPUT=village, REGIONS=made["REGIONS"], OUTPUT=...)
    assert np.array_equal(read(made["OUTPUT"]).pixels, read(again["OUTPUT"]).pixels)
    assert not feedback.warnings
