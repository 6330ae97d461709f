"""Tracing labels along pixel edges into the polygons and lines of the region and seam layers."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..grid.tilemap import TILE, TileMap, grouped
from ..grid.window import Window
from ..runtime import shapely2 as shapely
from ..runtime.job import Job

# Columns of an edge table. Left and right are as seen on a north-up map, and left < right.
X0, Y0, X1, Y1, LEFT, RIGHT = range(6)


def trace_edges(labels: TileMap, job: Job) -> np.ndarray:
    """One row for each straight run of pixel edges between two labels. 0 is a label here too."""
    tiles = _tiles_with_edges(labels)
    found = job.map(
        _edges_in, ((labels.near(tile.grown(1)), tile) for tile in tiles), len(tiles), portable=True
    )
    return np.concatenate([np.empty((0, 6), np.int32), *found])


def polygons(
    labels: TileMap, edges: np.ndarray, job: Job, only: int | None = None
) -> dict[int, shapely.MultiPolygon]:
    """The area of each non-zero label, or of `only`, in (column, row) coordinates."""
    sides = [dict(grouped(edges[:, side])) for side in (LEFT, RIGHT)]
    wanted = [k for k in sorted({*sides[0], *sides[1]}) if k and only in (None, k)]

    def task(label: int) -> tuple[np.ndarray, TileMap, int]:
        own = edges[np.concatenate([side[label] for side in sides if label in side])]
        corners = own[:, :LEFT].reshape(-1, 2)[:, ::-1]
        return own, labels.near(Window(*corners.min(0).tolist(), *corners.max(0).tolist())), label

    return dict(zip(wanted, list(job.map(_area_of, map(task, wanted), len(wanted), portable=True))))


def _area_of(task: tuple[np.ndarray, TileMap, int]) -> shapely.MultiPolygon:
    edges, labels, label = task
    faces = _faces(edges)
    return shapely.multipolygons(faces[_labels_of(faces, labels) == label])


def borders(edges: np.ndarray) -> Iterator[tuple[int, int, shapely.LineString]]:
    """Each unbroken stretch between two non-zero labels, with the labels to its left and right."""
    for left, rows in grouped(edges[:, LEFT]):
        for right, part in grouped(edges[rows, RIGHT]) if left else ():
            # Merging keeps the direction that the parts share.
            for line in shapely.get_parts(_merged(edges[rows[part]])):
                yield left, right, line


def outline_of(mask: TileMap) -> shapely.MultiPolygon:
    """The non-zero area of a two-valued map, traced in the calling thread."""
    edges = np.concatenate([_edges_in((mask, tile)) for tile in _tiles_with_edges(mask)])
    faces = _faces(edges)
    return shapely.multipolygons(faces[_labels_of(faces, mask) != 0])


def _labels_of(faces: np.ndarray, labels: TileMap) -> np.ndarray:
    cols, rows = np.floor(shapely.get_coordinates(shapely.point_on_surface(faces))).astype(int).T
    return labels.at(rows, cols)


def _tiles_with_edges(labels: TileMap) -> list[Window]:
    """A tile traces edges above and left of its pixels, so add the tiles below and to the right."""
    steps = ((0, 0), (0, 1), (1, 0))
    keys = {(row + down, col + across) for row, col in labels.tile_keys() for down, across in steps}
    tiles = (Window.tile(*key, TILE) for key in sorted(keys))
    return [tile for tile in tiles if not labels.uniform(tile | tile.shifted(-1, -1))]


def _edges_in(task: tuple[TileMap, Window]) -> np.ndarray:
    labels, tile = task
    values = labels.read(Window(tile.top - 1, tile.left - 1, tile.bottom, tile.right))
    y, x0, x1, north, south = _runs(values[:-1, 1:], values[1:, 1:])
    x, y0, y1, east, west = _runs(values[1:, 1:].T, values[1:, :-1].T)
    edges = np.hstack([(x0, y, x1, y, north, south), (x, y0, x, y1, east, west)]).T
    edges[:, :LEFT] += (tile.left, tile.top) * 2
    turned = edges[:, [X1, Y1, X0, Y0, RIGHT, LEFT]]
    return np.where(edges[:, [LEFT]] < edges[:, [RIGHT]], edges, turned).astype(np.int32)


def _runs(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, ...]:
    """Along each row, the runs where two arrays differ and neither changes."""
    differs = left != right
    if differs.flags.c_contiguous:
        rows, cols = np.divmod(np.flatnonzero(differs), differs.shape[1])
    else:
        # Sorting the few hits is quicker than searching a transposed array in order.
        cols, rows = np.divmod(np.flatnonzero(differs.T), len(differs))
        order = rows.argsort(kind="stable")
        rows, cols = rows[order], cols[order]
    a, b = left[rows, cols], right[rows, cols]
    breaks = np.ones(len(rows) + 1, bool)
    breaks[1:-1] = (np.diff([rows, cols - np.arange(len(cols)), a, b]) != 0).any(0)
    first, last = breaks[:-1], breaks[1:]
    return rows[first], cols[first], cols[last] + 1, a[first], b[first]


def _merged(edges: np.ndarray) -> shapely.Geometry:
    segments = shapely.linestrings(edges[:, :LEFT].reshape(-1, 2, 2).astype(float))
    return shapely.line_merge(shapely.multilinestrings(segments))


def _faces(edges: np.ndarray) -> np.ndarray:
    return shapely.get_parts(shapely.polygonize(shapely.get_parts(_merged(edges))))
