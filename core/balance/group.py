"""A group: scenes that are linked by overlaps and solved together, as the solvers see them.

Frames of one *flight* come from one camera under one sun, and so may share a pattern of shading.
Scenes are taken for one flight if their files are alike: in pixel size, ground covered, type and
date. That only lets them share a pattern. Whether they do is for their overlaps to show.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..grid.window import Window
from ..overlap.samples import Samples
from ..runtime.versions import sparse
from ..scenes.block import Block
from ..scenes.dates import WRITTEN, date_of
from ..scenes.scene import Scene

#: Scenes of one flight differ in pixel size, and in the side of their frames, by at most this.
LIKE_PIXELS, LIKE_FRAMES = 1.5, 1.6


@dataclass(frozen=True)
class Group:
    """Each array has a row for each scene, and the samples name scenes by that row."""

    labels: list[int]
    #: From small to large, so that they fill their batches.
    samples: list[Samples]
    #: Each frame's centre (column, row), and half the width and height of its flight's frames.
    centres: np.ndarray
    halves: np.ndarray
    #: Flights are numbered from 0. A held scene is a flight of its own.
    flights: np.ndarray
    #: Each scene's say in the group's overall colour.
    weights: np.ndarray
    #: The scenes that must stay as they are in the samples.
    held: np.ndarray
    #: A few places (column, row) spread evenly over each scene's data.
    inside: list[np.ndarray]

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def pairs(self) -> np.ndarray:
        return np.array([(pair.first, pair.second) for pair in self.samples])

    def from_centre(self, rows: np.ndarray | int, places: np.ndarray) -> np.ndarray:
        """Places (..., n, 2) as (2, ..., n), measured from the centres of the scenes in `rows`."""
        return np.array([places[..., k] - self.centres[rows, k, None] for k in (0, 1)], "f")


def components(count: int, links: Iterable[tuple[int, int]]) -> np.ndarray:
    """For each number below `count`, the connected set that it belongs to."""
    first, second = np.array([(0, 0), *links]).T
    graph = sparse.csr_matrix((np.ones(len(first)), (first, second)), (count, count))
    return connected_components(graph, directed=False)[1]


def linked(block: Block, samples: Iterable[Samples]) -> np.ndarray:
    """Each label's connected set. The label after the last scene's is a reference raster's."""
    return components(len(block.scenes) + 2, ((pair.first, pair.second) for pair in samples))


def groups_of(
    block: Block, samples: Sequence[Samples], weights: Mapping[int, float], held: Collection[int]
) -> Iterator[Group]:
    """Split the samples into groups. Those between two held scenes are of no use."""
    samples = [pair for pair in samples if pair.first not in held or pair.second not in held]
    sets, members = linked(block, samples), dict[int, list[Samples]]()
    for pair in sorted(samples, key=lambda pair: len(pair.places)):
        members.setdefault(sets[pair.first], []).append(pair)
    for pairs in members.values():
        labels = sorted({label for pair in pairs for label in (pair.first, pair.second)})
        row = {label: k for k, label in enumerate(labels)}
        scenes = [None if label in held else block.scenes[label] for label in labels]
        boxes = np.array([_whole_frame(s) if s else block.grid.frame for s in scenes], float)
        boxes = boxes[:, [1, 0, 3, 2]]
        halves = (boxes[:, 2:] - boxes[:, :2]) / 2
        flights = _flights(scenes, halves)
        largest = np.zeros((flights.max() + 1, 2))
        np.maximum.at(largest, flights, halves)
        yield Group(
            labels,
            [replace(pair, first=row[pair.first], second=row[pair.second]) for pair in pairs],
            boxes[:, :2] + halves,
            largest[flights],
            flights,
            np.array([weights.get(label, 0) + 1e-9 for label in labels]),
            np.array([scene is None for scene in scenes]),
            [_inside(scene) if scene else np.zeros((1, 2)) for scene in scenes],
        )


def _inside(scene: Scene) -> np.ndarray:
    factor = max(scene.footprint.levels)
    cells = scene.frame.coarser(factor)
    step = max(min(cells.shape) // 12, 1)
    rows, cols = np.nonzero(
        scene.footprint.mask(cells, factor)[step // 2 :: step, step // 2 :: step]
    )
    if not len(rows):
        return np.array(scene.frame.box.centroid.coords)
    return (np.c_[cols, rows] * step + step // 2 + 0.5 + np.array([cells.left, cells.top])) * factor


def _whole_frame(scene: Scene) -> Window:
    """The box around a scene's data, with the part that the mosaic's extent has cut off."""
    edges = zip(scene.frame, scene.placement.grid.frame, scene.placement.frame)
    return Window(*(whole if own == limit else own for own, limit, whole in edges))


def _flights(scenes: Sequence[Scene | None], halves: np.ndarray) -> np.ndarray:
    flights, founders = np.empty(len(scenes), int), list[tuple[object, np.ndarray]]()
    for row, scene in enumerate(scenes):
        kind, sizes = object(), np.zeros(2)
        if scene:
            source = scene.placement.source
            # Unlike the box around a frame, the area of its pixels does not change as it turns.
            corner = source.to_map(np.array([(0.0, 0.0), (1, 0), (0, 1)]))
            pixel = np.sqrt(abs(np.linalg.det(corner[1:] - corner[0])))
            date = date_of(source)
            # Frames of one flight may well have been processed on different days.
            day = date.when.date() if date and date.basis not in WRITTEN else None
            kind = source.bands.dtype, source.bands.bits, len(source.bands), day
            sizes = np.log([pixel, np.sqrt(halves[row].prod())]) / np.log(
                [LIKE_PIXELS, LIKE_FRAMES]
            )
        alike = (k for k, f in enumerate(founders) if f[0] == kind and abs(f[1] - sizes).max() < 1)
        flights[row] = next(alike, len(founders)) if scene else len(founders)
        if flights[row] == len(founders):
            founders.append((kind, sizes))
    return flights
