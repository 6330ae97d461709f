"""Turning photos into scenes on one grid, ready for the mosaic."""

from __future__ import annotations

import json
import tempfile
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

import numpy as np

from .. import options
from ..files.bands import Bands
from ..files.input import Input
from ..files.photo import Decoded, Photo
from ..files.scratch_raster import write_scratch
from ..grid.grid import Grid
from ..grid.window import Window
from ..runtime.job import Job
from .adjustment.tin import fit_tins, median_residual
from .layout import Layout, lay_out
from .projective import scaling, zoom
from .resampling import Pose, tiles_of

#: In a preview, a typical photo has at most this many pixels.
PREVIEW_PIXELS = 250_000


def use_gps(advanced: bool = False) -> Any:
    help = (
        "Uses the photos' EXIF positions to choose pairs and to georeference the result. Switch "
        "it off for photos of a wall."
    )
    return options.flag("Use GPS positions", help, True, advanced=advanced)


@dataclass(frozen=True)
class Stitching:
    preview: bool = options.flag(
        "Quick preview",
        "A mosaic at reduced size, for checking a flight on site. It has Voronoi seams and "
        "no TIN, and automatic balancing stops at gain and offset.",
    )
    use_gps: bool = use_gps()
    tin: bool = options.flag(
        "Correct local distortion (TIN)",
        "Bends the overlaps so that relief and lens distortion agree. Switch it off "
        "to keep straight lines exactly straight.",
        True,
        advanced=True,
    )


@dataclass(frozen=True)
class PhotoCopy:
    """All that a photo's temporary scene is made from."""

    photo: Photo
    bands: Bands
    #: From the photo's stored pixels.
    pose: Pose
    grid: Grid
    frame: Window

    def write(self, path: Path, part: Window | None = None) -> None:
        """A photo is decoded from its top, so all of it is written."""
        _warped((self, path, None))


def stitched(inputs: Sequence[Input], settings: Stitching, job: Job) -> tuple[list[Input], str]:
    """Temporary scenes that stand for the placed photos, and the text of TRANSFORMS."""
    exact = not settings.preview
    aligning, bending, warping = job.split(8, exact, 1 + 3 * exact)
    layout = lay_out(inputs, settings.use_gps, exact, aligning)
    group, grid = layout.group, layout.grid
    if settings.preview:
        typical = np.median([shape.area for shape in group.footprints().values()])
        factor = 2 ** int(max(np.ceil(np.log2(typical / PREVIEW_PIXELS) / 2), 0))
        x, size, _, y, _, _ = grid.transform
        size *= factor if grid.crs else 1
        group, grid = (
            group.moved(scaling(1 / factor)),
            Grid((x, size, 0, y, 0, -size), 0, 0, grid.crs),
        )
    tins = fit_tins(group, (), bending) if exact and settings.tin else {}
    if tins:
        job.info(f"After the TIN correction it is {median_residual(group, tins):.2f} pixels.")
    poses = {view: Pose(group.matrices[view], tins.get(view)) for view in group.members}
    frames = {view: pose.frame(group.views[view].shape) for view, pose in poses.items()}
    whole = reduce(or_, frames.values())
    if not grid.crs:
        grid = replace(grid, transform=(-whole.left, 1, 0, whole.top, 0, -1))
    folder, tasks, matrices = Path(tempfile.mkdtemp(dir=job.scratch)), [], {}
    for view, pose in poses.items():
        photo = layout.photos[view]
        pose = replace(pose, matrix=pose.matrix @ photo.to_upright(group.views[view].shape))
        matrices[view] = scaling(1, -whole.left, -whole.top) @ pose.matrix
        copy = PhotoCopy(photo, layout.bands, pose, grid, frames[view])
        tasks.append((copy, folder / f"{view}.tif", layout.decoded[view]))
    scenes = []
    for scene, (_, _, decoded) in zip(warping.map(_warped, tasks), tasks):
        scenes.append(scene)
        # Not in the unit of work, which a cluster may run twice.
        if decoded:
            decoded.clear()
    return scenes, _transforms(layout, matrices)


def _warped(work: tuple[PhotoCopy, Path, Decoded | None]) -> Input:
    task, path, full_size = work
    photo, bands, matrix = task.photo, task.bands, task.pose.matrix
    height, width = photo.source.grid.frame.shape
    # The kernel would skip pixels of a photo that shrinks to half or less.
    shrinking = min(1 / zoom(matrix, np.array([width, height]) / 2), height, width)
    factor = 2 ** int(max(np.log2(shrinking * 1.25), 0))
    with ExitStack() as stack:
        if not (decoded := full_size if factor == 1 else None):
            decoded = Decoded.empty(photo, factor, bands, path)
            stack.callback(decoded.clear)
            for strip in photo.strips(factor, bands):
                decoded.append(*strip)
        backward = replace(task.pose, matrix=matrix @ scaling(factor)).backward
        tiles = tiles_of(task.frame, backward, decoded.read, decoded.pixels.frame, bands, "cubic")
        write_scratch(path, task.grid.cut(task.frame), bands, tiles, photo.source.gaps)
    return Input(str(path), origin=photo.path, copy=task)


def _transforms(layout: Layout, matrices: dict[int, np.ndarray]) -> str:
    uses = Counter(photo.file_name for photo in layout.photos)
    names = [p.file_name if uses[p.file_name] == 1 else p.path for p in layout.photos]
    frames = {names[view]: (matrix / matrix[2, 2]).tolist() for view, matrix in matrices.items()}
    left_out = {names[view]: reason for view, reason in sorted(layout.left_out.items())}
    return json.dumps({"frames": frames, "left_out": left_out}, indent=1)
