"""Polygons that the user supplies: moving them onto the grid, and finding the scenes they name."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import PureWindowsPath

import numpy as np

from ..errors import SeamweaveError
from ..files.crs import crs_name, reproject, reproject_where_possible, same_crs, spatial_reference
from ..files.layer import Layer, features_called
from ..grid.grid import Grid, outline
from ..grid.window import Window
from ..runtime import shapely2 as shapely
from ..runtime.text import listed
from ..runtime.versions import objects
from .block import Block

POLYGON, MULTIPOLYGON = 3, 6

#: Shapes in (column, row) coordinates, each with a value.
Shapes = Sequence[tuple[shapely.Geometry, int]]


@dataclass(frozen=True)
class Drawn:
    """A user's layer of polygons or points. An empty `crs` means that of the mosaic."""

    name: str
    shapes: tuple[shapely.Geometry, ...]
    crs: str = ""
    #: The scene that each shape names, by path or name, for the layers that do.
    sources: tuple[str, ...] = ()
    #: Each shape's id in its layer, for messages. Without them, shapes count from 1.
    numbers: tuple[int, ...] = ()

    def called(self, indices: Iterable[int]) -> str:
        """The layer and some of its shapes, to begin a message with."""
        numbers = self.numbers or range(1, max(len(self.shapes), len(self.sources)) + 1)
        return features_called(self.name, [numbers[k] for k in indices])

    def on(self, grid: Grid) -> list[shapely.Geometry]:
        """The shapes in (column, row) coordinates."""
        raise NotImplementedError

    def _check_latitudes(self, shapes: np.ndarray, grid: Grid) -> None:
        """Metres taken for degrees are common, as GeoJSON with no CRS counts as WGS 84."""
        reference = spatial_reference(self.crs)
        if not reference.IsGeographic():
            return
        # Some room is left, for a polygon that was drawn loosely round the whole world.
        limit = 2 * np.pi / reference.GetAngularUnits()
        if len(wrong := np.flatnonzero((abs(shapely.bounds(shapes)[:, 1::2]) > limit).any(1))):
            raise SeamweaveError(
                f"{self.called(wrong)}: the coordinates are not degrees, but the layer's CRS is "
                f"{crs_name(self.crs)}. Assign the right one; the mosaic has {crs_name(grid.crs)}."
            )


class Points(Drawn):
    def called(self, indices: Iterable[int]) -> str:
        numbers = [str(self.numbers[k]) for k in indices]
        return f"{self.name}, point{'s' * (len(numbers) > 1)} {listed(numbers)}"

    def on(self, grid: Grid) -> list[shapely.Geometry]:
        """A point that has no place in the grid's CRS lies far outside the grid."""
        shapes = objects(self.shapes)
        if self.crs and grid.crs:
            self._check_latitudes(shapes, grid)
        places = reproject_where_possible(shapely.get_coordinates(shapes), self.crs, grid.crs)
        return [shapely.Point(at) for at in np.nan_to_num(grid.to_pixels(places), nan=-1e9)]


class Polygons(Drawn):
    @classmethod
    def of(cls, layer: Layer) -> Polygons:
        shapes = tuple(feature.shape for feature in layer.features)
        found = cls(layer.name, shapes, layer.crs, (), tuple(f.number for f in layer.features))
        if thin := [k for k, s in enumerate(shapes) if s and shapely.get_dimensions(s) < 2]:
            raise SeamweaveError(
                f"{found.called(thin)}: the layer holds points or lines. Give a layer of polygons."
            )
        return found

    @classmethod
    def with_sources(cls, layer: Layer) -> Polygons:
        # Some formats keep no fields for a layer that has no features.
        if layer.features and "source" not in layer.fields:
            raise SeamweaveError(
                f'{layer.name} has no field "source". Add one that names each scene.'
            )
        sources = tuple(str(feature.values["source"] or "") for feature in layer.features)
        return replace(cls.of(layer), sources=sources)

    def on(self, grid: Grid) -> list[shapely.Geometry]:
        """The shapes in (column, row) coordinates, with invalid rings repaired."""
        shapes = objects(self.shapes)
        if self.crs and grid.crs:
            self._check_latitudes(shapes, grid)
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
    for source in sorted(set(layer.sources) - labels.keys()):
        wanted = PureWindowsPath(source.strip()).parts[::-1] or ("",)
        names = _folded((wanted[0], PureWindowsPath(wanted[0]).stem))
        scores = {
            path: (_likeness(_folded(parts), _folded(wanted)), _likeness(parts, wanted))
            for path, parts in known.items()
            if PureWindowsPath(_folded(parts)[0]).stem in names
        }
        best = [path for path, score in scores.items() if score == max(scores.values())]
        if len(best) != 1:
            cause = "matches several inputs" if best else "is not among the inputs"
            called = layer.called(k for k, named in enumerate(layer.sources) if named == source)
            fault = f'"{source}" {cause}' if source.strip() else "is empty"
            raise SeamweaveError(
                f"{called}: the source {fault}. Set it to the path of an input, or add the scene."
            )
        labels[source] = labels[best[0]]
    return [labels[source] for source in layer.sources]


def _folded(parts: Sequence[str]) -> list[str]:
    """Windows and macOS ignore case in names, and macOS how an accent is encoded."""
    return [unicodedata.normalize("NFC", part).casefold() for part in parts]


def _likeness(parts: Sequence[str], wanted: Sequence[str]) -> tuple[bool, int]:
    """Whether two paths, given from their ends, share the file name, and how many folders."""
    return parts[0] == wanted[0], _shared_length(parts[1:], wanted[1:])


def _shared_length(first: Sequence[str], second: Sequence[str]) -> int:
    return next(
        (k for k, (a, b) in enumerate(zip(first, second)) if a != b), min(len(first), len(second))
    )
