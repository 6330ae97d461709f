"""Painting tiles for a file, while counting the values that its format has to change."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ..blend.render import Painting, paint
from ..files.storage.format import Changes, RasterFormat, Tile
from ..runtime.job import Job

Painter = Callable[[Painting], tuple[Tile, Changes]]


def paint_and_count(painting: Painting) -> tuple[Tile, Changes]:
    """The same tile as `paint` gives, at the cost of a few more passes over it."""
    layout = painting.layout
    as_painted = RasterFormat(layout.grid, replace(painting.canvas.bands, bits=0), None)
    tile = paint(replace(painting, layout=as_painted))
    changes = layout.changes(tile)
    return layout.finish(tile), changes


def paint_only(painting: Painting) -> tuple[Tile, Changes]:
    return paint(painting), Changes()


def tell_changes(changes: Changes, layout: RasterFormat, job: Job) -> None:
    if changes.clipped:
        low, high = layout.limits
        job.warn(
            f"{changes.clipped:,} values were clipped to the output's range, {low:.10g} to "
            f"{high:.10g}, after balancing, blending or resampling. A larger type would keep them."
        )
    if changes.moved:
        job.warn(
            f"{changes.moved:,} valid values equalled the no-data value, {layout.nodata:.10g}. "
            "They were changed to the next value, so that they do not read as empty."
        )
