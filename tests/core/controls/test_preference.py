"""Winning by date or by the listed order, and where dates come from."""

from datetime import datetime

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException
from support import EXACT, Recorder, box, features, picture, read, region_masks, save, save_polygons

from seamweave.core.scenes.dates import parse_date

NEWEST, OLDEST, FIRST_LISTED = 2, 3, 4


@pytest.mark.parametrize(
    ("text", "when"),
    [
        ("S2A_MSIL2A_20230612T102601_N0509_R108_T32UNU_20230613T165811", (2023, 6, 12, 10, 26, 1)),
        ("LC08_L2SP_063046_20220313_20220321_02_T1_SR_B4", (2022, 3, 13)),
        ("LC80630462016032LGN00", (2016, 2, 1)),
        ("MOD09GA.A2020061.h18v04.061", (2020, 3, 1)),
        ("HLS.S30.T32UNU.2023163T102601.v2.0", (2023, 6, 12)),
        ("20230612_102601_24_2482_3B_AnalyticMS", (2023, 6, 12, 10, 26, 1)),
        ("19JUN12103045-M2AS-010", (2019, 6, 12, 10, 30, 45)),
        ("north_2024-05-31", (2024, 5, 31)),
        ("m_3807708_ne_18_060_20210910", (2021, 9, 10)),
        ("2016:06:23 16:32:20", (2016, 6, 23, 16, 32, 20)),
        ("2023-06-12T10:26:01.024Z", (2023, 6, 12, 10, 26, 1)),
        ("DJI_2019", None),
        ("tile_20231345", None),
        ("dop_325000_5620120112", None),
    ],
)
def test_dates_are_read_as_products_spell_them(text, when):
    assert parse_date(text) == (datetime(*when) if when else None)


@pytest.fixture
def dates(tmp_path):
    """The older scene lies left and is dated by its name, the newer by its metadata."""
    whole = picture(160, 300)
    old = save(tmp_path / "field_20210504.tif", whole[..., :220])
    new = save(tmp_path / "field_20200101_copy.tif", whole[..., 80:] + 9, 80)
    gdal.Open(new, gdal.GA_Update).SetMetadataItem("ACQUISITION_DATE", "2023-07-01")
    return old, new


def owned(made, scene):
    return region_masks(made["REGIONS"], read(made["OUTPUT"]))[scene]


@pytest.mark.parametrize(
    "name", ["mosaic", "voronoiseam", "seam2d", "morphologicalcomposite", "fomseam"]
)
def test_the_newest_wins_up_to_a_seam_just_inside_its_edge(run, dates, name):
    new = owned(run(name, INPUT=dates, OUTPUT=..., REGIONS=..., PREFER=NEWEST), dates[1])
    assert new[:, 92:].all()
    if name == "mosaic":
        assert not new[:, :83].any()


@pytest.mark.parametrize(
    ("prefer", "order", "winner"), [(OLDEST, -1, 0), (FIRST_LISTED, 1, 0), (FIRST_LISTED, -1, 1)]
)
def test_the_oldest_or_the_first_listed_wins(run, dates, prefer, order, winner):
    made = run("mosaic", INPUT=dates[::order], OUTPUT=..., REGIONS=..., PREFER=prefer)
    assert owned(made, dates[winner])[:, 92:208].all()


def test_the_log_and_the_layer_give_the_dates(run, dates):
    log = Recorder()
    made = run("mosaic", log, INPUT=dates, OUTPUT=..., SCENE_USE=..., PREFER=NEWEST)
    assert [use["date"] for use in features(made["SCENE_USE"])] == ["2021-05-04", "2023-07-01"]
    assert "field_20210504 is dated 2021-05-04, by its name." in log.infos


def test_a_scene_with_no_date_is_named(run, dates, tmp_path):
    undated = save(tmp_path / "undated.tif", picture(50, 50))
    with pytest.raises(QgsProcessingException, match=r"undated\.tif: no date"):
        run(
            "mosaic",
            INPUT=[*dates, undated],
            OUTPUT=tmp_path.joinpath("made.tif").as_posix(),
            PREFER=OLDEST,
        )
    assert not (tmp_path / "made.tif").exists()


def test_a_mask_and_a_forced_scene_come_before_the_preference(run, dates, tmp_path):
    cloud = np.zeros((160, 220), np.uint8)
    cloud[20:50, 60:100] = 1
    mask = save(tmp_path / "field_20200101_copy_cloud.tif", cloud, 80, nodata=None)
    force = save_polygons(tmp_path / "force.gpkg", [box(110, 150, 140, 190)], [dates[0]])
    made = run(
        "mosaic",
        INPUT=dates,
        OUTPUT=...,
        REGIONS=...,
        PREFER=NEWEST,
        MASKS=[mask],
        FORCE=force,
        **EXACT,
    )
    old = owned(made, dates[0])
    assert old[20:50, 140:180].all()
    assert old[110:140, 150:190].all()
    assert not old[65:95, 95:].any()
