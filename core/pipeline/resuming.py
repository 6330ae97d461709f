"""Checking what an interrupted tiled run left, before any of it is used.

The run may have been made by an earlier release, which read scenes or corrected colour in another
way. So its seams must still fit the scenes, and its tiles must look as they would be painted now.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import SeamweaveError
from ..files.reader import open_source
from ..files.source import Input, read_header
from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..runtime.job import Job
from ..scenes.block import Block
from ..seams.partition import Scenes, settle


def is_true_partition(partition: TileMap, block: Block, job: Job) -> bool:
    """Whether exactly the pixels with data have an owner, and each owner has data there."""
    windows = sorted({*block.tiles(), *partition.windows()})
    tasks = ((partition.near(window), block.near(window), window) for window in windows)
    return all(job.map(_is_settled, tasks, len(windows)))


def _is_settled(task: tuple[TileMap, Scenes, Window]) -> bool:
    partition, scenes, window = task
    labels = partition.read(window)
    return np.array_equal(labels, settle(labels, scenes, window))


def telling_blocks(blocks: Sequence[Window], partition: TileMap, earlier: TileMap) -> list[Window]:
    """The blocks of a tile that would show if it had been painted in another way.

    They are the block where each scene has most pixels, which shows its colour; the block with most
    scenes, which shows the blend; and all whose seams differ from the `earlier` partition's.
    """
    counts = {block: partition.near(block).counts() for block in blocks}
    chosen = {max(blocks, key=lambda block: len(counts[block]))}
    for label in set().union(*counts.values()):
        chosen.add(max(blocks, key=lambda block: counts[block].get(label, 0)))
    return [
        block
        for block in blocks
        if block in chosen or not np.array_equal(partition.read(block), earlier.read(block))
    ]


def look_alike(first: Path, second: Path, windows: Sequence[Window]) -> bool:
    """Whether two rasters have one header, and the same pixels in `windows`. A broken one fails."""
    try:
        sources = [read_header(Input(str(path))) for path in (first, second)]
        # As text, because a no-data value of NaN does not equal itself.
        if len({repr((source.grid, source.bands, source.nodata)) for source in sources}) > 1:
            return False
        dtype = sources[0].bands.dtype
        with open_source(sources[0]) as ours, open_source(sources[1]) as theirs:
            return all(
                np.array_equal(mine, other, equal_nan=True)
                for window in windows
                for mine, other in zip(ours.read(window, dtype), theirs.read(window, dtype))
            )
    except SeamweaveError:
        return False
