"""The tiles that Seamweave compresses itself, read back by zlib and by GDAL."""

import zlib

import numpy as np
import pytest
from osgeo import gdal
from support import EXACT, cut, picture, read

from seamweave.core.files.storage import deflate, direct
from seamweave.core.files.storage import format as formats

RANDOM = np.random.default_rng(0)


def runs_of_every_length():
    return np.concatenate([np.r_[np.zeros(n), 1 + n % 255] for n in range(700)])[: 64 * 3800]


def steep():
    """Counts that grow as Fibonacci's numbers do give the deepest Huffman tree."""
    counts = (1.62 ** np.arange(24)).astype(int)
    return RANDOM.permutation(np.repeat(np.arange(1, 25), counts))[: 64 * 2000]


DATA = {
    "noise": RANDOM.integers(0, 256, 64 * 5000),
    "steps": RANDOM.laplace(0, 3, 64 * 5000).round().astype(int),
    "zeros": np.zeros(64 * 5000),
    "one_value": np.full(64 * 8, 7),
    "one_word_each": RANDOM.integers(0, 3, 64 * 8),
    "runs": runs_of_every_length(),
    "steep": steep(),
    "sparse": RANDOM.integers(0, 256, 64 * 5000) * (RANDOM.random(64 * 5000) < 0.02),
}


@pytest.mark.parametrize("name", DATA)
def test_zlib_decodes_what_the_kernel_and_its_twin_code(name):
    data = DATA[name].astype(np.uint8)
    for coder in (deflate._blocks, deflate._blocks_by_zlib):
        coded = coder(data.view(np.uint64)).tobytes()
        assert zlib.decompress(coded, -zlib.MAX_WBITS) == data.tobytes()
    assert zlib.decompress(deflate.deflate(data.reshape(64, -1))) == data.tobytes()


def test_a_tile_is_no_larger_than_zlib_makes_it():
    photo = np.diff(picture(512, 513).astype(np.uint8), axis=2).transpose(1, 2, 0).copy()
    hatching = np.tile(RANDOM.integers(0, 256, 48, np.uint8), (512, 32))
    for tile in (photo, hatching):
        assert len(deflate.deflate(tile)) <= 1.02 * len(zlib.compress(tile.data, 1))


def levels(path):
    raster = gdal.Open(path)
    bands = [raster.GetRasterBand(n + 1) for n in range(raster.RasterCount)]
    bands += [band.GetOverview(k) for band in bands for k in range(band.GetOverviewCount())]
    return [one.ReadAsArray() for band in bands for one in (band, band.GetMaskBand())]


@pytest.mark.parametrize(
    ("dtype", "bands", "nodata", "big"),
    [("u1", 3, 0, False), ("u1", 5, None, True), ("u2", 1, None, False), ("i2", 2, -9, True)],
)
def test_gdal_reads_the_same_as_from_its_own_file(
    run, tmp_path, monkeypatch, dtype, bands, nodata, big
):
    whole = picture(700, 1101, bands).astype(dtype)
    if whole.itemsize > 1:
        whole = whole * 251 - (np.dtype(dtype).kind == "i") * whole * 200 + whole[:, ::-1]
    whole[:, 5:9, 5:9] = 0
    scenes = cut(tmp_path, whole, [(0, 0, 400, 700), (300, 600, 700, 1101)], nodata=nodata)
    if big:
        monkeypatch.setattr(formats, "BIGTIFF_BYTES", 0)
    filled, filling = [], direct.filling
    monkeypatch.setattr(direct, "filling", lambda *how: filled.append(how) or filling(*how))
    ours = run("mosaic", INPUT=scenes, OUTPUT=..., **EXACT)["OUTPUT"]
    gdals = run("mosaic", INPUT=scenes, OUTPUT=..., OPTIONS="ZLEVEL=1", **EXACT)["OUTPUT"]
    assert len(filled) == 1
    mosaic = read(ours)
    assert np.array_equal(mosaic.pixels[:, mosaic.valid], whole[:, mosaic.valid])
    assert len(levels(ours)) == len(levels(gdals)) == 6 * bands
    assert all(map(np.array_equal, levels(ours), levels(gdals)))
    described = (gdal.Info(path).partition("Size is")[2] for path in (ours, gdals))
    assert next(described) == next(described)
