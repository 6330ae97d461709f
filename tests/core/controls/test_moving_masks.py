"""Masks are drawn on the scenes as they came, and follow them when those are registered."""

import numpy as np
import pytest
from osgeo import gdal
from support import EXACT, box, picture, read, save, save_polygons

from seamweave.core.files.input import Input
from seamweave.core.files.opening import opened
from seamweave.core.register.adjustment.solver import Model
from seamweave.core.register.registration import Registration, registered
from seamweave.core.runtime.job import open_job
from seamweave.core.scenes.reading import Reading

WHOLE = picture(300, 420)


@pytest.fixture
def scenes(tmp_path):
    """The east scene lies 14 pixels too far east and 9 too far south, and so does its mask."""
    east, cloud = WHOLE[..., 120:].copy(), np.zeros((300, 300), np.uint8)
    cloud[130:160, 135:165] = 1
    east[:, cloud > 0] = 255
    west = save(tmp_path / "west.tif", WHOLE[..., :300])
    return (
        west,
        save(tmp_path / "east.tif", east, 134, 9),
        save(tmp_path / "east_m.tif", cloud, 134, 9),
    )


@pytest.mark.parametrize("model", [1, 4])
def test_a_mask_moves_with_its_scene(run, scenes, tmp_path, model):
    west, east, mask = scenes
    how = {"REGISTER": model, "REGISTER_TO": west, "SEAM_METHOD": 1, "RESAMPLING": 2, **EXACT}
    how["FIND_CLOUDS"] = False
    # Voronoi seams would join the hole to the west's region, and hide its outline.
    how["FORCE"] = save_polygons(tmp_path / "force.gpkg", [box(100, 225, 190, 315)], [east])
    made = run("mosaic", INPUT=[west, east], MASKS=[mask], OUTPUT=..., SOURCE_MAP=..., **how)
    assert not (read(made["OUTPUT"]).pixels == 255).any()
    owners = read(made["SOURCE_MAP"]).pixels[0]
    assert (owners[120:170, 245:295] == owners[150, 50]).sum() == pytest.approx(30 * 30, abs=70)


def test_a_registered_copy_keeps_its_scenes_date(scenes):
    gdal.Open(scenes[1], gdal.GA_Update).SetMetadataItem("ACQUISITION_DATE", "2023-06-12")
    west, east = map(Input, scenes[:2])
    with open_job(threads=1) as job:
        copy = registered([west, east], Reading(), Registration(Model.SHIFT, west), job)[1]
        with opened(copy.path) as file:
            assert copy.path != east.path
            assert file.dataset.GetMetadataItem("ACQUISITION_DATE") == "2023-06-12"
