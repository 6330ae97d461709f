"""Narrowing a remote scene to the part that the mosaic needs, so that no step fetches the rest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..files.access.remote import is_remote
from ..files.crs import period, reproject_where_possible
from ..files.input import Alias, Excerpt
from ..grid.grid import enclosing, outline
from .placement import Placement

#: Resampling reads this far beyond the wanted area, in the coarser of the two grids' pixels.
MARGIN = 8


def narrowed(placement: Placement, resampling: str) -> Placement:
    source, grid = placement.source, placement.grid
    wanted = (placement.frame & grid.frame).grown(MARGIN)
    wraps = source.grid.crs != grid.crs and period(source.grid.crs)
    if not is_remote(source.path) or source.control_points or wraps:
        return placement
    rim = reproject_where_possible(grid.to_map(outline(wanted, 64)), grid.crs, source.grid.crs)
    if np.isnan(rim).any():
        return placement
    window = enclosing(source.to_pixels(rim)).grown(MARGIN) & source.grid.frame
    if window == source.grid.frame or not window.area:
        return placement
    path = Alias(source.path, Excerpt(source.path, window))
    source = replace(source, path=path, grid=source.grid.cut(window))
    return Placement.of(source, grid, placement.bands, resampling)
