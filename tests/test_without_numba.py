import numpy as np
from support import features, read

from seamweave.core import compiled


def test_the_mosaic_is_the_same_with_and_without_numba(run, village, monkeypatch):
    first = run("mosaic", INPUT=village, OUTPUT=..., REGIONS=...)
    monkeypatch.setattr(compiled, "_wanted", False)
    second = run("mosaic", INPUT=village, OUTPUT=..., REGIONS=...)
    assert features(first["REGIONS"]) == features(second["REGIONS"])
    assert np.array_equal(read(first["OUTPUT"]).pixels, read(second["OUTPUT"]).pixels)
