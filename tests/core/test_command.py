"""The API and the command, which work without QGIS."""

import inspect
import io
import re
import signal
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal, gdal_array
from support import (
    assert_exact_partition,
    box,
    features,
    picture,
    placed,
    read,
    save,
    save_polygons,
)

from seamweave import core
from seamweave.core import api, command
from seamweave.core.files.vector_file import write_records
from seamweave.core.options import Kind
from seamweave.core.runtime.job import Silent
from seamweave.core.runtime.terminal import Terminal


def seamweave(*arguments):
    return command.main(["mosaic", *map(str, arguments)])


def test_the_api_gives_the_mosaic_and_the_layers_of_the_algorithm(run, pair, tmp_path):
    wanted = run("mosaic", INPUT=pair, OUTPUT=..., REGIONS=..., SEAMLINES=..., PLACES=...)
    layers = {name: tmp_path / f"{name}.gpkg" for name in ("regions", "seamlines", "places")}
    result = core.mosaic(pair, tmp_path / "api.tif", **layers)
    assert np.array_equal(read(tmp_path / "api.tif").pixels, read(wanted["OUTPUT"]).pixels)
    for name, path in layers.items():
        assert features(path) == features(wanted[name.upper()]) != []
    assert [region.source for region in result.regions] == pair


MOSAICS = "mosaic graphcutseam voronoiseam seam2d morphologicalcomposite fomseam sigmoidblend"


@pytest.mark.parametrize(
    ("function", "name", "algorithms"),
    [
        (core.mosaic, "mosaic", MOSAICS),
        (core.stitch, "stitch", "stitch"),
        (core.register_scenes, "register", "register"),
        (core.align_bands, "align", "alignbands"),
        (core.balance_scenes, "balance", "balance"),
    ],
)
def test_every_parameter_is_a_keyword_and_a_flag(processing, capsys, function, name, algorithms):
    from qgis.core import QgsApplication

    found = (
        QgsApplication.processingRegistry().algorithmById(f"seamweave:{one}")
        for one in algorithms.split()
    )
    parameters = {d.name().lower() for algorithm in found for d in algorithm.parameterDefinitions()}
    keywords = set(inspect.signature(function).parameters) - {"scenes", "feedback"}
    assert parameters - keywords - {"load_layers"} == {"input"}
    with pytest.raises(SystemExit):
        command.main([name, "--help"])
    flags = set(re.findall(r"--([\w-]+)", capsys.readouterr().out))
    assert {keyword.replace("_", "-") for keyword in keywords} <= flags


@pytest.mark.parametrize(
    ("algorithm", "parameters", "flags"),
    [
        (
            "seam2d",
            {"SEARCH": 2, "WINDOW": 4},
            "--seam-method seam2d --blend linear --search least-cost --window 4",
        ),
        ("fomseam", {"SEARCH": 8, "MARGIN": 9}, "--seam-method fom --search 8 --margin 9"),
        (
            "morphologicalcomposite",
            {"GRADIENT_RADIUS": 5},
            "--seam-method morphological --gradient-radius 5",
        ),
    ],
)
def test_a_methods_own_options_reach_it(run, tmp_path, algorithm, parameters, flags):
    whole, noise = picture(100, 140), picture(100, 100, seed=5) // 8
    scenes = [
        save(tmp_path / "a.tif", whole[..., :100]),
        save(tmp_path / "b.tif", whole[..., 40:] + noise, 40),
    ]
    usual, wanted = (
        read(run(algorithm, INPUT=scenes, OUTPUT=..., **given)["OUTPUT"]).pixels
        for given in ({}, parameters)
    )
    assert seamweave(*scenes, "-o", tmp_path / "made.tif", *flags.split()) == 0
    assert np.array_equal(read(tmp_path / "made.tif").pixels, wanted)
    assert not np.array_equal(usual, wanted)


