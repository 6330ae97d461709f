"""What the Transparency page of a QGIS layer says of no-data counts."""

import numpy as np
import pytest
from qgis.core import QgsRasterLayer, QgsRasterRange
from support import EXACT, picture, read, save


def layer_of(path, *ranges, own=True):
    layer = QgsRasterLayer(path)
    for band in range(1, layer.bandCount() + 1):
        layer.dataProvider().setUserNoDataValue(band, [QgsRasterRange(*ends) for ends in ranges])
        layer.dataProvider().setUseSourceNoDataValue(band, own)
    return layer


@pytest.mark.parametrize(
    ("dtype", "tag", "ranges"),
    [
        (np.uint8, None, [(7, 7)]),
        (np.uint8, 0, [(7, 7)]),
        (np.uint8, None, [(5, 9), (250, 250)]),
        (np.float32, -9999, [(7.1, 7.1)]),
        (np.float32, None, [(7.1, 7.1)]),
    ],
)
def test_a_value_that_is_set_on_the_layer_is_empty(run, tmp_path, dtype, tag, ranges):
    whole = picture(60, 100).astype(dtype)
    west = whole[..., :70].copy()
    west[:, 20:30, 10:20] = west[:, 20:30, 35:45] = ranges[0][0]
    wanted = np.ones((60, 100), bool)
    wanted[20:30, 10:20] = False
    if tag is not None:
        west[:, 40:50, 10:20], wanted[40:50, 10:20] = tag, False
    scenes = [
        layer_of(save(tmp_path / "west.tif", west, nodata=tag), *ranges),
        save(tmp_path / "east.tif", whole[..., 30:], 30, nodata=tag),
    ]
    made = read(run("voronoiseam", INPUT=scenes, OUTPUT=..., **EXACT)["OUTPUT"])
    assert np.array_equal(made.valid, wanted)
    assert np.array_equal(made.pixels[:, wanted], whole[:, wanted])


def test_the_files_own_value_can_be_switched_off(run, tmp_path):
    pixels = picture(40, 40)
    pixels[:, 10:20, 10:20] = 99
    layer = layer_of(save(tmp_path / "a.tif", pixels, nodata=99), own=False)
    assert read(run("mosaic", INPUT=[layer], OUTPUT=...)["OUTPUT"]).valid.all()
