"""Polygons that the user supplies, and moving shapes between the map and a grid's pixels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from .raster.grid import Grid, reproject, same_crs

POLYGON = 3


@dataclass(frozen=True)
class Polygons:
    """A polygon layer. An empty `crs` means that of the mosaic."""

    name: str
    shapes: tuple[shapely.Geometry, ...]
    crs: str = ""
    #: The scene that each polygon names, by path or name, for the layers that do.
    sources: tuple[str, ...] = ()

    def on(self, grid: Grid) -> list[shapely.Geometry]:
        """The shapes in (column, row) coordinates, with invalid rings repaired."""
        return [self._on(grid, shape) for shape in self.shapes]

    def _on(self, grid: Grid, shape: shapely.Geometry) -> shapely.Geometry:
        if self.crs and grid.crs and not same_crs(self.crs, grid.crs) and shape.length:
            # Long straight sides bend in another projection.
            shape = shapely.segmentize(shape, shape.length / 256)
        moved = shapely.transform(
            shape, lambda xy: grid.to_pixels(reproject(xy, self.crs, grid.crs))
        )
        parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(moved)))
        return (
            shapely.multipolygons(parts[shapely.get_type_id(parts) == POLYGON])
            if len(parts)
            else moved
        )


def to_map(shape: shapely.Geometry, grid: Grid) -> shapely.Geometry:
    return shapely.transform(shape, grid.to_map)


def is_on_pixel_edges(shape: shapely.Geometry) -> bool:
    points = shapely.get_coordinates(shape)
    return bool((np.abs(points - np.round(points)) < 0.01).all())
