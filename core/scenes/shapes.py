"""Polygons that the user supplies: moving them onto the grid, and finding the scenes they name."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PureWindowsPath

import numpy as np
import shapely

from ..errors import SeamweaveError
from ..files.crs import reproject, reproject_where_possible, same_crs
from ..files.layer import Layer
from ..grid.grid import Grid, outline
from ..grid.window import Window
from .block import Block

POLYGON, MULTIPOLYGON = 3, 6

#: Shapes in (column, row) coordinates, each with a value.
Shapes = Sequence[tuple[shapely.Geometry, int]]


@dataclass(frozen=True)
class Polygons:
    """A polygon layer. An empty `crs` means that of the mosaic."""

    name: str
    shapes: tuple[shapely.Geometry, ...]
    crs: str = ""
    #: The scene that each polygon names, by path or name, for the layers that do.
    sources: tuple[str, ...] = ()

    @classmethod
    def of(cls, layer: Layer) -> Polygons:
        shapes = tuple(feature.shape for feature in layer.features)
        if any(not shape.is_empty and shapely.get_dimensions(shape) < 2 for shape in shapes):
            raise SeamweaveError(f"{layer.name} holds points or lines. Give a layer of polygons.")
        return cls(layer.name, shapes, layer.crs)

    @classmethod
    def with_sources(cls, layer: Layer) -> Polygons:
        if "source" not in layer.fields:
            raise SeamweaveError(
                f'{layer.name} has no field "source". Add one that names each scene.'
            )
        sources = tuple(str(feature.values["source"] or "") for feature in layer.features)
        return replace(cls.of(layer), sources=sources)

    def on(self, grid: Grid) -> list[shapely.Geometry]:
        """The shapes in (column, row) coordinates, with invalid rings repaired."""
        shapes = np.array(self.shapes, object)
        if self.crs and grid.crs and not same_crs(self.crs, grid.crs):
            shapes = self._ready_to_reproject(shapes, grid)
        moved = shapely.transform(
            shapes, lambda xy: grid.to_pixels(reproject(xy, self.crs, grid.crs))
        )
        return _repaired(moved).tolist()

    def _ready_to_reproject(self, shapes: np.ndarray, grid: Grid) -> np.ndarray:
        rim = grid.to_map(outline(grid.frame.grown(max(grid.frame.shape) // 10 + 1)))
        rim = reproject_where_possible(rim, grid.crs, self.crs)
        if np.isnan(rim).all():
            raise SeamweaveError(f"The CRS of {self.name} does not reach the scenes. Check it.")
        area = shapely.box(*np.nanmin(rim, 0), *np.nanmax(rim, 0))
        # What lies far away may have no place in the new projection, and long sides bend in it.
        return shapely.segmentize(
            _repaired(shapely.intersection(_repaired(shapes), area)), area.length / 2000
        )


def _repaired(shapes: np.ndarray) -> np.ndarray:
    """Valid polygons, without the lines and points that repairing or clipping leaves."""
    shapes = shapely.make_valid(shapes)
    for k in np.flatnonzero(~np.isin(shapely.get_type_id(shapes), (POLYGON, MULTIPOLYGON))):
        parts = shapely.get_parts(shapely.get_parts(shapes[k]))
        shapes[k] = shapely.MultiPolygon(list(parts[shapely.get_type_id(parts) == POLYGON]))
    return shapes


def to_map(shape: shapely.Geometry, grid: Grid) -> shapely.Geometry:
    return shapely.transform(shape, grid.to_map)


def is_on_pixel_edges(shape: shapely.Geometry) -> bool:
    points = shapely.get_coordinates(shape)
    return bool((np.abs(points - np.round(points)) < 0.01).all())


def by_tile(shapes: Shapes, tiles: Sequence[Window]) -> list[tuple[Shapes, Window]]:
    """Each tile with the shapes that may reach it, in their order."""
    index = shapely.STRtree([shape for shape, _ in shapes])
    return [([shapes[k] for k in np.sort(index.query(tile.box))], tile) for tile in tiles]


def match_scenes(layer: Polygons, block: Block) -> list[int]:
    """The label that each polygon names: by path, or else by file name or short name.

    Of several files with that name, the one whose folders match best is taken. An input that
    the block has left out has the label 0.
    """
    # Windows paths split at both kinds of slash, so a project may come from another system.
    labels = dict.fromkeys(block.left_out, 0) | {s.path: k for k, s in block.scenes.items()}
    known = {path: PureWindowsPath(path).parts[::-1] for path in labels}
    for source in set(layer.sources) - labels.keys():
        wanted = PureWindowsPath(source.strip()).parts[::-1] or ("",)
        names = (wanted[0], PureWindowsPath(wanted[0]).stem)
        scores = {
            path: (parts[0] == wanted[0], _shared_length(parts[1:], wanted[1:]))
            for path, parts in known.items()
            if PureWindowsPath(parts[0]).stem in names
        }
        best = [path for path, score in scores.items() if score == max(scores.values())]
        if len(best) != 1:
            cause = "matches several inputs" if best else "is not among the inputs"
            raise SeamweaveError(
                f'{layer.name} has a polygon whose source "{source}" {cause}. Add that scene, or '
                "set the polygon's source to the path of an input."
            )
        labels[source] = labels[best[0]]
    return [labels[source] for source in layer.sources]


def _shared_length(first: Sequence[str], second: Sequence[str]) -> int:
    return next(
        (k for k, (a, b) in enumerate(zip(first, second)) if a != b), min(len(first), len(second))
    )
