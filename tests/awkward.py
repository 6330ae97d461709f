"""One picture, cut into overlapping scenes, for tests that save it awkwardly and want it back."""

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsApplication, QgsProcessingException
from support import EXACT, NORTH, WEST, picture, read

WHOLE = picture(96, 160)
WHOLE.flags.writeable = False
HALVES = [(0, 0, 96, 100), (0, 60, 96, 160)]
ORIGIN = (WEST, 1, 0, NORTH, 0, -1)


def slanted(height, width, inset=18):
    """A footprint that is turned a little in its frame, and touches all four sides."""
    rows, cols = np.indices((height, width)) + 0.5
    down, across = rows / height, cols / width
    return (
        (cols > inset * (1 - down))
        & (cols < width - inset * down)
        & (rows > inset * across)
        & (rows < height - inset * (1 - across))
    )


FOOTPRINT = slanted(96, 100)
COVERED = np.pad(FOOTPRINT, ((0, 0), (0, 60))) | np.pad(FOOTPRINT, ((0, 0), (60, 0)))


def filled(value):
    """For `cut`: put a collar of this value round each half."""
    return lambda _, pixels: np.where(FOOTPRINT, pixels, np.array(value, pixels.dtype))


def join(run, scenes, name="mosaic", **values):
    """The mosaic with no balancing or blending, unless those are given."""
    return read(run(name, INPUT=scenes, OUTPUT=..., **{**EXACT, **values})["OUTPUT"])


def assert_picture(mosaic, whole=WHOLE, covered=None, within=0):
    covered = np.ones(whole.shape[-2:], bool) if covered is None else covered
    assert mosaic.valid.shape == covered.shape
    assert np.array_equal(mosaic.valid, covered)
    wanted = whole.reshape(-1, *covered.shape)
    assert len(mosaic.pixels) == len(wanted)
    assert np.abs(mosaic.pixels[:, covered].astype(float) - wanted[:, covered]).max() <= within


def refusal(run, scenes, name="mosaic", **values):
    """The message that a run is refused with."""
    with pytest.raises(QgsProcessingException) as caught:
        run(name, INPUT=scenes, **{"OUTPUT": ..., **values})
    assert "Traceback" not in str(caught.value)
    return str(caught.value)


def edit(path):
    raster = gdal.Open(str(path), gdal.GA_Update)
    # Otherwise GDAL 3.2 has not read the sidecar yet, and does not write it.
    raster.GetGeoTransform()
    return raster


def translate(path, target, options=""):
    gdal.Translate(str(target), str(path), options=options)
    return str(target)


def warp(path, target, options):
    gdal.Warp(str(target), str(path), options=options)
    return str(target)


def algorithms(*groups):
    """The ids of the provider's algorithms in these groups, or of all."""
    provider = QgsApplication.processingRegistry().providerById("seamweave")
    found = [a.name() for a in provider.algorithms() if not groups or a.group() in groups]
    assert found
    return sorted(found)
