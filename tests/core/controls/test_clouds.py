import numpy as np
import pytest
from awkward import edit
from sample_skies import billows, clouded, farmland
from scipy import ndimage
from support import save

from seamweave.core.controls.clouds import finding, marking
from seamweave.core.controls.clouds.finding import RANK, find_clouds
from seamweave.core.controls.clouds.kinds import CLOUD, GLINT, SHADOW, values_of
from seamweave.core.controls.clouds.layer import cloud_layer
from seamweave.core.files.input import Input
from seamweave.core.grid.tilemap import TileMap
from seamweave.core.runtime.job import Silent, open_job
from seamweave.core.scenes.block import open_block
from seamweave.core.scenes.reading import Reading

SHAPE = 200, 260
BADNESS = np.array([RANK[value] for value in range(len(RANK))])


class Log(Silent):
    def __init__(self):
        self.lines = []

    def pushInfo(self, info):
        self.lines.append(info)


def saved(folder, dates, metres=10):
    paths = [folder / f"date{k}.tif" for k in range(len(dates))]
    for path, date in zip(paths, dates):
        save(path, date.astype("f") if date.dtype.kind == "f" else date)
        raster = edit(path)
        raster.SetGeoTransform((5e5, metres, 0, 5e6, 0, -metres))
        # GDAL 3.2 drops a new grid that is written together with a description.
        raster.FlushCache()
        # Rendered fields are so smooth that, as floats, they would pass for measurements.
        for k in range(len(date) if date.dtype.kind == "f" else 0):
            raster.GetRasterBand(k + 1).SetDescription("reflectance" if len(date) > 1 else "height")
    return paths


def search(paths, skip=(), log=None, threads=1):
    """Each scene's map of kinds, in the order of their labels."""
    with open_job(log, threads) as job:
        block = open_block([Input(str(path)) for path in paths], Reading(), job)
        found = find_clouds(block, job, skip)
    maps = [found.get(label, TileMap(np.uint8)) for label in block.scenes]
    return np.stack([kinds.read(block.grid.frame) for kinds in maps])


@pytest.fixture
def found(tmp_path):
    return lambda *dates, metres=10, **how: search(saved(tmp_path, dates, metres), **how)


def kept(kinds, spoiled):
    """The share of the avoidable cloud and shadow that a mosaic could keep, at worst."""
    ranks, spoiled = BADNESS[kinds], np.array(spoiled)
    avoidable = spoiled.any(0) & ~spoiled.all(0)
    return ((ranks == ranks.min(0)) & spoiled).any(0)[avoidable].mean()


@pytest.mark.parametrize(
    "sky",
    [{}, {"opacity": 0.25}, {"cover": 0.7, "size": 25}, {"cover": 0.97}],
    ids=["thick", "thin", "mostly", "overcast"],
)
def test_cloud_and_shadow_give_way_to_a_clear_date_with_other_crops_and_gain(found, sky):
    cloudy, cloud, shadow = clouded(farmland(SHAPE), **sky)
    kinds = found(cloudy, 1.15 * farmland(SHAPE, 1) + 0.01)
    assert not kinds[1].any()
    assert kept(kinds, [cloud | shadow, np.zeros(SHAPE, bool)]) <= 0.05


@pytest.mark.parametrize(
    "stored",
    [
        lambda x: (x * 10_000 + 1000).astype(np.uint16),
        lambda x: (x * 900).clip(1, 255).astype(np.uint8),
        lambda x: x[[2, 0, 1]],
    ],
    ids=["offset", "clipped bytes", "band order"],
)
def test_the_kinds_are_told_apart_however_the_values_are_stored(found, stored):
    cloudy, cloud, shadow = clouded(farmland(SHAPE), cover=0.1)
    kinds = found(stored(cloudy), stored(farmland(SHAPE, 1, changed=0.2)))[0]
    assert (kinds[cloud] == CLOUD).mean() > 0.8
    assert np.isin(kinds[shadow], values_of(SHADOW)).mean() > 0.7
    assert np.isin(kinds[~cloud & ~shadow], (CLOUD, SHADOW)).mean() < 0.1


def test_two_cloudy_dates_each_get_their_own_cloud_and_shadow(found):
    dates, clouds, shadows = zip(
        *(clouded(farmland(SHAPE, k, changed=0.1), seed=k + 2) for k in (0, 1))
    )
    kinds = found(*dates)
    assert (kinds[:, clouds[0] & clouds[1]] == CLOUD).mean() > 0.8
    for k in (0, 1):
        facing = shadows[k] & clouds[1 - k]
        assert (kinds[1 - k][facing] == CLOUD).mean() > 0.8
        assert np.isin(kinds[k][facing], values_of(SHADOW)).mean() > 0.6
    assert kept(kinds, np.array(clouds) | np.array(shadows)) <= 0.15


@pytest.mark.parametrize("seed", range(6))
def test_changed_fields_are_not_cloud(found, seed):
    how = {"changed": 0.2 + 0.15 * seed, "field": (14, 28, 45)[seed % 3], "seed": seed}
    assert not found(*(farmland(SHAPE, date, **how) for date in (0, 1))).any()


