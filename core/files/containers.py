"""Repackaging a finished mosaic as a Cloud Optimized GeoTIFF, or as tiles behind a VRT.

`file_states` lets an interrupted tiled run tell whether its inputs have changed since.
"""

from __future__ import annotations

import shutil
from collections.abc import Sequence
from pathlib import Path

from osgeo import gdal

from ..grid.grid import outline
from ..runtime.job import Job
from .gdal_calls import closing, required, thread_options, writing
from .opening import files_behind
from .outputs import companions
from .storage.encoding import as_words
from .storage.format import RasterFormat


def copy_as_cog(source: Path, target: Path, shown_as: str, layout: RasterFormat, job: Job) -> None:
    """The source's overviews are reused, so the pixels are the same as in a plain GeoTIFF."""

    def proceed(done: float, *_: object) -> bool:
        if not job.feedback.isCanceled():
            job.feedback.setProgress(job.start + done * (job.end - job.start))
        return not job.feedback.isCanceled()

    options = as_words(
        {
            "BLOCKSIZE": layout.tile_size,
            "BIGTIFF": "YES" if layout.needs_bigtiff else "NO",
            "OVERVIEWS": "FORCE_USE_EXISTING" if layout.overviews else "NONE",
            "NUM_THREADS": job.threads,
            "SPARSE_OK": "YES",
            **layout.encoding.for_cog(layout.predictor),
        }
    )
    no_sidecar, copy = thread_options(GDAL_PAM_ENABLED="NO"), gdal.GetDriverByName("COG").CreateCopy
    try:
        with no_sidecar, writing(target, shown_as) as cog, closing() as plain:
            plain.dataset = required(gdal.OpenEx(str(source), gdal.OF_RASTER))
            cog.dataset = required(copy(str(target), plain.dataset, 0, options, proceed))
            # With JPEG, an older GDAL takes any fourth band for alpha, and makes a mask of it.
            if cog.dataset.RasterCount < plain.dataset.RasterCount:
                raise RuntimeError("this GDAL would drop the last band from a COG")
    finally:
        # GDAL reports a cancel as a failure.
        job.advance()
    for sidecar, copy in zip(companions(source), companions(target)):
        if sidecar.exists():
            shutil.copyfile(sidecar, copy)


def write_vrt(tiles: Sequence[Path], target: Path, shown_as: str, layout: RasterFormat) -> None:
    corners = layout.grid.to_map(outline(layout.grid.frame, 1))
    with writing(target, shown_as) as vrt:
        bounds = (*corners.min(0).tolist(), *corners.max(0).tolist())
        vrt.dataset = required(gdal.BuildVRT(str(target), [*map(str, tiles)], outputBounds=bounds))
        for name, value in layout.metadata.items():
            vrt.dataset.SetMetadataItem(name, value)
        for number, band in enumerate(layout.bands.each, 1):
            band.apply_to(vrt.dataset.GetRasterBand(number))
            if layout.bits:
                depth = "NBITS", str(layout.bits), "IMAGE_STRUCTURE"
                vrt.dataset.GetRasterBand(number).SetMetadataItem(*depth)
        vrt.dataset.FlushCache()


def file_states(path: str) -> list[tuple[str, int, int]]:
    """The name, size and time of every file that a raster is read from."""
    states = []
    # Viewing a layer makes QGIS rewrite its statistics there, so that file's time says nothing.
    for name in sorted(name for name in files_behind(path) if not name.endswith(".aux.xml")):
        status = Path(name).stat()
        states.append((name, status.st_size, status.st_mtime_ns))
    return states
