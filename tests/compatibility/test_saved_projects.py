"""Projects in every version of the format still open whole, with their history."""

import zipfile
from pathlib import Path

import pytest
from saved import drawn, regions
from stored import lay_out_scenes
from support import box, read

from seamweave import core

ARCHIVES = sorted(Path(__file__).with_name("projects").glob("version*.zip"))


def assert_alike(path, expected):
    """Rounding differs a little between versions of numpy and GDAL."""
    found = read(path)
    assert found.transform == expected.transform
    assert (found.valid == expected.valid).all()
    assert abs(found.pixels.astype(int) - expected.pixels).max() <= 1


@pytest.mark.parametrize("name", ["added", "bent", "warped", "stitched"])
@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.stem)
def test_a_saved_project_paints_its_mosaic_and_can_be_undone(archive, name, tmp_path):
    lay_out_scenes(tmp_path)
    with zipfile.ZipFile(archive) as files:
        files.extractall(tmp_path)
    mosaic, project = tmp_path / f"{name}.tif", tmp_path / f"{name}.seamweave"
    last = read(mosaic)
    core.update_mosaic(project, undo=True)
    assert_alike(mosaic, read(tmp_path / f"{name}_first.tif"))
    mosaic.unlink()
    core.update_mosaic(project, redo=True)
    assert_alike(mosaic, last)
    if name != "stitched":
        core.update_mosaic(project, force=drawn(tmp_path, (100, 130, 110, 145), source="west"))
        assert regions(project)["west"].contains(box(102, 132, 108, 143))
