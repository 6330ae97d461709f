"""Every kind of file that we write is closed, and notices a disk that has just filled."""

import sys

import numpy as np
import pytest
from file_rule import open_in
from support import picture

from seamweave.core.errors import SeamweaveError
from seamweave.core.files.bands import RGB
from seamweave.core.files.containers import write_vrt
from seamweave.core.files.scratch_raster import write_scratch
from seamweave.core.files.vector_file import write_records
from seamweave.core.files.writer import RasterFormat, Tile, write_raster
from seamweave.core.grid.grid import Grid
from seamweave.core.quality.layers import Region

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and rlimits")

GRID = Grid((100.0, 1.0, 0.0, 200.0, 0.0, -1.0), 64, 64, "")
LAYOUT = RasterFormat(GRID, RGB, None)
TILE = Tile(GRID.frame, picture(64, 64), np.ones((64, 64), bool))
WRITERS = {
    "plain.tif": lambda path: write_raster(path, LAYOUT, [TILE], 1, str(path)),
    "scratch.tif": lambda path: write_scratch(path, GRID, RGB, [TILE]),
    "tiles.vrt": lambda path: write_vrt([path.with_name("tile.tif")], path, str(path), LAYOUT),
    "regions.gpkg": lambda path: write_records(path, str(path), Region, [], ""),
    "regions.shp": lambda path: write_records(path, str(path), Region, [], ""),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_only_just_fits_is_an_error(tmp_path, name):
    import resource

    WRITERS["plain.tif"](tmp_path / "tile.tif")
    WRITERS[name](tmp_path / f"1{name}")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    room = (tmp_path / f"1{name}").stat().st_size + 20_000
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        with pytest.raises(SeamweaveError, match=r"Cannot write .*File too large"):
            WRITERS[name](tmp_path / f"2{name}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_an_error_that_is_kept_does_not_keep_the_file_open(tmp_path):
    unwritable = TILE._replace(pixels=TILE.pixels.astype(complex))
    with pytest.raises(KeyError) as kept:
        write_scratch(tmp_path / "a.tif", GRID, RGB, [TILE, unwritable])
    assert not open_in(tmp_path)
    assert kept.traceback
