"""Writing bands as one stack, each moved onto the reference band."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import options
from ..errors import SeamweaveError
from ..files.bands import Bands
from ..files.input import Input
from ..files.outputs import Outputs
from ..files.photo import Photo, read_photo
from ..files.source import MAX_BANDS, Source, read_header
from ..files.writer import RasterFormat, Tile, write_raster, writing_order
from ..grid.window import Window
from ..register.bands.aligning import BandMatching, BandResidual, align_planes, reference_of
from ..register.bands.planes import Plane, bands_of, split
from ..register.resampling import Pose, resample
from ..runtime.job import Job
from ..runtime.text import listed
from ..scenes.reading import RESAMPLINGS
from .recipes import recipe_of


@dataclass(frozen=True)
class Stacking:
    matching: BandMatching = BandMatching()
    common_area: bool = options.flag(
        "Keep only what all bands cover",
        "Empties the rim where a moved band has no data in the other bands too, the reference "
        "included. Tick it if you will mosaic or stitch the stacks.",
    )
    resampling: str = options.choice(
        "Resampling", "For the bands that move.", RESAMPLINGS, advanced=True
    )
    alpha_is_data: bool = options.flag(
        "Alpha band is data",
        "Keeps a band that is wrongly tagged as alpha, such as near-infrared.",
        advanced=True,
    )
    output: str = options.raster_output(
        "Aligned bands", "All the bands, on the reference band's grid.", required=True
    )
    residuals: bool = options.layer_output(
        BandResidual,
        "Residuals",
        "Each band's median distance between tie points in pixels, before and after.",
    )


class Stack(NamedTuple):
    output: str
    #: The reference band's number, from 1.
    reference: int
    residuals: list[BandResidual]


class _Painting(NamedTuple):
    planes: list[Plane]
    poses: dict[int, Pose]
    layout: RasterFormat
    settings: Stacking
    window: Window

    @property
    def memory(self) -> int:
        bands = self.layout.bands
        return (32 << 20) + 3 * self.window.area * len(bands) * bands.dtype.itemsize


def stack_bands(inputs: Sequence[Input], settings: Stacking, outputs: Outputs, job: Job) -> Stack:
    """The bands keep the order of the inputs."""
    draft = outputs.raster_draft(settings.output)
    stage = job.stages(headers=0.1, reading=1, matching=6, writing=2)
    read = partial(read_header, alpha_is_data=settings.alpha_is_data)
    sources = list(stage["headers"].map(read, inputs))
    bands = _stacked_bands(sources, job)
    areas = [source.grid.frame.area for source in sources for _ in source.bands.each]
    reference = reference_of(bands.each, areas, settings.matching.reference_band)
    folder = Path(tempfile.mkdtemp(dir=job.scratch))
    tasks = [(source, folder / str(k)) for k, source in enumerate(sources)]
    planes = [plane for parts in stage["reading"].map(split, tasks) for plane in parts]
    fixed, names = planes[reference], [band.name for band in bands.each]
    job.info(f"The reference (REFERENCE_BAND) is number {reference + 1}: {fixed.label}.")
    poses, rows = align_planes(planes, names, reference, settings.matching, stage["matching"])
    tags = _camera_tags(read_photo(fixed.source))
    grid = fixed.source.grid
    if fixed.source.unplaced:
        # Zeros tell GDAL to store no geotransform, so that the stack is still a plain photo.
        grid = replace(grid, transform=(0.0,) * 6)
    layout = RasterFormat(grid, bands, _nodata(fixed, bands, job), metadata=tags)
    frame, size = layout.grid.frame, layout.tile_size
    windows = writing_order((Window.tile(*key, size) & frame for key in frame.tiles(size)), size)
    paintings = [_Painting(planes, poses, layout, settings, window) for window in windows]
    tiles = stage["writing"].map(_painted, paintings)
    write_raster(draft, layout, tiles, job.threads, settings.output)
    return Stack(settings.output, reference + 1, rows)


def _stacked_bands(sources: Sequence[Source], job: Job) -> Bands:
    """The stack's bands. It also refuses what cannot be stacked, and says what will be lost."""
    each = tuple(band for source in sources for band in bands_of(source))
    if not 2 <= len(each) <= MAX_BANDS:
        raise SeamweaveError(
            f"{listed([source.origin for source in sources])}: the number of bands is "
            f"{len(each):,}. Give one file of several bands, or a file for each, up to "
            f"{MAX_BANDS:,} bands."
        )
    if classes := [source.origin for source in sources if source.bands.categorical]:
        raise SeamweaveError(
            f"{listed(classes)}: a palette or classes, which cannot be matched. Leave them out, "
            "or convert them to RGB."
        )
    if alpha := [source.origin for source in sources if source.alpha_band]:
        job.info(f"The alpha band of {listed(alpha)} only marks empty pixels (ALPHA_IS_DATA).")
    photos = [source.origin for source in sources if source.unplaced]
    if 0 < len(photos) < len(sources):
        job.warn(f"{listed(photos)}: no georeferencing, so taken to show the same as the others.")
    if bent := [source.origin for source in sources if source.control_points]:
        job.warn(
            f"The stack cannot keep the control points of {listed(bent)}, only their best affine "
            "fit. For exact positions, Warp the files first."
        )
    types = sorted({source.bands.dtype for source in sources}, key=str)
    dtype = np.result_type(*types)
    if len(types) > 1:
        job.warn(f"The bands mix the types {', '.join(map(str, types))}; the stack is {dtype}.")
    return Bands(dtype, each)


