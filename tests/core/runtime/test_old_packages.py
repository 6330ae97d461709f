"""What stands in for the things that old versions of numpy, scipy, numba and GDAL lack."""

import tempfile
import threading

import numpy as np
import pytest
import scipy.spatial
from osgeo import gdal
from support import picture, read, save

from seamweave.core import SeamweaveError, mosaic
from seamweave.core.files import gdal_calls
from seamweave.core.runtime import compiled, versions
from seamweave.core.seams.graphcut import maxflow


def test_longitudes_are_unwrapped_across_the_antimeridian():
    found = versions.unwrap(np.array([170, 179.5, -179, -170, 175.0]), period=360)
    assert found.tolist() == [170, 179.5, 181, 190, 175]


@pytest.mark.parametrize("seed", range(6))
def test_the_cut_is_the_same_without_dinics_method(monkeypatch, seed):
    rng, side = np.random.default_rng(seed), 24
    padded = np.pad(np.arange(side**2).reshape(side, side), 1, constant_values=-1)
    shifts = (0, 1), (0, -1), (1, 0), (-1, 0)
    neighbours = np.stack([np.roll(padded, by, (0, 1))[1:-1, 1:-1].ravel() for by in shifts], 1)
    capacity = rng.integers(0, 30, neighbours.shape) * (neighbours >= 0)
    terminal = rng.integers(-200, 200, side**2) * (rng.random(side**2) < 0.05 * (1 + seed))
    monkeypatch.setattr(maxflow, "HAS_DINIC", True)
    expected = maxflow.minimum_cut(neighbours, capacity, terminal)
    monkeypatch.setattr(compiled, "_wanted", False)
    monkeypatch.setattr(maxflow, "HAS_DINIC", False)
    assert 0 < expected.sum() < side**2
    assert np.array_equal(maxflow.minimum_cut(neighbours, capacity, terminal), expected)


def test_a_triangulation_survives_a_temporary_folder_that_scipy_cannot_use(monkeypatch, tmp_path):
    real, points = scipy.spatial.Delaunay, np.array([(0, 0), (1, 0), (0, 1), (2, 2.0)])

    def as_on_windows(points):
        if not tempfile.gettempdir().isascii():
            raise OSError("Failed to open file")
        return real(points)

    monkeypatch.setattr(scipy.spatial, "Delaunay", as_on_windows)
    monkeypatch.setattr(tempfile, "tempdir", "C:/Users/Zoë/Temp")
    monkeypatch.delenv("PUBLIC", raising=False)
    with pytest.raises(SeamweaveError, match=r"Zoë.*TEMP"):
        versions.delaunay(points)
    monkeypatch.setenv("PUBLIC", str(tmp_path))
    assert len(versions.delaunay(points).simplices) == 2
    assert tempfile.gettempdir() == "C:/Users/Zoë/Temp"


@pytest.fixture
def numba(monkeypatch):
    if reason := compiled.why_uncompiled():
        pytest.skip(reason)
    monkeypatch.setattr(compiled, "_failure", "")
    return pytest.importorskip("numba")


def test_a_numba_that_is_too_old_is_not_used(numba, monkeypatch):
    monkeypatch.setattr(numba, "__version__", "0.54.1")
    assert "numba 0.54.1 is too old" in compiled._import_failure.__wrapped__()


def test_a_kernel_that_fails_to_compile_gives_way_to_its_twin(numba):
    @compiled.kernel_or(lambda values: "twin")
    def hopeless(values):
        return values.no_such_thing

    with pytest.warns(RuntimeWarning, match="cannot compile hopeless"):
        assert hopeless(np.zeros(2)) == "twin"
    assert "cannot compile hopeless" in compiled.why_uncompiled()
    assert hopeless(np.zeros(2)) == "twin"


def test_a_kernels_own_error_is_not_taken_for_a_failure_to_compile(numba):
    @compiled.kernel_or(lambda values, count: "twin")
    def refusing(values, count):
        raise ValueError("refused")

    with pytest.raises(ValueError, match="refused"):
        refusing(np.zeros(2), 1)
    assert not compiled.why_uncompiled()


def test_a_threads_options_are_its_own_without_gdals_python_functions(monkeypatch):
    monkeypatch.delattr(gdal, "GetThreadLocalConfigOption", raising=False)
    monkeypatch.setattr(gdal_calls, "_thread_settings", gdal_calls._thread_settings.__wrapped__)
    seen = []

    def look():
        seen.append(gdal.GetConfigOption("SEAMWEAVE_TEST"))

    with gdal_calls.thread_options(SEAMWEAVE_TEST="outer"):
        with gdal_calls.thread_options(SEAMWEAVE_TEST="inner"):
            look()
            other = threading.Thread(target=look)
            other.start()
            other.join()
        look()
    look()
    assert seen == ["inner", None, "outer", None]


@pytest.mark.skipif(not hasattr(gdal, "GDT_Float16"), reason="Float16 came in GDAL 3.11")
def test_half_floats_keep_their_values(tmp_path):
    values = picture(40, 50, 1).astype(np.float32) / 8
    half, made = str(tmp_path / "half.tif"), tmp_path / "made.tif"
    gdal.Translate(half, str(save(tmp_path / "a.tif", values)), outputType=gdal.GDT_Float16)
    mosaic([half], made)
    assert np.array_equal(read(made).pixels, values)
