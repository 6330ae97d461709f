"""Choosing the mosaic's CRS, pixel size and extent from the inputs', whatever their order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import SeamweaveError
from ..files.crs import crs_name, period, reproject, same_crs, spatial_reference
from ..files.locating import ALIGNED, in_crs, is_aligned, outline_in, pixel_size, turned_towards
from ..files.source import Source
from ..grid.grid import Grid, enclosing, outline
from ..grid.window import Window
from ..runtime.text import listed
from ..runtime.versions import unwrap
from .reading import Extent, Reading


def choose_grid(sources: Sequence[Source], reading: Reading | None = None) -> Grid:
    """The commonest CRS, the finest pixel size, and the pixel edges that most scenes share."""
    reading = reading or Reading()
    crs = _choose_crs(sources, reading.crs)
    outlines = [outline_in(source, crs) for source in sources]
    wanted = _extent_in(reading.extent, crs) if reading.extent else None
    middle = _middle(outlines if wanted is None else [wanted], crs)
    sources = [in_crs(source, crs, middle) for source in sources]
    points = (
        np.concatenate([turned_towards(middle, rim, crs) for rim in outlines])
        if wanted is None
        else wanted
    )
    lattice = _native_lattice(sources, crs, reading.pixel_size)
    if lattice is None:
        sizes = (pixel_size(source, crs) for source in sources)
        finest = min(sizes, key=lambda size: (size[0] * size[1], size))
        width, height = (reading.pixel_size,) * 2 if reading.pixel_size else finest
        west, north = float(points[:, 0].min()), float(points[:, 1].max())
        lattice = Grid((west, width, 0.0, north, 0.0, -height), 0, 0, crs)
    return lattice.cut(enclosing(lattice.to_pixels(points), ALIGNED))


def grid_rule(grid: Grid, reading: Reading) -> str:
    """A sentence for the log that says which grid was chosen, and by what rule."""
    size = f"{grid.transform[1]:g} x {-grid.transform[5]:g}"
    return (
        f"Grid: {grid.width} x {grid.height} pixels of {size} "
        f"({'as set' if reading.pixel_size else 'the finest pixel size'}) in {crs_name(grid.crs)} "
        f"({'as set' if reading.crs else 'the commonest CRS'}), covering "
        f"{'the extent that was set' if reading.extent else 'all scenes'}."
    )


def _choose_crs(sources: Sequence[Source], wanted: str) -> str:
    lacking = sorted(source.origin for source in sources if not source.grid.crs)
    if len(lacking) == len(sources):
        return wanted
    if lacking:
        raise SeamweaveError(
            f"No CRS on {listed(lacking, 20)}, but the other scenes have one. Set the CRS on the "
            "layer, or assign it to the file."
        )
    spellings = Counter(source.grid.crs for source in sources)

    def rank(crs: str) -> tuple[int, bool, bool, int, str]:
        votes = sum(count for other, count in spellings.items() if same_crs(crs, other))
        reference = spatial_reference(crs)
        unnamed = not reference.GetAuthorityCode(None)
        return -votes, not reference.IsProjected(), unnamed, -spellings[crs], crs

    return wanted or min(spellings, key=rank)


def _extent_in(extent: Extent, crs: str) -> np.ndarray:
    width, height = extent.east - extent.west, extent.north - extent.south
    if not (0 < width < np.inf and 0 < height < np.inf):
        raise SeamweaveError("The extent has no area. Give a rectangle, or leave it empty.")
    rim = outline(Window(0, 0, 1, 1)) * (width, height) + (extent.west, extent.south)
    rim = reproject(rim, extent.crs, crs)
    if extent.crs and not same_crs(extent.crs, crs) and (turn := period(crs)):
        rim[:, 0] = unwrap(rim[:, 0], period=turn)
    return rim


def _middle(outlines: Sequence[np.ndarray], crs: str) -> float:
    """The x that scenes gather round: past the antimeridian, if they lie on both sides of it."""
    centres = np.sort([(rim[:, 0].min() + rim[:, 0].max()) / 2 for rim in outlines])
    west, span = centres[0], centres[-1] - centres[0]
    turn = period(crs)
    if turn and span > turn / 2:
        wrapped = np.sort((centres + turn / 2) % turn - turn / 2)
        gaps = np.diff(wrapped, append=wrapped[0] + turn)
        if turn - gaps.max() < span / 2:
            west, span = wrapped[(gaps.argmax() + 1) % len(gaps)], turn - gaps.max()
    return float(west + span / 2)


def _native_lattice(sources: Sequence[Source], crs: str, wanted: float) -> Grid | None:
    """The grid whose pixel edges most scenes of the chosen pixel size share, if there is one."""
    upright = [
        _north_up(source.grid)
        for source in sources
        if source.grid.crs == crs
        and not source.control_points
        and source.grid.transform[2] == source.grid.transform[4] == 0
    ]
    if wanted:
        steps = (wanted, -wanted)
        fitting = [g for g in upright if np.allclose(g.transform[1::4], steps, 1e-9, 0)]
    else:
        # A reprojected pixel's area is only an estimate, so 10% is not worth resampling for.
        finest = min(np.prod(pixel_size(source, crs)) for source in sources)
        fitting = [grid for grid in upright if grid.pixel_area <= finest * 1.1]
    groups: list[list[Grid]] = []
    for grid in sorted(fitting, key=lambda grid: (-grid.transform[3], grid.transform)):
        # Sorted scenes on one lattice tend to follow each other, so try only the last 8 groups.
        group = next((group for group in groups[:-9:-1] if is_aligned(group[0], grid)), None)
        if group:
            group.append(grid)
        else:
            groups.append([grid])
    return max(groups, key=len)[0] if groups else None


def _north_up(grid: Grid) -> Grid:
    x, a, _, y, _, e = grid.transform
    west, north = x + min(a * grid.width, 0), y + max(e * grid.height, 0)
    return replace(grid, transform=(west, abs(a), 0.0, north, 0.0, -abs(e)))
