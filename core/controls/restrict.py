"""Narrowing footprints, which is how controls keep pixels from every seam method and blend."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..grid.footprint import Footprint, as_cover
from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..runtime.job import Job, checkpoint
from ..scenes.block import Block
from ..scenes.scene import Scene

Context = TypeVar("Context")
#: Returns the pixels to keep in a window. The context is any data prepared for that one scene.
Rule = Callable[[Context, Window], np.ndarray]


def restrict(block: Block, rule: Rule[Context], contexts: Mapping[int, Context], job: Job) -> Block:
    """Apply a rule to the scenes that have a context. A footprint may end up empty."""
    tasks = [(block.scenes[label].footprint, rule, context) for label, context in contexts.items()]
    scenes: dict[int, Scene] = dict(block.scenes)
    for label, footprint in zip(contexts, list(job.map(_restricted, tasks))):
        scenes[label] = replace(scenes[label], footprint=footprint)
    return replace(block, scenes=scenes)


def _restricted(task: tuple[Footprint, Rule[Context], Context]) -> Footprint:
    footprint, rule, context = task
    kept = TileMap(np.uint8)
    for window in footprint.levels[1].windows():
        checkpoint()
        kept.write(window, as_cover(footprint.mask(window) & rule(context, window)))
    return Footprint.build(kept, max(footprint.levels))
