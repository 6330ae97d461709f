"""Limits on the number and size of scenes. A job beyond them usually has a wrong CRS or unit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import SeamweaveError
from ..files.locating import pixel_size
from ..grid.grid import Grid
from ..runtime.text import listed
from .placement import Placement
from .reading import Reading

MAX_SCENES = 50_000
#: Pixels along a side of the mosaic.
MAX_SIDE = 2_000_000
#: Pixels in one scene, on the mosaic's grid.
MAX_SCENE_PIXELS = 100_000_000_000
#: The same for a scene that is enlarged more than `MAX_ENLARGEMENT` times along a side.
MAX_ENLARGED_PIXELS, MAX_ENLARGEMENT = 2_000_000_000, 16
#: A pixel of the mosaic spans at most this many of a scene's along a side.
MAX_REDUCTION = 2_000
#: Scenes are read in strips, so this bounds the memory that a worker needs.
MAX_ROW_BYTES = 4_000_000


def check_scene_count(count: int) -> None:
    if count > MAX_SCENES:
        raise SeamweaveError(
            f"There are {count:,} scenes; the limit is {MAX_SCENES:,}. Mosaic them in groups, and "
            "then join the results."
        )


def check_sizes(grid: Grid, placements: Sequence[Placement], reading: Reading) -> None:
    if max(grid.frame.shape) > MAX_SIDE:
        raise SeamweaveError(
            f"The mosaic would be {grid.width:,} x {grid.height:,} pixels; the limit is "
            f"{MAX_SIDE:,} a side. {_blame(placements, reading)}"
        )
    for placement in placements:
        source, frame, bands = placement.source, placement.frame & grid.frame, placement.bands
        reduction = placement.warp.reduction if placement.warp else (1.0, 1.0)
        size = f"{source.origin} would be {frame.width:,} x {frame.height:,} pixels in the mosaic"
        if min(reduction) < 1 / MAX_ENLARGEMENT and frame.area > MAX_ENLARGED_PIXELS:
            raise SeamweaveError(
                f"{size}, enlarged {1 / min(reduction):,.0f} times; the limit for that is "
                f"{MAX_ENLARGED_PIXELS:,} pixels. {_blame(placements, reading)}"
            )
        if frame.area > MAX_SCENE_PIXELS:
            raise SeamweaveError(
                f"{size}; the limit is {MAX_SCENE_PIXELS:,} pixels in a scene. Set a larger "
                "pixel size or a smaller extent."
            )
        if (row := frame.width * len(bands) * bands.dtype.itemsize) > MAX_ROW_BYTES:
            raise SeamweaveError(
                f"{size}, with {row:,} bytes in a row; the limit is {MAX_ROW_BYTES:,}. Cut "
                "it into tiles, or use fewer bands."
            )
        if max(reduction) > MAX_REDUCTION:
            raise SeamweaveError(
                f"{source.origin} would be reduced {max(reduction):,.0f} times; the limit is "
                f"{MAX_REDUCTION:,}. Check that the pixel size is in the CRS's units."
            )


def _blame(placements: Sequence[Placement], reading: Reading) -> str:
    """Name the scenes whose pixel size or position is unlike the rest. Of two, that is both."""
    paths = np.array([placement.source.origin for placement in placements])
    sizes = np.log([np.prod(pixel_size(p.source, p.grid.crs)) for p in placements]) / 2
    centres = np.array([np.reshape(p.frame, (2, 2)).astype(float).mean(0) for p in placements])
    if np.ptp(sizes) > np.log(MAX_ENLARGEMENT):
        oddness, fault = np.abs(sizes - np.median(sizes)), "The pixel size is unlike the rest in"
    else:
        oddness, fault = np.abs(centres - np.median(centres, 0)).max(1), "Farthest out:"
    odd = paths[oddness >= 0.9 * oddness.max()].tolist()
    given = reading.pixel_size or reading.extent
    advice = "the pixel size and extent that were set" if given else "or set a larger pixel size"
    return f"{fault} {listed(odd)}. Check the CRS and position, {'and ' * bool(given)}{advice}."