@pytest.mark.parametrize(("name", "table"), [("balance", "differences"), ("register", "residuals")])
def test_the_command_writes_the_copies_and_the_table_of_the_algorithm(run, tmp_path, name, table):
    whole = picture(200, 300)
    scenes = [
        save(tmp_path / "a.tif", whole[..., :220]),
        save(tmp_path / "b.tif", whole[..., 80:] + 20, 82),
    ]
    wanted = run(name, INPUT=scenes, OUTPUT_FOLDER=..., **{table.upper(): ...})
    arguments = "-o", str(tmp_path / "copies"), f"--{table}", str(tmp_path / "table.csv")
    assert command.main([name, *scenes, *arguments]) == 0
    for stem, path in zip("ab", wanted["LAYERS"]):
        assert np.array_equal(read(tmp_path / f"copies/{stem}.tif").pixels, read(path).pixels)
    (row,), (known,) = features(tmp_path / "table.csv"), features(wanted[table.upper()])
    assert float(row["after"]) == pytest.approx(known["after"])
    assert known["after"] < known["before"]


def test_the_command_aligns_bands_as_the_algorithm_does(run, tmp_path, capsys):
    ground = picture(140, 160, 1)[0]
    files = [save(tmp_path / f"{k}.tif", ground[k:, k:][:130, :150]) for k in (0, 4)]
    wanted = run("alignbands", INPUT=files, REFERENCE_BAND=1, OUTPUT=...)["OUTPUT"]
    stack, table = str(tmp_path / "stack.tif"), str(tmp_path / "table.csv")
    flags = "-o", stack, "--reference-band", "1", "--residuals", table
    assert command.main(["align", *files, *flags]) == 0
    assert np.array_equal(read(stack).pixels, read(wanted).pixels)
    assert float(features(table)[1]["before"]) == pytest.approx(4 * 2**0.5, abs=0.1)
    assert core.align_bands(files, stack, reference_band=2).reference == 2
    with pytest.raises(SystemExit):
        command.main(["align", "-o", stack])
    assert capsys.readouterr().err.endswith("required: SCENE\n")


def test_the_api_stitches_photos_as_the_algorithm_does(run, tmp_path):
    whole, photos = picture(300, 460, seed=3), [str(tmp_path / f"{k}.png") for k in range(2)]
    for path, part in zip(photos, (whole[..., :320], whole[..., 140:])):
        gdal.GetDriverByName("PNG").CreateCopy(path, gdal_array.OpenArray(part.copy()))
    wanted = run("stitch", INPUT=photos, OUTPUT=..., TRANSFORMS=..., TIN=False)
    result = core.stitch(
        photos, tmp_path / "made.tif", transforms=tmp_path / "made.json", tin=False
    )
    assert np.array_equal(read(tmp_path / "made.tif").pixels, read(wanted["OUTPUT"]).pixels)
    assert (tmp_path / "made.json").read_text() == Path(wanted["TRANSFORMS"]).read_text()
    assert sorted(region.source for region in result.regions) == photos


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "fgb", "shp"])
def test_regions_that_the_command_wrote_reproduce_its_mosaic(pair, tmp_path, monkeypatch, suffix):
    monkeypatch.chdir(tmp_path)
    regions, exact = f"regions.{suffix}", ("--balance", "none", "--blend-width", 0)
    assert seamweave("s?.tif", "-o", "first.tif", "--regions", regions, *exact) == 0
    assert_exact_partition({"OUTPUT": "first.tif", "REGIONS": regions}, pair)
    assert seamweave(*pair, "-o", "second.tif", "--along", regions, *exact) == 0
    assert np.array_equal(read("first.tif").pixels, read("second.tif").pixels)


def test_controls_and_the_grid_reach_the_mosaic(run, pair, tmp_path):
    cloud = np.zeros((90, 100), np.uint8)
    cloud[30:50, 45:60] = 9
    mask = save(tmp_path / "s0_cloud.tif", cloud, nodata=None)
    clip = save_polygons(tmp_path / "clip.gpkg", [box(5, 5, 95, 120)])
    force = save_polygons(tmp_path / "force.gpkg", [box(60, 80, 80, 98)], ["s0"])
    common = {"MASKS": [mask], "MASK_VALUES": "8-10", "CLIP": clip, "FORCE": force}
    wanted = run("mosaic", INPUT=pair, OUTPUT=..., PIXEL_SIZE=2, BLEND=1, SEAM_METHOD=1, **common)
    options = ["--masks", mask, "--mask-values", "8-10", "--clip", clip, "--force", force]
    options += ["--pixel-size", 2, "--blend", "sigmoid", "--seam-method", "voronoi"]
    assert seamweave(*pair, "-o", tmp_path / "made.tif", *options) == 0
    assert np.array_equal(read(tmp_path / "made.tif").pixels, read(wanted["OUTPUT"]).pixels)