def test_snow_that_both_dates_show_is_not_cloud(found):
    snow = (4 * (billows(SHAPE, 10, 5) - 1)).clip(0, 1)
    white = 0.6 + 0.05 * billows(SHAPE, 3, 6)
    dates = [farmland(SHAPE, k) * (1 - snow) + white * snow for k in (0, 1)]
    assert not found(*dates).any()
    cloudy, cloud, shadow = clouded(dates[0], cover=0.1)
    apart = (snow == 1) & ~ndimage.binary_dilation(cloud | shadow, iterations=8)
    assert (found(cloudy, dates[1])[0][apart] == CLOUD).mean() < 0.05


@pytest.mark.parametrize("change", ["none", "vignette", "haze", "blur", "new roof"])
def test_other_differences_are_not_cloud(found, change):
    ground, (rows, cols) = farmland(SHAPE), np.indices(SHAPE)
    other = {
        "none": ground,
        "vignette": ground * (1.3 - np.hypot(rows - 100, cols - 130) ** 2 / 40_000),
        "haze": 0.75 * ground + 0.06,
        "blur": 1.5 * ndimage.gaussian_filter(ground, (0, 3, 3)) + 0.1,
        "new roof": np.where((abs(rows - 90) < 12) & (abs(cols - 90) < 20), 0.7, ground),
    }[change]
    assert not found(ground, other).any()


def test_a_shadow_is_found_on_an_aerial_photo_that_shows_no_cloud(found):
    ground = farmland((400, 520), field=60)
    shade = (2 * (billows((400, 520), 50, 1) - 0.7)).clip(0, 1)
    kinds = found(ground * (1 - 0.6 * shade), 0.9 * ground, metres=0.5)
    assert not kinds[1].any()
    assert set(np.unique(kinds[0])) <= {0, *values_of(SHADOW)}
    assert (kinds[0][shade > 0.3] > 0).mean() > 0.95


def test_glint_on_water_is_named_so(found):
    rng, (rows, cols) = np.random.default_rng(0), np.indices(SHAPE)
    water = 0.03 + rng.normal(0, 0.001, (2, 3, *SHAPE))
    dates = np.where(cols > 130, water, farmland(SHAPE))
    glint = 0.4 * np.exp(-(np.hypot(rows - 100, cols - 200) ** 2) / 1200) * (cols > 130)
    kinds = found(dates[0] + glint * rng.uniform(0.2, 1.8, SHAPE), dates[1], metres=0.8)
    assert not kinds[1].any()
    assert set(np.unique(kinds[0])) == {0, *values_of(GLINT)}
    assert kinds[0][glint > 0.02].all()


def test_scenes_with_masks_and_measurements_are_not_searched(found):
    dates = clouded(farmland(SHAPE))[0], farmland(SHAPE, 1)
    assert not found(*dates, skip={1}).any()
    assert found(*dates, skip={2})[0].any()
    assert not found(*(date[2:] for date in dates)).any()


def test_the_result_is_logged_and_depends_on_neither_order_nor_threads(tmp_path):
    dates = [clouded(farmland(SHAPE, k), seed=k)[0] for k in (0, 1)] + [farmland(SHAPE, 2)]
    paths, log = saved(tmp_path, dates), Log()
    kinds = search(paths, log=log)
    assert np.array_equal(kinds, search(paths[::-1], threads=3))
    named = [line.split(",")[0] for line in log.lines if "% cloud" in line]
    assert named == ["Found in date0", "Found in date1"]


def test_a_large_scene_is_marked_in_reduced_tiles(found, monkeypatch):
    monkeypatch.setattr(finding, "MARKED_SIDE", 400)
    factors, read = set(), marking.read
    monkeypatch.setattr(marking, "read", lambda *how: factors.add(how[-1]) or read(*how))
    shape = 301, 1203
    cloudy, cloud, shadow = clouded(farmland(shape), size=25)
    kinds = found(cloudy, farmland(shape, 1))
    assert factors == {2}
    assert kept(kinds, [cloud | shadow, np.zeros(shape, bool)]) <= 0.05


def test_the_layer_outlines_the_cloud_and_says_what_is_kept(tmp_path):
    paths = saved(tmp_path, [clouded(farmland(SHAPE))[0], farmland(SHAPE, 1)])
    with open_job() as job:
        block = open_block([Input(str(path)) for path in paths], Reading(), job)
        clouds = find_clouds(block, job)
        owners = np.where(np.indices(SHAPE)[1] < 130, 1, 2)
        rows = cloud_layer(clouds, block, TileMap.from_parts([(block.grid.frame, owners)]), job)
    marked = clouds[1].read(block.grid.frame) > 0
    assert {(row.name, row.kind) for row in rows} == {("date0", "cloud"), ("date0", "shadow")}
    assert sum(row.geometry.area for row in rows) == 100 * marked.sum()
    assert sum(row.geometry.area for row in rows if row.kept) == 100 * marked[:, :130].sum()
