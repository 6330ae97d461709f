"""How much of the mosaic each input supplies, and why one supplies nothing."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from ..controls.cloud_cover import Clouds
from ..files.locating import pixel_size
from ..grid.tilemap import TileMap
from ..overlap.outlines import outline_of
from ..runtime import shapely2 as shapely
from ..runtime.job import Job
from ..scenes.block import Block
from ..scenes.dates import date_of
from ..scenes.shapes import to_map

#: Cloud is given as the reason if it covers this share of a scene.
MOSTLY_CLOUD = 0.05
LEFT_OUT = "it has no data in the mosaic's area"


class SceneUse(NamedTuple):
    """One input's footprint. `pixel_size` is its file's own, in the mosaic's units."""

    geometry: shapely.MultiPolygon
    source: str
    name: str
    date: str
    pixel_size: float | None
    share: float
    note: str


def unused_scenes(
    block: Block, partition: TileMap, clouds: Clouds, handicaps: Mapping[int, str]
) -> dict[str, str]:
    """The reason for each input that supplies nothing, by its path."""
    used, reasons = set(partition.values_near(block.grid.frame)), {}
    for label in sorted(block.scenes.keys() - used):
        scene = block.scenes[label]
        area, masked = scene.footprint.area, bool(scene.masked and label not in clouds)
        cloudy = sum(clouds[label].counts().values()) / max(area, 1) if label in clouds else 0
        causes = [
            "it is masked or clipped away wherever it has data" * (not area),
            f"{min(cloudy, 1):.0%} of it is cloud, shadow or glint" * (cloudy >= MOSTLY_CLOUD),
            "it is partly masked" * (masked and bool(area)),
            handicaps.get(label, ""),
        ]
        reasons[scene.path] = (
            ", and ".join(filter(None, causes))
            or "other scenes cover it, and it is no better than they are"
        )
    return reasons | dict.fromkeys(block.left_out, LEFT_OUT)


def scene_use(
    block: Block, partition: TileMap, unused: Mapping[str, str], job: Job
) -> list[SceneUse]:
    """`block` has the scenes as they were scanned, before masks narrowed them."""
    outlining, dating = job.split(3, 1)
    scenes, counts, rows = list(block.scenes.values()), partition.counts(), []
    outlines = list(outlining.map(outline_of, [scene.footprint.levels[1] for scene in scenes]))
    dates = list(dating.map(date_of, [scene.placement.source for scene in scenes]))
    total = sum(counts.values())
    for label, scene, outline, date in zip(block.scenes, scenes, outlines, dates):
        side = float(np.sqrt(np.prod(pixel_size(scene.placement.source, block.grid.crs))))
        shape, share = to_map(outline, block.grid), counts.get(label, 0) / total
        rows.append(
            SceneUse(
                shape,
                scene.path,
                scene.name,
                str(date or ""),
                side,
                share,
                unused.get(scene.path, ""),
            )
        )
    nowhere = shapely.MultiPolygon()
    return rows + [
        SceneUse(nowhere, path, PurePath(path).stem, "", None, 0.0, LEFT_OUT)
        for path in block.left_out
    ]