def test_the_command_registers_scenes(tmp_path):
    whole = picture(200, 300)
    fixed = save(tmp_path / "a.tif", whole[..., :220])
    astray = save(tmp_path / "b.tif", whole[..., 80:], 84, 3)
    options = "--register", "shift", "--register-to", fixed
    assert seamweave(fixed, astray, "-o", tmp_path / "made.tif", *options) == 0
    made = read(tmp_path / "made.tif")
    truth = placed(save(tmp_path / "whole.tif", whole[..., 2:-2, 2:-2], 2, 2), made)
    assert np.abs(made.pixels - truth.pixels.astype(int))[:, truth.valid].mean() < 1


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["absent.tif"], "absent.tif"),
        (["--regions", "regions.doc"], "regions.doc"),
        (["--avoid", "absent.gpkg"], "absent.gpkg"),
        (["--clip", "clip.gpkg", "--regions", "clip.gpkg"], "also an input"),
        (["--clip", "clip.gpkg|layername=other"], "shapes"),
        (["--crs", "EPSG:0"], "EPSG:0"),
        (["--blend-width", "-1"], "blend width"),
        (["--window", "4"], "no option window"),
        (["--seam-method", "seam2d", "--window", "2.5"], "whole number"),
        (["--extent", "2", "0", "1", "1"], "extent"),
    ],
)
def test_bad_input_gets_one_message_and_no_output(
    pair, tmp_path, monkeypatch, capsys, arguments, named
):
    monkeypatch.chdir(tmp_path)
    save_polygons("clip.gpkg", [box(5, 5, 95, 120)])
    before = set(tmp_path.iterdir())
    assert seamweave(*pair, *arguments, "-o", "made.tif", "--quiet") == 1
    message = capsys.readouterr().err
    assert message.startswith("Error: ")
    assert named in message
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    ("failure", "named"),
    [(MemoryError(), "memory budget"), (OSError(28, "No space left", "scratch"), "No space left")],
)
def test_running_out_of_memory_or_disk_is_explained(pair, tmp_path, failure, named):
    class Failing(Silent):
        def setProgress(self, progress):
            raise failure

    with pytest.raises(core.SeamweaveError, match=named):
        core.mosaic(pair, tmp_path / "made.tif", feedback=Failing())


def test_an_interrupt_cancels_and_leaves_nothing(pair, tmp_path, monkeypatch):
    shown = Terminal.setProgress

    def interrupt(terminal, progress):
        shown(terminal, progress)
        if progress > 30 and not terminal.cancelled:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Terminal, "setProgress", interrupt)
    before = set(tmp_path.iterdir())
    assert seamweave(*pair, "-o", tmp_path / "made.tif", "--temp-folder", tmp_path) == 130
    assert set(tmp_path.iterdir()) == before


def test_a_terminal_gets_one_bar_with_the_log_above_it():
    class Screen(io.StringIO):
        def isatty(self):
            return True

    screen = Screen()
    terminal = Terminal(screen, quiet=False)
    terminal.setProgress(10)
    terminal.pushWarning("Careful.")
    terminal.setProgress(100)
    terminal.finish("Done.")
    visible = [line.rpartition("\r")[2] for line in screen.getvalue().split("\n")]
    assert visible[0] == "Warning: Careful."
    assert visible[1].startswith(f"[{'#' * 40}] 100%")
    assert visible[2:] == ["Done.", ""]


@pytest.mark.parametrize("entry", api.ENTRIES, ids=lambda entry: entry.command)
def test_every_layer_of_the_api_can_be_written(entry, tmp_path):
    for option in entry.recipe.options:
        if option.kind is Kind.LAYER_OUTPUT:
            path = tmp_path / f"{option.keyword}.gpkg"
            write_records(path, str(path), option.record, [], "")
            store = gdal.OpenEx(str(path))
            fields = [field.GetName() for field in store.GetLayer(0).schema]
            assert fields == [name for name in option.record._fields if name != "geometry"]