def _nodata(reference: Plane, bands: Bands, job: Job) -> float | None:
    """A value that the reference does not use, as none of its own may change. None is a mask."""
    if (own := reference.source.nodata[reference.index]) is not None:
        return own
    if bands.dtype.kind == "f":
        return math.nan
    limits = np.iinfo(bands.dtype)
    for value in (limits.min, limits.max):
        if value not in reference.extremes:
            job.info(f"Where a band has no data, it holds the no-data value {value}.")
            return value
    job.info(
        "The reference leaves no value free for no-data, so one mask hides the pixels that any "
        "band lacks."
    )
    return None


def _camera_tags(photo: Photo) -> dict[str, str]:
    """What `stitch` reads of a photo's EXIF, so that it can place the stacks of a flight."""
    tags = {"EXIF_DateTimeOriginal": photo.time} if photo.time else {}
    if photo.orientation != 1:
        tags["EXIF_Orientation"] = str(photo.orientation)
    for name, angle, sides in zip(("Longitude", "Latitude"), photo.position or (), ("EW", "NS")):
        tags[f"EXIF_GPS{name}"] = f"({abs(angle):.9f}) (0) (0)"
        tags[f"EXIF_GPS{name}Ref"] = sides[angle < 0]
    return tags


def _painted(task: _Painting) -> Tile:
    planes, poses, layout, settings, window = task
    pixels = np.empty((len(planes), *window.shape), layout.bands.dtype)
    some, every = np.zeros(window.shape, bool), np.ones(window.shape, bool)
    for k, plane in enumerate(planes):
        own = replace(layout, bands=replace(layout.bands, each=layout.bands.each[k : k + 1]))
        if k in poses:
            frame, backward = plane.pixels.frame, poses[k].backward
            _, values, valid = resample(
                window, backward, plane.read, frame, own.bands, settings.resampling
            )
        else:
            values, valid = plane.read(window)
        pixels[k] = own.finish(Tile(window, values.astype(pixels.dtype), valid)).pixels[0]
        some |= valid
        every &= valid
    if settings.common_area:
        return layout.finish(Tile(window, pixels, every))
    return Tile(window, pixels, every if layout.nodata is None else some)


_FILES = options.rasters(
    "Bands",
    "One file of several bands, or a file for each band in the order to stack them. They may be "
    "plain photos or georeferenced.",
    keyword="scenes",
    parameter="INPUT",
    required=True,
)
# Joining a product's files would choose and reorder its bands, so it is done only on request.
ALIGN_BANDS = (
    recipe_of(Stacking(), stack_bands, _FILES)
    .without("input_folder", "bands")
    .changed("find_products", default=False)
)
