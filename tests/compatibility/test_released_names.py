"""Every name that a release offered is still offered, and means the same."""

import re

import numpy as np
import pytest
from offered import RELEASES, offered_names, released_names
from stored import CLOUD, PAIR, lay_out_scenes
from support import NORTH, WEST, box, features, read, save, save_polygons

from seamweave import core
from seamweave.core.command import main
from seamweave.core.runtime import shapely2 as shapely

RELEASED = [pair for release in sorted(RELEASES.iterdir()) for pair in released_names(release)]


@pytest.fixture(autouse=True)
def among_the_scenes(tmp_path, monkeypatch):
    lay_out_scenes(tmp_path)
    monkeypatch.chdir(tmp_path)


def is_kept(name, then, today):
    """Whether the names of `today` keep a released name, whose detail was `then`."""
    kind, now = name.split()[0], today.get(name)
    if now is None:
        return False
    if kind == "range":
        (low, high), (lowest, highest) = (map(float, text.split(" to ")) for text in (then, now))
        return lowest <= low and high <= highest
    if kind == "requires":
        return set(now.split(", ")) <= {"", *then.split(", ")}
    if kind == "choice":
        # A label may be reworded. One that turns up at another position has been moved.
        siblings = name.rpartition(".")[0] + "."
        return now == then or then not in (today[key] for key in today if key.startswith(siblings))
    return now == then or (then, now) == ("integer", "number")


def test_every_released_name_is_still_offered(processing, tmp_path):
    today = offered_names(processing, tmp_path)
    assert len(RELEASED) > 1000
    broken = [
        f"{name}: was {then!r}, is {today.get(name, 'gone')!r}"
        for name, then in RELEASED
        # Words are tried out below, however the help lists them.
        if not name.startswith("word ") and not is_kept(name, then, today)
    ]
    assert not broken, "\n".join(broken)


def released_words(command):
    """Sets of keywords that hold every released choice word between them."""
    words = {}
    for name, _ in RELEASED:
        if found := re.fullmatch(rf"word {command} --(\S+) (\S+)", name):
            words.setdefault(found[1].replace("-", "_"), []).append(found[2])
    runs = range(max(map(len, words.values())))
    return [{key: each[k % len(each)] for key, each in words.items()} for k in runs]


def as_flags(keywords):
    flags = []
    for keyword, value in keywords.items():
        flags.append(("--no-" if value is False else "--") + keyword.replace("_", "-"))
        if not isinstance(value, bool):
            flags += map(str, value if isinstance(value, list) else [value])
    return flags


def by_function(output, **keywords):
    core.mosaic(PAIR, output, **keywords)


def by_command(output, **keywords):
    assert main(["mosaic", *PAIR, "-o", output, "-q", *as_flags(keywords)]) == 0


@pytest.mark.parametrize("words", released_words("mosaic"), ids=lambda words: words["seam_method"])
def test_the_function_and_the_command_take_every_released_word(words):
    by_function("function.tif", **words)
    by_command("command.tif", **words)
    assert read("function.tif").valid.sum() == pytest.approx(2 * 120 * 160 - 110 * 100, rel=0.03)
    assert np.array_equal(read("function.tif").pixels, read("command.tif").pixels)


@pytest.mark.parametrize("mosaic", [by_function, by_command])
def test_released_options_take_their_released_values(mosaic, tmp_path):
    forced, extent = box(90, 140, 100, 150), [WEST + 10, NORTH - 120, WEST + 210, NORTH - 10]
    mosaic(
        "steered.tif",
        register_to=PAIR[0],
        reference=PAIR[0],
        blend_width=4,
        masks=[CLOUD],
        mask_values="1,8-10",
        mask_bits="1-4",
        mask_buffer=2,
        avoid=save_polygons("avoid.gpkg", [box(20, 100, 30, 110)]),
        surface=save("heights.tif", np.ones((130, 220), np.float32)),
        force=save_polygons("force.gpkg", [forced], [PAIR[0]]),
        clip=save_polygons("clip.gpkg", [box(0, 0, 110, 220)]),
        crs="EPSG:32631",
        pixel_size=0.5,
        extent=extent,
        collar_colour=[255],
        cog=True,
        overviews=False,
        regions="regions.geojson",
        seamlines="seamlines.fgb",
        places="places.shp",
        source_map="sources.tif",
        report="report.html",
        threads=1,
        memory=1000,
        temp_folder=tmp_path,
        scheduler="",
    )
    steered = read("steered.tif")
    assert steered.transform == (WEST + 10, 0.5, 0, NORTH - 10, 0, -0.5)
    assert steered.valid.shape == (200, 400)
    regions = {region["name"]: region["geometry"] for region in features("regions.geojson")}
    assert regions["west"].covers(forced)
    assert regions["east"].covers(box(40, 70, 60, 85)), "the cloud"
    assert shapely.union_all(list(regions.values())).bounds[1] == NORTH - 110
    assert features("seamlines.fgb")[0]["length"] > 0
    assert all((tmp_path / name).exists() for name in ("places.shp", "sources.tif", "report.html"))

    mosaic(
        "along.tif", along=save_polygons("a.gpkg", [box(0, 0, 130, 220)], PAIR[:1]), classes=True
    )
    assert np.array_equal(read("along.tif").pixels[:, :120, :160], read(PAIR[0]).pixels)
