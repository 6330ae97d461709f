"""Remote COGs, from a server on loopback: few bytes, retries, and no token in any result."""

import pickle
import traceback

import numpy as np
import pytest
from loopback import serving
from osgeo import gdal
from support import EXACT, NORTH, WEST, Recorder, features, read, save

from seamweave import core
from seamweave.core.files.access.remote import linked
from seamweave.core.files.access.stored import to_json
from seamweave.core.files.input import Input

SECRET = "s3cr3t"
TOKEN = f"se=2031-01-01T00%3A00Z&sig={SECRET}.a%2Fb"
SIDE, STEP = 2048, 1792
#: A tenth of the area, across the seam and off the blocks' edges.
TENTH = [WEST + 1500, NORTH - 1487, WEST + 2387, NORTH - 600]


@pytest.fixture(scope="module")
def cogs(tmp_path_factory):
    """Two scenes with a black corner at each end, and no no-data value."""
    folder = tmp_path_factory.mktemp("cogs")
    whole = np.random.default_rng(0).integers(60, 200, (1, SIDE, SIDE + STEP), np.uint8)
    rows, cols = np.indices((SIDE, SIDE))
    for name, left in (("west", 0), ("east", STEP)):
        pixels = whole[..., left : left + SIDE] * (abs(rows + cols - SIDE) < 1700)
        plain = save(folder / "plain.tif", pixels, left, nodata=None)
        gdal.Translate(str(folder / f"{name}.tif"), plain, options="-of COG -co BLOCKSIZE=256")
    return [folder / "west.tif", folder / "east.tif"]


@pytest.fixture
def server(cogs, monkeypatch):
    with serving(cogs[0].parent) as server:
        settings = {
            "no_proxy": "127.0.0.1",
            "GDAL_HTTP_RETRY_DELAY": "0.01",
            "AWS_S3_ENDPOINT": server.host,
            "AWS_HTTPS": "NO",
            "AWS_VIRTUAL_HOSTING": "FALSE",
            # Unsigned requests look for no keys. If one did, it would ask this server too.
            "AWS_NO_SIGN_REQUEST": "YES",
            "AWS_EC2_METADATA_DISABLED": "true",
            "CPL_AWS_AUTODETECT_EC2": "YES",
            "CPL_AWS_EC2_API_ROOT_URL": f"http://{server.host}",
        }
        for name, value in settings.items():
            monkeypatch.setenv(name, value)
        yield server
    gdal.VSICurlClearCache()


def signed(server, token=TOKEN):
    server.token = TOKEN
    return [f"http://me:{SECRET}@{server.host}/{name}.tif?{token}" for name in ("west", "east")]


def window(scenes, path, **more):
    core.mosaic(scenes, path, extent=TENTH, seam_method="voronoi", **more)
    return read(path).pixels


@pytest.mark.parametrize(
    ("start", "more"),
    [
        ("http://{}", {}),
        ("/vsicurl/http://{}", {"pixel_size": 1.5}),
        ("/vsis3/bucket", {"bands": "1"}),
    ],
)
def test_a_tenth_of_the_area_fetches_under_a_quarter(server, cogs, tmp_path, start, more):
    addresses = [f"{start.format(server.host)}/{cog.name}" for cog in cogs]
    remote = window(addresses, tmp_path / "remote.tif", **more)
    assert np.array_equal(remote, window(cogs, tmp_path / "local.tif", **more))
    assert 0.07 < sum(server.sent) / sum(cog.stat().st_size for cog in cogs) < 0.25


@pytest.mark.parametrize("faults", [[503, 0, 429, 0, 500, 502], [1, 0, 0, 1]])
def test_passing_failures_are_retried(server, cogs, tmp_path, faults):
    server.faults += faults
    remote = window(signed(server), tmp_path / "remote.tif")
    assert not server.faults
    assert np.array_equal(remote, window(cogs, tmp_path / "local.tif"))


def test_a_token_reaches_no_result(run, server, tmp_path):
    log, extent = Recorder(), f"{WEST + 1700},{WEST + 2100},{NORTH - 900},{NORTH - 700}"
    outputs = dict.fromkeys(("OUTPUT", "REGIONS", "SEAMLINES", "SOURCE_MAP", "REPORT"), ...)
    made = run("mosaic", log, INPUT=signed(server), EXTENT=extent, **outputs, **EXACT)
    sources = {region["source"] for region in features(made["REGIONS"])}
    assert sources == {f"http://{server.host}/{name}.tif" for name in ("west", "east")}
    assert not [file for file in tmp_path.iterdir() if SECRET.encode() in file.read_bytes()]
    assert SECRET not in str([made, log.infos, log.warnings])
    # The regions still fit when the addresses are signed anew.
    anew = signed(server, TOKEN + "&again")
    again = run(
        "linearblend", INPUT=anew, EXTENT=extent, REGIONS=made["REGIONS"], OUTPUT=..., **EXACT
    )
    assert np.array_equal(read(again["OUTPUT"]).pixels, read(made["OUTPUT"]).pixels)
    result = core.mosaic(anew, tmp_path / "api.tif", extent=TENTH, seam_method="voronoi")
    assert SECRET.encode() not in pickle.dumps(result)


@pytest.mark.parametrize("fault", ["expired", "down", "not a raster"])
def test_a_token_reaches_no_error(server, cogs, tmp_path, monkeypatch, fault):
    monkeypatch.setattr("seamweave.core.files.access.remote.PAUSES", (0, 0))
    addresses = signed(server, f"sig={SECRET}" if fault == "expired" else TOKEN)
    server.faults += [503] * 1000 * (fault == "down")
    if fault == "not a raster":
        (cogs[0].parent / "page.tif").write_text("<html>Please log in</html>" * 99)
        addresses = [addresses[0].replace("west", "page")]
    with pytest.raises(core.SeamweaveError, match=f"Cannot read http://{server.host}/") as failure:
        window(addresses, tmp_path / "remote.tif")
    assert SECRET not in "".join(traceback.format_exception(None, failure.value, None))


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        (
            "/vsicurl?max_retry=3&url=https%3A%2F%2Fexample.org%2Fa.tif%3Fsig%3Dx",
            "https://example.org/a.tif",
        ),
        (
            "/vsizip/{/vsicurl/https://example.org/a.zip?sig=x}/b.tif",
            "/vsizip/{/vsicurl/https://example.org/a.zip}/b.tif",
        ),
        ("https://example.org/my scene.tif?sig=x y.", "https://example.org/my scene.tif"),
        ("/data/what?.tif", "/data/what?.tif"),
    ],
)
def test_other_spellings_of_an_address_lose_their_token(address, shown):
    assert linked(address) == shown
    assert to_json(Input(linked(address))) == {"kind": "input", "path": shown}
