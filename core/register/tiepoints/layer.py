"""The layer of tie points: its records, and reading it back after the user has edited it."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import SeamweaveError
from ...files.crs import reproject, reproject_where_possible
from ...files.layer import Layer
from ...grid.tilemap import grouped
from ...runtime import shapely2 as shapely
from ...runtime.job import Job
from ...scenes.block import Block
from ...scenes.scene import Scene
from ...scenes.shapes import Points, Polygons, match_scenes
from ...scenes.strays import check_layer, crs_advice
from .guided import Matching
from .merit import merit_at
from .scene_ties import TILE, Ties, box_around, coarse_matches, grey_of, ties_at

#: A point this many pixels from its own x1 and y1 has been moved.
MOVED = 0.05
#: Added points are matched with the help of this many pixels around them.
SURROUNDINGS = 128

Pair = tuple[int, int]
#: Tie points, and the number by which the user knows each.
NumberedTies = tuple[Ties, np.ndarray]


class TiePoint(NamedTuple):
    """A point at its place in the first scene. `shift` is the way to the second, in pixels."""

    geometry: shapely.Point
    number: int
    name1: str
    name2: str
    x1: float
    y1: float
    x2: float
    y2: float
    shift: float
    correlation: float
    fom: float
    source1: str
    source2: str


@dataclass(frozen=True, eq=False)
class TieLayer:
    """A point layer. Whatever a feature leaves empty is NaN or ""."""

    name: str
    crs: str
    #: For each feature: its geometry's x and y, then the fields NUMERIC.
    values: np.ndarray
    #: For each feature: the two scenes, by path or name.
    sources: tuple[tuple[str, str], ...]

    NUMERIC = ("x1", "y1", "x2", "y2", "fom", "number")

    @classmethod
    def of(cls, layer: Layer) -> TieLayer:
        rows, sources = [], []
        for feature_number, shape, values in layer.features:
            if not shape.is_empty and shapely.get_dimensions(shape):
                raise SeamweaveError(
                    f"{layer.name} is not a point layer. Use one from seamweave:tiepoints."
                )
            *numbers, number = (_number(values.get(field)) for field in cls.NUMERIC)
            first, second = (values.get(f"source{k}") or values.get(f"name{k}") for k in (1, 2))
            for point in shapely.get_coordinates(shape).tolist():
                rows.append([*point, *numbers, number if math.isfinite(number) else feature_number])
                sources.append((str(first or ""), str(second or "")))
        return cls(layer.name, layer.crs, np.array(rows, float).reshape(-1, 8), tuple(sources))

    def points(self, chosen: ArrayLike) -> Points:
        """Some of the points, in the form in which any layer is checked."""
        rows = self.values[np.flatnonzero(chosen)]
        shapes = tuple(map(shapely.Point, rows[:, :2]))
        return Points(self.name, shapes, self.crs, numbers=tuple(rows[:, 7].astype(int).tolist()))


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


class _Points(NamedTuple):
    """Points of one pair, in pixels. `there` and `merit` are NaN where they are still unknown."""

    here: np.ndarray
    there: np.ndarray
    merit: np.ndarray
    numbers: np.ndarray

    def only(self, chosen: np.ndarray) -> _Points:
        return _Points(*(column[chosen] for column in self))


def ties_by_pair(
    layer: TieLayer, block: Block, matching: Matching, job: Job
) -> dict[Pair, NumberedTies]:
    """The layer's points on the block's grid, by pair of labels, the lower label first.

    A point that was moved, or added without a second position, is sought in the second scene. One
    that names no scenes is sought in every pair that covers it.
    """
    if not layer.sources:
        job.warn(f"{layer.name} is empty, so no seam is corrected. Check its filter and selection.")
        return {}
    labels = {name: _label(name, block) for name in set().union(*layer.sources) if name}
    # Points of other scenes are no slip: a layer may serve any part of its own block.
    ours = [not all(pair) or all(map(labels.get, pair)) for pair in layer.sources]
    if any(ours):
        check_layer(layer.points(ours), block, job)
    points = _in_pixels(layer, block)
    parts: list[tuple[Pair, _Points]] = []
    tasks, pairs = [], []
    for pair, members in _members(layer, labels, points, block, job):
        own = points.only(members)
        whole = np.isfinite(own.there).all(1) & np.isfinite(own.merit)
        parts.append((pair, own.only(whole)))
        lacking = own.only(~whole)
        for _, close in grouped((lacking.here // TILE).astype(np.int64) @ (1, 1 << 32)):
            scenes = block.scenes[pair[0]], block.scenes[pair[1]]
            tasks.append((*scenes, lacking.only(close), matching, matching.max_offset))
            pairs.append(pair)
    completed = list(job.map(_completed, tasks))
    sought = {number for task in tasks for number in task[2].numbers.tolist()}
    if lost := sorted(sought - {number for part in completed for number in part.numbers.tolist()}):
        job.warn(
            f"{len(lost)} points of {layer.name} have no match in a second scene, and are left "
            f"out: {', '.join(map(str, lost[:10]))}. Move them to a corner, or fill in x2 and y2."
        )
    found: dict[Pair, list[_Points]] = defaultdict(list)
    for (first, second), part in (*parts, *zip(pairs, completed)):
        ordered = part if first < second else part._replace(here=part.there, there=part.here)
        found[min(first, second), max(first, second)].append(ordered)
    return {pair: _numbered(parts) for pair, parts in found.items()}


def _in_pixels(layer: TieLayer, block: Block) -> _Points:
    def pixels(places: np.ndarray) -> np.ndarray:
        known, result = np.isfinite(places).all(1), np.full(places.shape, np.nan)
        on_map = reproject_where_possible(places[known], layer.crs, block.grid.crs)
        result[known] = block.grid.to_pixels(on_map)
        # The way through map coordinates must not tip a choice between equal paths.
        return result.round(6)

    # Measured in the layer's units: once it is reprojected, its fields are in another CRS.
    diagonal = reproject(block.grid.to_map(np.array([(0, 0), (1, 1)])), block.grid.crs, layer.crs)
    places, recorded, second = (layer.values[:, k : k + 2] for k in (0, 2, 4))
    moved = np.hypot(*(places - recorded).T) > MOVED * np.hypot(*np.ptp(diagonal, axis=0))
    here, there = pixels(places), pixels(np.where(moved[:, None], np.nan, second))
    return _Points(here, there, layer.values[:, 6].clip(0, 100), layer.values[:, 7].astype(int))


def _members(
    layer: TieLayer, labels: dict[str, int], points: _Points, block: Block, job: Job
) -> list[tuple[Pair, np.ndarray]]:
    """Each pair of labels, in the layer's order, with the indices of the points that it covers."""
    named: dict[Pair, list[int]] = defaultdict(list)
    for index, names in enumerate(layer.sources):
        if all(names):
            first, second = (labels[name] for name in names)
            if first and second and first != second:
                named[first, second].append(index)
        elif np.isfinite(points.there[index]).all():
            raise SeamweaveError(
                f"Point {points.numbers[index]} of {layer.name} has x2 and y2, but does not name "
                "its two scenes. Fill in name1 and name2, or clear x2 and y2."
            )
    unnamed = [index for index, pair in enumerate(layer.sources) if not all(pair)]
    for pair in block.neighbours() if unnamed else ():
        named[pair] += unnamed
    there = np.where(np.isfinite(points.there), points.there, points.here)
    members, used = [], np.zeros(len(layer.sources), bool)
    for (first, second), listed in sorted(named.items()):
        job.advance(0)
        indices = np.array(listed)
        indices = indices[_covers(block.scenes[first], points.here[indices])]
        indices = indices[_covers(block.scenes[second], there[indices])]
        members.append(((first, second), indices))
        used[indices] = True
    if not used.any():
        raise SeamweaveError(
            f"No point of {layer.name} lies in two of these scenes. "
            f"{crs_advice(layer.points(~used), block.grid)} Otherwise check the scenes that it "
            "names, or make it again with seamweave:tiepoints."
        )
    if not used.all():
        job.info(f"{(~used).sum()} points of {layer.name} are not in two of these scenes.")
    return members


