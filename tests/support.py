"""Making small scenes, and reading results back, without using the code under test."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from osgeo import gdal, gdal_array, ogr, osr
from qgis.core import QgsProcessingFeedback
from scipy import ndimage

from seamweave.core.runtime import shapely2 as shapely

WEST, NORTH, EPSG = 500_000.0, 4_000_000.0, 32631
EXACT = {"BALANCE": 1, "BLEND_WIDTH": 0}


def picture(height, width, bands=3, seed=0):
    """Bytes from 40 to 200, with detail at several scales."""
    noise = np.random.default_rng(seed).normal(size=(bands + 1, height, width))
    noise = noise[0] + noise[1:] / 2
    mixed = sum(ndimage.gaussian_filter(noise, (0, s, s)) * s for s in (1, 3, 9))
    return np.interp(mixed, (mixed.min(), mixed.max()), (40, 200)).round().astype(np.uint8)


def save(path, pixels, left=0, top=0, nodata=0, epsg=EPSG, options=()):
    """Write a scene whose corner is (left, top) pixels from the origin. Pixels are 1 m."""
    pixels = pixels.reshape(-1, *pixels.shape[-2:])
    bands, height, width = pixels.shape
    kind = gdal_array.NumericTypeCodeToGDALTypeCode(pixels.dtype)
    raster = gdal.GetDriverByName("GTiff").Create(
        str(path), width, height, bands, kind, list(options)
    )
    raster.SetGeoTransform((WEST + left, 1, 0, NORTH - top, 0, -1))
    if epsg:
        raster.SetSpatialRef(crs(epsg))
    for number, plane in enumerate(pixels, 1):
        if nodata is not None:
            raster.GetRasterBand(number).SetNoDataValue(nodata)
        raster.GetRasterBand(number).WriteArray(plane)
    return str(path)


def cut(folder, whole, boxes, change=lambda k, pixels: pixels, **how):
    """Save the (top, left, bottom, right) boxes of a picture as scenes s0.tif, s1.tif, ..."""
    return [
        save(Path(folder, f"s{k}.tif"), change(k, whole[..., t:b, l:r].copy()), l, t, **how)
        for k, (t, l, b, r) in enumerate(boxes)  # noqa: E741
    ]


def crs(epsg):
    reference = osr.SpatialReference()
    reference.ImportFromEPSG(epsg)
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


class Raster(NamedTuple):
    pixels: np.ndarray
    valid: np.ndarray
    transform: tuple


def read(path):
    raster = gdal.Open(str(path))
    bands = [raster.GetRasterBand(n + 1) for n in range(raster.RasterCount)]
    valid = np.any([band.GetMaskBand().ReadAsArray() > 0 for band in bands], 0)
    return Raster(np.stack([band.ReadAsArray() for band in bands]), valid, raster.GetGeoTransform())


def placed(path, on):
    """A scene on the grid of the raster `on`, which it must line up with."""
    scene, (height, width) = read(path), on.valid.shape
    left, top = (
        round((scene.transform[k] - on.transform[k]) / on.transform[s]) for k, s in ((0, 1), (3, 5))
    )
    rows, cols = scene.valid.shape
    padding = ((top, height - top - rows), (left, width - left - cols))
    return Raster(
        np.pad(scene.pixels, ((0, 0), *padding)), np.pad(scene.valid, padding), on.transform
    )


def features(path):
    """A layer's features as dicts, with a shapely `geometry` if they have one."""
    store = ogr.Open(str(path))
    return [
        f.items()
        | (
            {"geometry": shapely.from_wkb(bytes(f.geometry().ExportToWkb()))}
            if f.geometry()
            else {}
        )
        for f in store.GetLayer(0)
    ]


def save_polygons(path, shapes, sources=None, epsg=EPSG):
    store = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    layer = store.CreateLayer("shapes", crs(epsg), ogr.wkbMultiPolygon)
    layer.CreateField(ogr.FieldDefn("source", ogr.OFTString))
    for k, shape in enumerate(shapes):
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometry(ogr.ForceToMultiPolygon(ogr.CreateGeometryFromWkb(shape.wkb)))
        feature["source"] = sources[k] if sources else ""
        layer.CreateFeature(feature)
    return str(path)


def box(top, left, bottom, right):
    """A rectangle of pixels, on the map."""
    return shapely.box(WEST + left, NORTH - bottom, WEST + right, NORTH - top)


def region_masks(regions, on):
    """Each source's pixels on the grid of the raster `on`."""
    west, size, _, north, _, down = on.transform
    rows, cols = np.indices(on.valid.shape) + 0.5
    found = {f["source"]: f["geometry"] for f in features(regions)}
    shapely.prepare(list(found.values()))
    return {
        k: shapely.contains_xy(g, west + cols * size, north + rows * down) for k, g in found.items()
    }


def assert_exact_partition(made, scenes):
    """Each covered pixel has one owner, which has data there and supplies the pixel unchanged."""
    mosaic = read(made["OUTPUT"])
    inputs = {path: placed(path, mosaic) for path in scenes}
    covered = np.any([scene.valid for scene in inputs.values()], 0)
    masks = region_masks(made["REGIONS"], mosaic)
    assert np.array_equal(mosaic.valid, covered)
    assert np.array_equal(np.sum(list(masks.values()), 0), covered)
    for path, mask in masks.items():
        assert inputs[path].valid[mask].all()
        assert np.array_equal(mosaic.pixels[:, mask], inputs[path].pixels[:, mask])


class Recorder(QgsProcessingFeedback):
    """Keeps the log and the progress, and cancels once the progress passes `cancel_at`."""

    def __init__(self, cancel_at=None):
        super().__init__()
        self.infos, self.warnings, self.marks, self.cancel_at = [], [], [], cancel_at
        self.slow = []
        self.progressChanged.connect(self._mark)

    def _mark(self, progress):
        self.marks.append(progress)
        if self.cancel_at is not None and progress >= self.cancel_at:
            self.cancel()

    def pushInfo(self, info):
        self.infos.append(info)

    def pushWarning(self, warning):
        # That numba is missing says nothing about the job, so few tests want to know.
        (self.slow if warning.startswith("This runs uncompiled") else self.warnings).append(warning)
