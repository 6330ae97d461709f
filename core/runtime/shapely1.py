"""The functions of shapely 2 that we use, written for shapely 1.7 and 1.8. See `shapely2`.

Each has the name, the arguments and the result that it has in shapely 2, for shapes in two
dimensions. Points pass in and out as well-known binary (WKB), which is much quicker than version
1's sequences of tuples.
"""

from __future__ import annotations

import functools
import struct
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from shapely import errors, geometry, ops, prepared, validation, wkb
from shapely.geometry.base import BaseGeometry as Geometry

from .versions import objects

Point, LineString, Polygon = geometry.Point, geometry.LineString, geometry.Polygon
MultiPoint, MultiLineString = geometry.MultiPoint, geometry.MultiLineString
MultiPolygon, GeometryCollection = geometry.MultiPolygon, geometry.GeometryCollection

# The codes of WKB.
_POINT, _LINE, _POLYGON, _POINTS, _LINES, _POLYGONS, _COLLECTION = range(1, 8)
_TYPE_IDS = {
    **{"Point": 0, "LineString": 1, "LinearRing": 2, "Polygon": 3},
    **{"MultiPoint": 4, "MultiLineString": 5, "MultiPolygon": 6, "GeometryCollection": 7},
}
_JOINS = {"round": 1, "mitre": 2, "bevel": 3}
_CAPS = {"round": 1, "flat": 2, "square": 3}


def _array(values: Any) -> np.ndarray:
    """Shapes or numbers as an array. A single one has no axes."""
    if isinstance(values, np.ndarray):
        return values
    if isinstance(values, (list, tuple)):
        return objects(values)
    return objects([values]).reshape(())


def _each(function: Callable[..., Any], dtype: type = object, arrays: int = 1) -> Any:
    """Apply a function to each item of its first `arrays` arguments, as numpy broadcasts them."""

    def apply(*arguments: Any, **options: Any) -> Any:
        given = np.broadcast_arrays(*map(_array, arguments[:arrays]))
        rows = zip(*(array.ravel().tolist() for array in given))
        found = [function(*row, *arguments[arrays:], **options) for row in rows]
        result = objects(found) if dtype is object else np.array(found, dtype)
        return result.reshape(given[0].shape)[()]

    return apply


def _flat(shapes: Any) -> list[Geometry]:
    return [shape for shape in _array(shapes).ravel().tolist() if shape is not None]


# Making shapes.


def _header(code: int, count: int) -> bytes:
    return struct.pack("<BII", 1, code, count)


def _counted(points: Any) -> bytes:
    return struct.pack("<I", len(points)) + np.asarray(points, "<f8").tobytes()


def _joined(code: int, parts: Any) -> Geometry:
    kept = [to_wkb(part, byte_order=1) for part in _flat(parts) if not part.is_empty]
    return wkb.loads(_header(code, len(kept)) + b"".join(kept))


def points(coordinates: Any, y: Any = None) -> Any:
    given = coordinates if y is None else np.stack(np.broadcast_arrays(coordinates, y), -1)
    xy = np.asarray(given, float)
    return _each(Point, arrays=2)(xy[..., 0], xy[..., 1])


def linestrings(coordinates: Any, y: Any = None) -> Any:
    xy = np.asarray(coordinates if y is None else np.stack([coordinates, y], -1), float)
    start = struct.pack("<BI", 1, _LINE)
    lines = [wkb.loads(start + _counted(line)) for line in xy.reshape(-1, *xy.shape[-2:])]
    return objects(lines).reshape(xy.shape[:-2])[()]


def multipoints(coordinates: Any) -> Geometry:
    if len(coordinates) and isinstance(coordinates[0], Geometry):
        return _joined(_POINTS, coordinates)
    xy = np.asarray(coordinates, float)
    each = (struct.pack("<BIdd", 1, _POINT, x, y) for x, y in xy.tolist())
    return wkb.loads(_header(_POINTS, len(xy)) + b"".join(each))


multilinestrings = functools.partial(_joined, _LINES)
multipolygons = functools.partial(_joined, _POLYGONS)
polygons = _each(Polygon)
box = _each(geometry.box, arrays=4)


@_each
def from_wkb(raw: bytes, on_invalid: str = "raise") -> Geometry | None:
    try:
        return wkb.loads(raw)
    except errors.ShapelyError:
        if on_invalid == "raise":
            raise
        return None


@_each
def to_wkb(shape: Geometry, byte_order: int = -1) -> bytes:
    raw = shape.wkb
    return raw if byte_order in (-1, raw[0]) else wkb.dumps(shape, big_endian=not byte_order)


# Their parts and points.


def _parts(shape: Geometry) -> list[Geometry]:
    return list(shape.geoms) if hasattr(type(shape), "geoms") else [shape]


def _simple_parts(shape: Geometry) -> Iterator[Geometry]:
    for part in _parts(shape):
        yield from [part] if part is shape else _simple_parts(part)


def _copy(shape: Geometry) -> Geometry:
    """Version 1 lends out a shape's parts, which are freed with it."""
    return wkb.loads(shape.wkb)


