"""A seam method that searches nothing: it turns a regions layer, maybe edited, into a partition.

docs/controls.md states the rules by which gaps, overlaps and invalid rings are mended.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import SeamweaveError
from ..files.burn import burn
from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..overlap.outlines import borders, polygons, trace_edges
from ..runtime import shapely2 as shapely
from ..runtime.job import Job
from ..scenes.block import Block
from ..scenes.shapes import Polygons, Shapes, by_tile, is_on_pixel_edges, match_scenes
from ..scenes.strays import check_layer, crs_advice
from .partition import Problem, Scenes, Seams, settle

GAP = np.iinfo(np.int32).max


@dataclass(frozen=True)
class GivenRegions:
    regions: Polygons
    effort = 1.0

    def find(self, problem: Problem, job: Job) -> Seams:
        block, regions = problem.block, self.regions
        burning, mending = job.split(3, 1)
        if not regions.shapes:
            raise SeamweaveError(
                f"{regions.name} has no polygons. Run a seam algorithm to get some."
            )
        labels = match_scenes(regions, block)
        if len(invalid := np.flatnonzero(~shapely.is_valid(regions.shapes))):
            job.warn(f"{regions.called(invalid)}: repaired {len(invalid)} invalid polygons.")
        shapes = regions.on(block.grid)
        edited = [not is_on_pixel_edges(shape) for shape in shapes]
        order = sorted(range(len(shapes)), key=lambda k: (edited[k], -shapes[k].area, labels[k]))
        tasks = _tasks([(shapes[k], labels[k]) for k in order], block, block.tiles())
        partition, faults = TileMap(), np.zeros(3, int)
        for window, values, found in burning.map(_burn_regions, tasks):
            partition.write(window, values)
            faults += found
        if partition.counts().keys() == {GAP}:
            raise SeamweaveError(
                f"No polygon of {regions.name} lies on its scene. Was it made for these scenes? "
                + crs_advice(regions, block.grid)
            )
        check_layer(regions, block, job)
        for count, fault in zip(faults, _FAULTS):
            if count:
                job.warn(f"{regions.name}: {count:,} pixels {fault}.")
        if faults[1:].any():
            _fill_gaps(partition, block, {k for k, moved in zip(labels, edited) if moved}, mending)
        return Seams(partition)


_FAULTS = (
    "lie where polygons overlap, and go to the edited or else the smaller polygon",
    "lie in gaps between polygons, and go to a neighbouring region",
    "lie where their region's scene has no data, and go to a neighbouring region",
)


def _tasks(
    shapes: Shapes, block: Block, tiles: Sequence[Window]
) -> list[tuple[Shapes, Scenes, Window]]:
    return [(near, block.near(tile), tile) for near, tile in by_tile(shapes, tiles)]


def _burn_regions(task: tuple[Shapes, Scenes, Window]) -> tuple[Window, np.ndarray, list[int]]:
    """Label a tile, with GAP where mending is needed, and count each kind of fault."""
    shapes, scenes, window = task
    labels, claimed = np.zeros(window.shape, np.int32), np.zeros(window.shape, bool)
    contested, covered = np.zeros((2, *window.shape), bool)
    masks = {label: scene.footprint.mask(window) for label, scene in scenes.items()}
    for mask in masks.values():
        covered |= mask
    for shape, label in shapes:
        inside = burn([(shape, 1)], window) > 0
        claimed |= inside
        inside &= masks.get(label, False)
        contested |= inside & (labels > 0) & (labels != label)
        labels[inside] = label
    unserved = covered & (labels == 0)
    labels[unserved] = GAP
    faults = contested, unserved & ~claimed, unserved & claimed
    return window, labels, [int(fault.sum()) for fault in faults]


def _fill_gaps(partition: TileMap, block: Block, edited: set[int], job: Job) -> None:
    """Give each gap to a neighbour. Offers are painted worst first, so the best with data wins."""
    tracing, outlining, filling = job.split(1, 1, 1)
    edges = trace_edges(partition, tracing)
    edges = edges[edges[:, -1] == GAP]
    gaps = shapely.get_parts(polygons(partition, edges, outlining, only=GAP)[GAP])
    lines = list(borders(edges))
    index, offers = shapely.STRtree([line for *_, line in lines]), []
    for gap in gaps:
        shared: dict[int, float] = {}
        for label, _, line in (lines[k] for k in index.query(gap, "intersects")):
            shared[label] = shared.get(label, 0) + line.intersection(gap.boundary).length
        ranked = sorted(shared, key=lambda k: (k not in edited, shared[k], -k))
        offers += [(gap, label) for label in ranked if shared[label]]
    tiles = [tile for tile in block.tiles() if GAP in partition.values_near(tile)]
    tasks = [(*task, partition.near(task[2])) for task in _tasks(offers, block, tiles)]
    for window, labels in filling.map(_fill_tile, tasks):
        partition.write(window, labels)


def _fill_tile(task: tuple[Shapes, Scenes, Window, TileMap]) -> tuple[Window, np.ndarray]:
    offers, scenes, window, partition = task
    labels = partition.read(window)
    gaps = labels == GAP
    masks = {label: scene.footprint.mask(window) for label, scene in scenes.items()}
    for gap, label in offers:
        left, top, right, bottom = map(int, gap.bounds)
        part = Window(top, left, bottom, right) & window
        if part.area and label in masks:
            inside = (burn([(gap, 1)], part) > 0) & part.crop(masks[label] & gaps, window)
            part.crop(labels, window)[inside] = label
    return window, settle(labels, scenes, window)
