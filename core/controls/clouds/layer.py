"""The rows of the clouds layer: what was found in each scene, and whether the mosaic shows it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...grid.tilemap import TileMap
from ...overlap.outlines import polygons, trace_edges
from ...runtime import shapely2 as shapely
from ...runtime.job import Job
from ...scenes.block import Block
from ...scenes.shapes import to_map
from .kinds import NAMES, RANK, values_of


class Cloud(NamedTuple):
    """One patch, with its margin. It is `kept` if the mosaic shows it, as no scene was clear."""

    geometry: shapely.Polygon
    source: str
    name: str
    kind: str
    kept: bool


def cloud_layer(
    clouds: Mapping[int, TileMap], block: Block, partition: TileMap, job: Job
) -> list[Cloud]:
    """Outline the maps that `find_clouds` gave, in map coordinates."""
    # Each part is traced as twice its kind, plus 1 if it is kept.
    codes = np.zeros(max(RANK) + 1, np.uint8)
    for kind in NAMES:
        codes[values_of(kind)] = 2 * kind
    rows = []
    for label, step in zip(sorted(clouds), job.split(*[1] * len(clouds))):
        scene, parts = block.scenes[label], TileMap(np.uint8)
        for window in clouds[label].windows():
            code = codes[clouds[label].read(window)]
            parts.write(window, code + ((code > 0) & (partition.read(window) == label)))
        tracing, outlining = step.split(1, 1)
        for value, area in polygons(parts, trace_edges(parts, tracing), outlining).items():
            rows += [
                Cloud(patch, scene.path, scene.name, NAMES[value // 2], bool(value % 2))
                for patch in to_map(area, block.grid).geoms
            ]
    return rows
