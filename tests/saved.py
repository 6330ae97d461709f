"""A small saved mosaic, and ways to edit and compare it, for the tests of projects."""

import shutil
from pathlib import Path

import numpy as np
from osgeo import gdal, ogr
from support import box, cut, picture, save_polygons

from seamweave import core
from seamweave.core.pipeline.project import view
from seamweave.core.runtime import shapely2 as shapely

#: Four scenes, of which the last enlarges the mosaic to the south and east.
BOXES = [(0, 0, 640, 700), (10, 430, 660, 1120), (400, 20, 1060, 720), (420, 440, 1100, 1160)]


def save_scenes(folder, boxes=BOXES, kind=np.uint8, **how):
    """Each has its own brightness and noise, so that a pixel shows which scene it came from."""
    height, width = np.max(boxes, 0)[2:]

    def changed(k, pixels):
        noise = np.random.default_rng(k).integers(0, 5, pixels.shape)
        return (pixels * (1 + 0.06 * k) + noise).astype(kind)

    Path(folder).mkdir(exist_ok=True)
    return cut(folder, picture(height, width), boxes, changed, **how)


def made(folder, scenes, name="m.tif", **options):
    """The paths of a new mosaic and of its project."""
    mosaic, project = str(Path(folder, name)), str(Path(folder, "m.seamweave"))
    core.mosaic(scenes, mosaic, project=project, **options)
    return mosaic, project


def drawn(folder, *boxes, source=None):
    path = Path(folder, f"drawn{len(list(Path(folder).glob('drawn*')))}.gpkg")
    return save_polygons(path, [box(*one) for one in boxes], source and [source] * len(boxes))


def levels(path):
    """Every pixel of a raster: its values and its mask, and then those of each overview."""
    raster = gdal.Open(str(path))
    if raster.GetDriver().ShortName == "VRT":
        return [raster.ReadAsArray(), raster.GetRasterBand(1).GetMaskBand().ReadAsArray()]
    bands = [raster.GetRasterBand(k + 1) for k in range(raster.RasterCount)]
    every = [
        bands,
        *([b.GetOverview(k) for b in bands] for k in range(bands[0].GetOverviewCount())),
    ]
    return [
        values
        for level in every
        for values in ([b.ReadAsArray() for b in level], level[0].GetMaskBand().ReadAsArray())
    ]


def same(first, second):
    pairs = zip(first, second)
    return len(first) == len(second) and all(
        np.array_equal(*pair, equal_nan=True) for pair in pairs
    )


def painted_whole(project):
    """The `levels` of the mosaic as it is painted from nothing but the project and the scenes."""
    mosaic = Path(view(project).mosaic)
    aside = mosaic.parent / "aside"
    copy = shutil.copytree(project, Path(project).with_name("copy.seamweave"))
    mosaic.rename(aside)
    try:
        return levels(core.update_mosaic(copy).output)
    finally:
        aside.replace(mosaic)
        shutil.rmtree(copy)


def regions(project):
    """Each scene's region, by its name."""
    return {row["name"]: row["geometry"] for row in rows(project, "regions")}


def rows(project, layer):
    store = ogr.Open(view(project).layers[layer].partition("|")[0])
    return [
        f.items() | {"geometry": shapely.from_wkb(bytes(f.geometry().ExportToWkb()))}
        for f in store.GetLayer(layer)
    ]