def get_parts(shapes: Any) -> np.ndarray:
    return objects([_copy(part) for shape in _flat(shapes) for part in _parts(shape)])


def _rebuilt(shape: Geometry, change: Callable[[np.ndarray], np.ndarray]) -> bytes:
    """A shape's WKB, after `change` has replaced the points of each point, line and ring."""
    raw, pieces, at = to_wkb(shape, byte_order=1), [], 0

    def take(size: int) -> bytes:
        nonlocal at
        at += size
        return raw[at - size : at]

    def kept(size: int) -> int:
        """Copy some bytes, and return the number that they end with."""
        pieces.append(take(size))
        return int.from_bytes(pieces[-1][-4:], "little")

    def changed(count: int) -> np.ndarray:
        return change(np.frombuffer(take(16 * count), "<f8").reshape(-1, 2))

    # A collection's members follow its header, each with a header of its own.
    while at < len(raw):
        code = kept(5)
        if code == _POINT:
            pieces.append(_counted(changed(1))[4:])
        elif code in (_LINE, _POLYGON):
            for _ in range(kept(4) if code == _POLYGON else 1):
                pieces.append(_counted(changed(int.from_bytes(take(4), "little"))))
        elif code <= _COLLECTION:
            kept(4)
        else:
            raise ValueError("Only shapes in two dimensions are supported.")
    return b"".join(pieces)


def _runs(shape: Geometry) -> list[np.ndarray]:
    """The points of each point, line and ring."""
    found: list[np.ndarray] = []

    def collect(run: np.ndarray) -> np.ndarray:
        found.append(run)
        return run

    if not shape.is_empty:
        _rebuilt(shape, collect)
    return found


def get_coordinates(shapes: Any, return_index: bool = False) -> Any:
    each = enumerate(_array(shapes).ravel().tolist())
    runs = [(k, run) for k, shape in each if shape is not None for run in _runs(shape)]
    xy = np.concatenate([np.empty((0, 2)), *(run for _, run in runs)])
    owners = np.array([k for k, _ in runs], np.intp).repeat([len(run) for _, run in runs])
    return (xy, owners) if return_index else xy


def _with_points(shape: Geometry, change: Callable[[np.ndarray], np.ndarray]) -> Geometry:
    return shape if shape.is_empty else wkb.loads(_rebuilt(shape, change))


def transform(shapes: Any, function: Callable[[np.ndarray], np.ndarray]) -> Any:
    moved, used = function(get_coordinates(shapes)), 0

    def following(run: np.ndarray) -> np.ndarray:
        nonlocal used
        used += len(run)
        return moved[used - len(run) : used]

    return _each(_with_points)(shapes, following)


@_each
def segmentize(shape: Geometry, longest: float) -> Geometry:
    def divided(run: np.ndarray) -> np.ndarray:
        steps = np.diff(run, axis=0)
        counts = np.ceil(np.hypot(*steps.T) / longest).astype(int).clip(1)
        side = np.arange(len(steps)).repeat(counts)
        share = (np.arange(len(side)) - (counts.cumsum() - counts)[side]) / counts[side]
        return np.vstack([run[side] + steps[side] * share[:, None], run[-1:]])

    return _with_points(shape, divided)


def _ordered(line: Any, clockwise: bool | None = None) -> list[tuple[float, float]]:
    """A line's points from its lower end, or a ring's from its lowest point."""
    run = list(line.coords)
    if clockwise is None:
        return min(run, run[::-1])
    run = (run[::-1] if line.is_ccw == clockwise else run)[:-1]
    first = run.index(min(run))
    return run[first:] + run[: first + 1]


@_each
def normalize(shape: Geometry) -> Geometry:
    """Equal shapes get equal points, though their parts are not in GEOS's order."""
    kind = shape.geom_type
    if shape.is_empty or kind == "Point":
        return shape
    if kind == "Polygon":
        holes = sorted(_ordered(hole, False) for hole in shape.interiors)
        return Polygon(_ordered(shape.exterior, True), holes)
    if kind in ("LineString", "LinearRing"):
        return LineString(_ordered(shape))
    return _joined(_TYPE_IDS[kind], sorted(normalize(_parts(shape)), key=attrgetter("wkb")))


# Measures and tests.

area = _each(attrgetter("area"), float)
length = _each(attrgetter("length"), float)
is_empty = _each(attrgetter("is_empty"), bool)
is_valid = _each(attrgetter("is_valid"), bool)
get_type_id = _each(lambda shape: _TYPE_IDS[shape.geom_type], int)
distance = _each(Geometry.distance, float, 2)
hausdorff_distance = _each(Geometry.hausdorff_distance, float, 2)
equals_exact = _each(lambda a, b, tolerance=0.0: a.equals_exact(b, tolerance), bool, 2)


def _dimensions(shape: Geometry) -> int:
    kinds = (part.geom_type for part in _simple_parts(shape))
    return max(({"Point": 0, "Polygon": 2}.get(kind, 1) for kind in kinds), default=-1)


get_dimensions = _each(_dimensions, int)


