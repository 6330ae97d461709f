"""Choosing the one grid that all scenes are placed on. No rule here depends on their order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from operator import or_

import numpy as np

from ..errors import SeamweaveError
from .grid import Grid, enclosing, outline, reproject, same_crs, spatial_reference
from .source import Source
from .window import Window

# Corners this close to the grid, in pixels, count as on it: files round their coordinates.
ALIGNED = 0.01
MAX_SIDE = 2_000_000


def choose_grid(sources: Sequence[Source]) -> Grid:
    """The commonest CRS, the finest pixel size, and the pixel edges that most scenes share."""
    crs = _commonest_crs(sources)
    sizes = [_pixel_size(source, crs) for source in sources]
    finest = min(width * height for width, height in sizes)
    native = [
        source.grid
        for source, (width, height) in zip(sources, sizes)
        if source.grid.north_up
        and same_crs(source.grid.crs, crs)
        # Within this, reprojection's estimate is not worth resampling the other scenes for.
        and width * height <= finest * 1.1
    ]
    if native:
        transform = _commonest_lattice(native).transform
    else:
        width, height = min(sizes, key=lambda size: (size[0] * size[1], size))
        transform = (0.0, width, 0.0, 0.0, 0.0, -height)
    lattice = Grid(transform, 0, 0, crs)
    frames = [frame_on(lattice, source) for source in sources]
    whole = reduce(or_, frames)
    if max(whole.shape) > MAX_SIDE:
        centres = np.array([frame[:2] for frame in frames], float)
        outlier = sources[int(np.abs(centres - np.median(centres, 0)).max(1).argmax())]
        raise SeamweaveError(
            f"The mosaic would be {whole.width:,} x {whole.height:,} pixels; the limit is "
            f"{MAX_SIDE:,} a side. {outlier.path} lies farthest out: check its CRS and position."
        )
    return lattice.cut(whole)


def frame_on(grid: Grid, source: Source) -> Window:
    """The window of `grid` that a source's frame touches."""
    return enclosing(_outline_on(grid, source.grid), ALIGNED)


def is_aligned(grid: Grid, other: Grid) -> bool:
    """Whether `other`'s pixels are pixels of `grid`, so that they need no resampling."""
    if not same_crs(grid.crs, other.crs):
        return False
    corners = outline(other.frame, 1)
    shifts = grid.to_pixels(other.to_map(corners)) - corners
    return bool(np.abs(shifts - np.round(shifts[0])).max() < ALIGNED)


def _outline_on(grid: Grid, other: Grid) -> np.ndarray:
    return grid.to_pixels(reproject(other.to_map(outline(other.frame)), other.crs, grid.crs))


def _commonest_crs(sources: Sequence[Source]) -> str:
    lacking = sorted(source.path for source in sources if not source.grid.crs)
    if len(lacking) == len(sources):
        return ""
    if lacking:
        raise SeamweaveError(
            f"No CRS on {', '.join(lacking)}, but the other scenes have one. Set the CRS on the "
            "layer, or assign it to the file."
        )
    spellings = Counter(source.grid.crs for source in sources)

    def rank(crs: str) -> tuple[int, bool, int, str]:
        votes = sum(count for other, count in spellings.items() if same_crs(crs, other))
        return -votes, not spatial_reference(crs).IsProjected(), -spellings[crs], crs

    return min(spellings, key=rank)


def _pixel_size(source: Source, crs: str) -> tuple[float, float]:
    grid = source.grid
    _, a, b, _, d, e = grid.transform
    if b == d == 0 and same_crs(grid.crs, crs):
        return abs(a), abs(e)
    corners = np.add([(0, 0), (1, 0), (0, 1)], (grid.width / 2, grid.height / 2))
    centre, *others = reproject(grid.to_map(corners), grid.crs, crs)
    side = float(f"{np.sqrt(abs(np.linalg.det(others - centre))):.6g}")
    return side, side


def _commonest_lattice(grids: Sequence[Grid]) -> Grid:
    groups: list[list[Grid]] = []
    for grid in sorted(grids, key=lambda grid: (-grid.transform[3], grid.transform)):
        # Neighbours come in runs, so the latest groups are the likeliest.
        group = next((group for group in groups[:-9:-1] if is_aligned(group[0], grid)), None)
        if group:
            group.append(grid)
        else:
            groups.append([grid])
    return max(groups, key=len)[0]
