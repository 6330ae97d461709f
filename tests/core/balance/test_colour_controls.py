"""Locking, ignoring and following a reference in part; holding corrections; the report's part."""

import numpy as np
import pytest
from qgis.core import QgsProcessingException
from support import box, cut, picture, read, save, save_polygons

from seamweave.core.balance.solve import Colour, balance
from seamweave.core.files.input import Input
from seamweave.core.overlap.samples import sample_overlaps
from seamweave.core.quality import corrections as pictures
from seamweave.core.runtime.job import open_job
from seamweave.core.scenes.block import open_block
from seamweave.core.scenes.correction import Correction
from seamweave.core.scenes.reading import Reading

WHOLE = picture(160, 400)
STRIP = [(0, left, 160, left + 160) for left in (0, 120, 240)]


def strip(folder, *gains):
    return cut(folder, WHOLE, STRIP, lambda k, pixels: (pixels * gains[k]).round().astype("u1"))


def gains_of(made):
    """Each copy's brightness against the true picture."""
    copies = zip(made["LAYERS"], STRIP)
    return [read(copy).pixels.mean() / WHOLE[..., b[1] : b[3]].mean() for copy, b in copies]


@pytest.mark.parametrize("model", [2, 3])
def test_locked_scenes_stay_exact_and_the_others_follow(run, tmp_path, model):
    scenes = strip(tmp_path, 1, 0.7, 1)
    made = run("balance", INPUT=scenes, LOCK=scenes[::2], BALANCE=model, OUTPUT_FOLDER=...)
    assert all(
        np.array_equal(read(made["LAYERS"][k]).pixels, read(scenes[k]).pixels) for k in (0, 2)
    )
    assert gains_of(made)[1] == pytest.approx(1, abs=0.005)


def test_an_ignored_scene_follows_and_changes_nothing(run, tmp_path):
    scenes = strip(tmp_path, 1.1, 0.9, 0.5)
    made = run("balance", INPUT=scenes, IGNORE_SCENES=scenes[2:], OUTPUT_FOLDER=...)
    assert gains_of(made) == pytest.approx([1, 1, 1], abs=0.01)


@pytest.mark.parametrize("name", ["LOCK", "IGNORE_SCENES"])
def test_a_raster_that_is_not_a_scene_is_refused(run, tmp_path, name):
    scenes = strip(tmp_path, 1, 1, 1)
    with pytest.raises(QgsProcessingException, match=r"s2\.tif .* not one of the scenes"):
        run("balance", INPUT=scenes[:2], OUTPUT_FOLDER=..., **{name: scenes[2:]})


def test_ignored_areas_are_not_compared(run, tmp_path):
    def harvested(k, pixels):
        pixels[:, :110] = pixels[:, :110] * (1 - 0.3 * k)
        return pixels

    scenes = cut(tmp_path, WHOLE, STRIP[:2], harvested)
    field = save_polygons(tmp_path / "field.gpkg", [box(0, 0, 110, 400)])
    misled = run("balance", INPUT=scenes, OUTPUT_FOLDER=...)
    made = run("balance", INPUT=scenes, IGNORE_AREAS=field, OUTPUT_FOLDER=...)
    assert gains_of(misled)[0] < 0.95
    assert np.array_equal(read(made["LAYERS"][0]).pixels, read(scenes[0]).pixels)


@pytest.mark.parametrize("strength", [0, 0.5, 1])
def test_the_reference_is_followed_as_strongly_as_asked(run, tmp_path, strength):
    scenes, reference = strip(tmp_path, 0.7, 0.76, 0.64), save(tmp_path / "true.tif", WHOLE)
    made = run(
        "balance", INPUT=scenes, REFERENCE=reference, REFERENCE_STRENGTH=strength, OUTPUT_FOLDER=...
    )
    assert gains_of(made) == pytest.approx([0.7 + 0.3 * strength] * 3, abs=0.015)


def test_an_added_scene_is_matched_to_the_others_as_they_are_corrected(tmp_path):
    brighter = Correction.uniform(np.full(3, 1.25), np.zeros(3))
    with open_job() as job:
        block = open_block([Input(p) for p in strip(tmp_path, 0.8, 0.8, 0.5)], Reading(), job)
        held = {1: brighter, 2: brighter}
        found = balance(block, sample_overlaps(block, job), None, Colour(), job, held)
        scene = block.scenes[3]
        got = found[3].apply(scene.pixels(scene.frame), scene.frame)
    assert found[1] is found[2] is brighter
    assert np.abs(got - WHOLE[..., 240:]).mean() < 1


def test_the_report_pictures_the_scenes_that_changed_most(tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "MOST_PICTURES", 2)
    names = ["a&b", "same", "c"]
    paths = [save(tmp_path / f"{name}.tif", WHOLE, 300 * k) for k, name in enumerate(names)]
    gains = {1: 1.2, 2: 1.01, 3: 0.9}
    found = {k: Correction.uniform(np.full(3, gain), np.zeros(3)) for k, gain in gains.items()}
    with open_job() as job:
        block = open_block(list(map(Input, paths)), Reading(), job)
        html = pictures.corrections_html(block, found, job)
        assert "No scene was changed" in pictures.corrections_html(block, {}, job)
    assert html.count("data:image/png") == 2
    assert "a&amp;b<br>+20% to +20%" in html
    assert "c<br>-10% to -10%" in html
    assert "<figure" not in html
