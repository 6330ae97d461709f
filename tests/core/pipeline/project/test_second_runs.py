"""A second run: the first one's mosaic is no scene, and its regions lead back."""

import numpy as np
import pytest
from support import Recorder, picture, read, save


def test_a_mosaic_among_its_own_scenes_is_left_out(run, pair):
    first, feedback = run("mosaic", INPUT=pair, OUTPUT=...)["OUTPUT"], Recorder()
    second = run("mosaic", feedback, INPUT=[first, *pair], OUTPUT=..., BALANCE=1)
    plain = run("mosaic", INPUT=pair, OUTPUT=..., BALANCE=1)
    assert np.array_equal(read(second["OUTPUT"]).pixels, read(plain["OUTPUT"]).pixels)
    (warning,) = feedback.warnings
    assert warning.startswith(first)
    assert "left out" in warning


def test_a_mosaic_stays_if_it_shows_ground_that_no_other_input_has(run, pair):
    first, feedback = run("mosaic", INPUT=pair, OUTPUT=...)["OUTPUT"], Recorder()
    second = run("mosaic", feedback, INPUT=[first, pair[0]], OUTPUT=...)
    assert np.array_equal(read(second["OUTPUT"]).valid, read(first).valid)
    assert "used like any scene" in feedback.warnings[0]


@pytest.fixture
def shifted(tmp_path):
    """The second scene is brighter, and lies 5 pixels from where it belongs."""
    whole = picture(260, 400)
    first = save(tmp_path / "a.tif", whole[..., :280])
    return [first, save(tmp_path / "b.tif", whole[..., 120:] + 30, 125)]


def test_a_blend_along_saved_regions_registers_and_balances_as_their_run_did(run, shifted):
    options = {"REGISTER": 1, "REGISTER_TO": shifted[0], "BALANCE": 1}
    first, feedback = run("mosaic", INPUT=shifted, OUTPUT=..., REGIONS=..., **options), Recorder()
    expected = read(first["OUTPUT"]).pixels

    def blended(feedback=None, **more):
        along = {"INPUT": shifted, "REGIONS": first["REGIONS"], "OUTPUT": ...}
        return read(run("multibandblend", feedback, **along, **more)["OUTPUT"]).pixels

    assert np.array_equal(blended(feedback), expected)
    assert sum("as when" in line for line in feedback.infos) == 3
    balanced = blended(BALANCE=2)
    assert balanced.shape == expected.shape
    assert not np.array_equal(balanced, expected)
    assert blended(REUSE_SETTINGS=False).shape == (3, 260, 405) != expected.shape
