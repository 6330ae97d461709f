"""The rows of the regions, seamlines and places layers, as plain records in map coordinates."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..runtime import shapely2 as shapely
from ..scenes.block import Block
from ..scenes.shapes import to_map
from .mismatch import Seam
from .places import Spot


class Region(NamedTuple):
    """The area that one scene owns or covers. `scene` is its value in the source map."""

    geometry: shapely.MultiPolygon
    scene: int
    name: str
    source: str
    area: float


class Seamline(NamedTuple):
    """`left` and `right` name the scenes as seen along the line. `length` is in map units."""

    geometry: shapely.LineString
    left: str
    right: str
    length: float
    mismatch: float | None
    #: How much of the length lies inside AVOID polygons.
    in_avoid: float


class Place(NamedTuple):
    """A point to check. Rank 1 is the worst. For a cloud, `left` is its scene and `right` is ""."""

    geometry: shapely.Point
    rank: int
    mismatch: float
    left: str
    right: str
    in_avoid: bool
    #: "seam", or the kind of cloud that had to be kept.
    kind: str
    #: How plainly it shows in the finished mosaic. About 1 is just seen.
    visibility: float


def regions(areas: Iterable[tuple[int, shapely.MultiPolygon]], block: Block) -> list[Region]:
    mapped = ((label, to_map(area, block.grid)) for label, area in areas)
    return [
        Region(shape, label, block.scenes[label].name, block.scenes[label].path, shape.area)
        for label, shape in mapped
    ]


def seamlines(seams: Iterable[Seam], block: Block) -> list[Seamline]:
    mapped = ((seam, to_map(seam.line, block.grid)) for seam in seams)
    name = {label: scene.name for label, scene in block.scenes.items()}
    return [
        Seamline(
            line,
            name[seam.left],
            name[seam.right],
            line.length,
            seam.mismatch,
            sum((to_map(part, block.grid).length for part in seam.crossings), 0.0),
        )
        for seam, line in mapped
    ]


def places(spots: Sequence[Spot], block: Block) -> list[Place]:
    return [
        Place(
            to_map(shapely.Point(spot.position), block.grid),
            rank,
            spot.mismatch,
            block.scenes[spot.labels[0]].name,
            "".join(block.scenes[label].name for label in spot.labels[1:]),
            spot.in_avoid,
            spot.kind,
            spot.visibility,
        )
        for rank, spot in enumerate(spots, 1)
    ]
