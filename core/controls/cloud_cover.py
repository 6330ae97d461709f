"""Keeping the clouds that were found out of the colour statistics, the regions and the blend.

Unlike a user's mask, a finding may be wrong. So it does not narrow the scenes for good: a forced
scene, or a region that the user has drawn, still gets its ground.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..grid.footprint import Footprint
from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..runtime.job import Job
from ..scenes.block import Block
from ..scenes.scan import with_clear_pixels
from ..scenes.scene import Scene
from .clouds.finding import RANK
from .restrict import restrict

#: What `find_clouds` gives: a map of kinds for each scene that has any.
Clouds = Mapping[int, TileMap]
#: How bad each value of such a map is. 0 is clear.
BADNESS = np.array([RANK.get(value, 0) for value in range(max(RANK) + 1)], np.uint8)


def out_of_statistics(block: Block, clouds: Clouds, job: Job) -> Block:
    tasks = [(block.scenes[label], found) for label, found in clouds.items()]
    return replace(
        block, scenes=block.scenes | dict(zip(clouds, list(job.map(_masked, tasks, portable=True))))
    )


def out_of_regions(block: Block, clouds: Clouds, job: Job) -> Block:
    """Take out of each footprint the cloud that another scene shows more clearly."""
    contexts = {
        label: (
            found,
            [
                (s.footprint, clouds.get(k))
                for k, s in block.near(block.scenes[label].frame).items()
            ],
        )
        for label, found in clouds.items()
    }
    return restrict(block, _is_clearest, contexts, job)


def out_of_blend(block: Block, clouds: Clouds, partition: TileMap, job: Job) -> Block:
    """Keep a scene's cloud from being mixed into the region beside it."""
    contexts = {k: (found, partition.near(block.scenes[k].frame), k) for k, found in clouds.items()}
    return restrict(block, _is_clear_or_owned, contexts, job)


def _masked(task: tuple[Scene, TileMap]) -> Scene:
    scene, found = task
    masked = scene.masked.copy() if scene.masked else TileMap(np.uint8)
    for window in found.windows():
        masked.write(window, np.maximum(masked.read(window), found.read(window) > 0))
    return with_clear_pixels(scene, masked)


def _is_clearest(
    context: tuple[TileMap, Sequence[tuple[Footprint, TileMap | None]]], window: Window
) -> np.ndarray:
    own, kept = BADNESS[context[0].read(window)], np.ones(window.shape, bool)
    for footprint, found in context[1] if own.any() else ():
        kept &= ~footprint.mask(window) | (own <= (BADNESS[found.read(window)] if found else 0))
    return kept


def _is_clear_or_owned(context: tuple[TileMap, TileMap, int], window: Window) -> np.ndarray:
    found, partition, label = context
    return (found.read(window) == 0) | (partition.read(window) == label)