def _label(source: str, block: Block) -> int:
    """0 for a scene that is not in this block."""
    try:
        return match_scenes(Polygons("", (), sources=(source,)), block)[0]
    except SeamweaveError:
        return 0


def _covers(scene: Scene, points: np.ndarray) -> np.ndarray:
    top, left, bottom, right = scene.frame
    inside = ((points >= (left, top)) & (points < (right, bottom))).all(1)
    cols, rows = points[inside].astype(int).T
    inside[inside] = scene.footprint.levels[1].at(rows, cols) > 0
    return inside


def _completed(task: tuple[Scene, Scene, _Points, Matching, int]) -> _Points:
    """Find the second positions and the FOMs that points close together lack."""
    first, second, points, matching, max_offset = task
    placed = np.isfinite(points.there).all(1)
    here, there, merit, _ = points = points.only(np.arange(len(placed)))
    for index in np.flatnonzero(placed):
        ends = here[index : index + 1], there[index : index + 1]
        ours, theirs = (grey_of(s, box_around(e).grown(1)) for s, e in zip((first, second), ends))
        merit[index] = merit_at(ours, theirs, np.ones((1, 2)), np.ones((1, 2)))[0]
    if not placed.all():
        window = box_around(here[~placed]).grown(SURROUNDINGS) & first.frame
        coarse = coarse_matches(first, second, window, matching, max_offset)
        ties = ties_at(first, second, here[~placed], coarse, matching)
        found = {tuple(pixel): k for k, pixel in enumerate(np.floor(ties.first).tolist())}
        for index in np.flatnonzero(~placed):
            if (k := found.get(tuple(np.floor(here[index]).tolist()))) is not None:
                there[index] = here[index] + ties.second[k] - ties.first[k]
                merit[index] = ties.merit[k]
    return points.only(np.isfinite(there).all(1))


def _numbered(parts: list[_Points]) -> NumberedTies:
    """In an order of their own, and without repeats."""
    here, there, merit, numbers = map(np.concatenate, zip(*parts))
    ties = Ties(here, there, np.full(len(merit), np.nan), merit)
    kept = np.unique(ties.middle, axis=0, return_index=True)[1]
    return ties.only(kept), numbers[kept]