def bounds(shapes: Any) -> np.ndarray:
    given = _array(shapes)
    found = [shape.bounds if shape else (np.nan,) * 4 for shape in given.ravel().tolist()]
    return np.array(found, float).reshape(*given.shape, 4)


def prepare(shapes: Any) -> None:
    """Version 1 cannot keep an index in a shape, so `_test` makes one for each call."""


def _test(name: str, shapes: Any, others: Any) -> Any:
    if isinstance(shapes, Geometry) and shapes and not isinstance(others, Geometry):
        return _each(getattr(prepared.prep(shapes), name), bool)(others)
    return _each(getattr(Geometry, name), bool, 2)(shapes, others)


intersects = functools.partial(_test, "intersects")
contains = functools.partial(_test, "contains")


def intersects_xy(shape: Any, x: Any, y: Any) -> Any:
    return intersects(shape, points(x, y))


def contains_xy(shape: Geometry, x: Any, y: Any) -> Any:
    from shapely import vectorized

    x, y = np.broadcast_arrays(x, y)
    return vectorized.contains(shape, x.ravel(), y.ravel()).reshape(x.shape)[()]


class STRtree:
    """Finds shapes by their bounds. Version 1's own tree gives no indices, nor can be pickled."""

    def __init__(self, geometries: Sequence[Geometry]) -> None:
        self.geometries = objects(geometries)
        self._bounds = bounds(self.geometries).T.copy()

    def __len__(self) -> int:
        return int(np.isfinite(self._bounds[0]).sum())

    def query(self, shapes: Any, predicate: str | None = None) -> np.ndarray:
        if isinstance(shapes, Geometry):
            return self._near(shapes, predicate)
        found = [self._near(shape, predicate) for shape in _array(shapes).tolist()]
        askers = np.arange(len(found)).repeat([len(near) for near in found])
        return np.stack([askers, np.concatenate([np.empty(0, np.intp), *found])])

    def _near(self, shape: Geometry, predicate: str | None) -> np.ndarray:
        (x0, y0, x1, y1), (left, low, right, high) = bounds(shape), self._bounds
        near = np.flatnonzero((left <= x1) & (right >= x0) & (low <= y1) & (high >= y0))
        if predicate and len(near):
            return near[_test(predicate, shape, self.geometries[near])]
        return near


# Shapes made from others.

boundary = _each(attrgetter("boundary"))
centroid = _each(attrgetter("centroid"))
convex_hull = _each(attrgetter("convex_hull"))
envelope = _each(attrgetter("envelope"))
get_exterior_ring = _each(lambda shape: geometry.LinearRing(shape.exterior))
point_on_surface = _each(Geometry.representative_point)
simplify = _each(Geometry.simplify)
clip_by_rect = _each(ops.clip_by_rect)
difference = _each(Geometry.difference, arrays=2)
intersection = _each(Geometry.intersection, arrays=2)
union = _each(Geometry.union, arrays=2)


@_each
def buffer(
    shape: Geometry,
    width: float,
    quad_segs: int = 8,
    cap_style: str = "round",
    join_style: str = "round",
) -> Geometry:
    return shape.buffer(width, quad_segs, cap_style=_CAPS[cap_style], join_style=_JOINS[join_style])


def union_all(shapes: Any) -> Geometry:
    return ops.unary_union([shape for shape in _flat(shapes) if shape])


@_each
def line_merge(shape: Geometry) -> Geometry:
    if shape and shape.geom_type != "MultiLineString":
        shape = multilinestrings([part for part in _simple_parts(shape) if _dimensions(part) == 1])
    return ops.linemerge(shape) if shape else GeometryCollection()


def polygonize(lines: Any) -> Geometry:
    return _joined(_COLLECTION, list(ops.polygonize(_flat(lines))))


def _even_odd(shape: Geometry) -> Geometry:
    """What lies within an odd number of a polygon's rings, or its outline if nothing does."""
    rings = [run for run in _runs(shape) if len(run) > 1]
    lines = [linestrings(ring) for ring in rings if np.ptp(ring, axis=0).any()]
    if not lines:
        return multipoints(get_coordinates(shape)[:1])
    outline = union_all(lines)
    (x0, y0), (x1, y1) = (
        np.concatenate([ring[ends] for ring in rings]).T for ends in (np.s_[:-1], np.s_[1:])
    )

    def is_inside(face: Geometry) -> bool:
        x, y = face.representative_point().coords[0]
        beside = (x1 - x0) * (y - y0) > (x - x0) * (y1 - y0)
        return bool((((y0 > y) != (y1 > y)) & (beside == (y1 > y0))).sum() % 2)

    return union_all(list(filter(is_inside, ops.polygonize(_parts(outline))))) or outline


@_each
def make_valid(shape: Geometry) -> Geometry:
    if shape.is_valid:
        return shape
    if hasattr(validation, "make_valid"):
        return validation.make_valid(shape)
    # It came in shapely 1.8.
    if shape.geom_type == "GeometryCollection":
        return _joined(_COLLECTION, make_valid(_parts(shape)))
    return _even_odd(shape)
