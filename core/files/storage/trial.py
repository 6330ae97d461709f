"""Writing a tiny file with the user's settings, to learn at once whether GDAL takes them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from osgeo import gdal

from ...errors import SeamweaveError
from ...grid.grid import Grid
from ...runtime.job import Job
from ..containers import copy_as_cog
from ..writer import write_raster
from .encoding import Encoding
from .format import RasterFormat, Tile

GRID = Grid((0.0, 2.0, 0.0, 0.0, 0.0, -2.0), 16, 16, "")


def try_format(layout: RasterFormat, cog: bool, job: Job) -> None:
    encoding = layout.encoding
    # GDAL only warns of a compression that it lacks, and then writes the file without any.
    offered = gdal.GetDriverByName("GTiff").GetMetadataItem("DMD_CREATIONOPTIONLIST")
    if f"<Value>{encoding.compression}</Value>" not in offered:
        raise SeamweaveError(f"This GDAL was built without {encoding.compression}. Choose DEFLATE.")
    layout = replace(layout, grid=GRID)
    pixels = np.ones((len(layout.bands), *GRID.frame.shape), layout.bands.dtype)
    tiles = [Tile(GRID.frame, pixels, np.ones(GRID.frame.shape, bool))]
    plain = job.scratch / "trial.tif"
    try:
        write_raster(plain, layout, tiles, 1, "it", Encoding() if cog else None)
        if cog:
            copy_as_cog(plain, job.scratch / "trial-cog.tif", "it", layout, job)
    except SeamweaveError as error:
        reason = str(error).removeprefix("Cannot write it: ").rpartition(". ")[0]
        given = " ".join([encoding.compression, *map("=".join, encoding.options)])
        raise SeamweaveError(
            f"GDAL cannot write {len(layout.bands)} bands of {layout.bands.dtype} with {given}: "
            f"{reason.replace(f'{plain}:', '').strip()}. "
            "Change the creation options, the compression or the format."
        ) from error
