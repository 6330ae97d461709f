"""What becomes of the clouds that are found, in whole mosaics."""

import numpy as np
import pytest
from osgeo import gdal
from sample_skies import clouded, farmland
from support import EXACT, NORTH, WEST, Recorder, features, read, region_masks, save, save_polygons

from seamweave.core.runtime import shapely2 as shapely

SHAPE = 200, 260


def saved(path, reflectance, left=0):
    """As Sentinel-2 is: 10 m pixels of 16 bits, here with no names on the bands."""
    save(path, (reflectance * 10_000).clip(1).astype(np.uint16))
    gdal.Open(str(path), gdal.GA_Update).SetGeoTransform((WEST + 10 * left, 10, 0, NORTH, 0, -10))
    return str(path)


@pytest.fixture
def sky(tmp_path):
    """A newer cloudy date, an older clear one that lacks its last 60 columns, and the cloud."""
    cloudy, cloud, _ = clouded(farmland(SHAPE))
    newer = saved(tmp_path / "farms_20240608.tif", cloudy)
    return newer, saved(tmp_path / "farms_20240603.tif", farmland(SHAPE, 1)[..., :200]), cloud


def taken(made, scene):
    return region_masks(made["REGIONS"], read(made["OUTPUT"]))[scene]


def test_cloud_gives_way_and_what_had_to_stay_is_listed(run, sky):
    *scenes, cloud = sky
    made = run("mosaic", INPUT=scenes, OUTPUT=..., REGIONS=..., CLOUDS=..., PLACES=...)
    assert (taken(made, scenes[0]) & cloud)[:, :200].sum() < 0.02 * cloud[:, :200].sum()
    patches = features(made["CLOUDS"])
    kept = shapely.union_all([patch["geometry"] for patch in patches if patch["kept"]])
    assert {patch["name"] for patch in patches} == {"farms_20240608"}
    assert {"cloud", "shadow"} <= {patch["kind"] for patch in patches}
    assert kept.bounds[0] >= WEST + 2000
    worst = [place for place in features(made["PLACES"]) if place["kind"] != "seam"]
    assert worst
    assert all(kept.contains(place["geometry"]) for place in worst)


def test_the_newest_wins_except_where_it_is_cloudy(run, sky):
    *scenes, cloud = sky
    made = run("mosaic", INPUT=scenes, OUTPUT=..., REGIONS=..., CLOUDS=..., PREFER=2)
    assert (taken(made, scenes[0]) & cloud)[:, :200].sum() < 0.02 * cloud[:, :200].sum()
    found = shapely.union_all([patch["geometry"] for patch in features(made["CLOUDS"])])
    older = next(one["geometry"] for one in features(made["REGIONS"]) if one["source"] == scenes[1])
    assert found.buffer(60).contains(older)
    assert not found.buffer(60).contains(shapely.box(WEST, NORTH - 2000, WEST + 2000, NORTH))


def test_a_published_method_looks_for_clouds_only_if_asked(run, sky):
    *scenes, cloud = sky
    kept = [
        (
            taken(run("voronoiseam", INPUT=scenes, OUTPUT=..., REGIONS=..., **asked), scenes[0])
            & cloud
        )[:, :200].sum()
        for asked in ({}, {"FIND_CLOUDS": True})
    ]
    assert kept[1] < kept[0] / 10


def test_the_user_overrules_a_finding(run, sky, tmp_path):
    *scenes, _cloud = sky
    everywhere = shapely.box(WEST, NORTH - 2000, WEST + 2600, NORTH)
    polygon = save_polygons(tmp_path / "all.gpkg", [everywhere], scenes[:1])
    forced = run("mosaic", INPUT=scenes, OUTPUT=..., FORCE=polygon, **EXACT)
    drawn = run("multibandblend", INPUT=scenes, OUTPUT=..., REGIONS=polygon, **EXACT)
    for made in (forced, drawn):
        assert np.array_equal(read(made["OUTPUT"]).pixels, read(scenes[0]).pixels)
    all_clear = saved(tmp_path / "farms_20240608_mask.tif", np.ones((1, *SHAPE)) * 0)
    masked = run("mosaic", INPUT=scenes, OUTPUT=..., CLOUDS=..., MASKS=[all_clear], MASK_VALUES="9")
    assert features(masked["CLOUDS"]) == []


def test_a_blend_along_the_regions_gives_the_same_mosaic(run, sky):
    first = run("mosaic", INPUT=sky[:2], OUTPUT=..., REGIONS=...)
    second = run("multibandblend", INPUT=sky[:2], OUTPUT=..., REGIONS=first["REGIONS"])
    assert np.array_equal(read(first["OUTPUT"]).pixels, read(second["OUTPUT"]).pixels)


def test_an_overcast_date_is_named_and_tints_nothing(run, tmp_path):
    clear, log = farmland(SHAPE), Recorder()
    overcast = clouded(farmland(SHAPE, 1), cover=0.97)[0]
    scenes = [saved(tmp_path / "clear.tif", clear), saved(tmp_path / "overcast.tif", overcast)]
    made = run("mosaic", log, INPUT=scenes, OUTPUT=...)
    assert np.abs(read(made["OUTPUT"]).pixels / read(scenes[0]).pixels - 1).max() < 0.02
    assert any(
        line.startswith("overcast supplies nothing") and "cloud" in line for line in log.infos
    )
