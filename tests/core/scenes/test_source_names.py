"""A layer's `source` finds its scene however Windows or macOS spells the path."""

import unicodedata
from types import SimpleNamespace

import pytest

from seamweave.core.scenes.shapes import Polygons, match_scenes

PATHS = "C:/Flight/Été.TIF", "C:/Flight/b.tif", "C:/Other/b.tif", "/data/c.tif", "/data/C.tif"


@pytest.mark.parametrize(
    ("source", "label"),
    [
        (r"c:\flight\été.tif", 1),
        (unicodedata.normalize("NFD", "Été"), 1),
        (r"C:\OTHER\B.TIF", 3),
        ("c.tif", 4),
        ("C.tif", 5),
    ],
)
def test_case_and_accents_count_only_between_scenes_that_differ_in_nothing_else(source, label):
    scenes = {k: SimpleNamespace(path=path) for k, path in enumerate(PATHS, 1)}
    layer = Polygons(name="regions", crs="", shapes=(), sources=(source,))
    assert match_scenes(layer, SimpleNamespace(scenes=scenes, left_out=())) == [label]
