"""Everything that is reported about a block's overlaps."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import options
from ..files.input import Input
from ..files.label_raster import write_labels
from ..files.outputs import Outputs, write_text
from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..overlap.matrix import find_overlaps, overlap_levels, overlap_matrix
from ..overlap.outlines import outline_of
from ..quality import layers
from ..runtime.job import Job
from ..runtime.text import spreadsheet_safe
from ..scenes.block import open_block
from ..scenes.reading import Reading
from ..scenes.scene import Scene


class Pair(NamedTuple):
    """An overlap's area in map units, and as a share of each scene's footprint."""

    first: str
    second: str
    area: float
    pixels: int
    share_first: float
    share_second: float


@dataclass(frozen=True)
class Surveying:
    reading: Reading = Reading()
    footprints: bool = options.layer_output(
        layers.Region, "Footprints", "Where each scene has data."
    )
    pairs: bool = options.layer_output(
        Pair,
        "Overlapping pairs",
        "Each overlap's area, and its share of either scene, from 0 to 1.",
    )
    matrix: str = options.file_output(
        "Overlap matrix",
        "A row and a column for each scene, with 1 where the two share a pixel.",
        pattern="CSV files (*.csv)",
        created=True,
    )
    levels: str = options.raster_output(
        "Overlap levels", "The number of scenes at each pixel.", created=True
    )


class Survey(NamedTuple):
    crs: str
    footprints: list[layers.Region]
    pairs: list[Pair]


def survey_overlaps(
    inputs: Sequence[Input], settings: Surveying, outputs: Outputs, job: Job
) -> Survey:
    """Find footprints and pairs, and write the matrix and the levels where a path is given."""
    matrix_draft = outputs.draft(settings.matrix) if settings.matrix else None
    levels_draft = outputs.raster_draft(settings.levels) if settings.levels else None
    scanning, outlining, pairing, counting, writing = job.split(10, 2, 1, 1, 2)
    block = open_block(inputs, settings.reading, scanning)
    masks = [scene.footprint.levels[1] for scene in block.scenes.values()]
    footprints = dict(enumerate(outlining.map(outline_of, masks), 1))
    overlaps = find_overlaps(block, pairing)
    tasks = [(list(block.near(tile).values()), tile) for tile in block.tiles()]
    levels = TileMap.from_parts(counting.map(_levels, tasks))
    names = {label: scene.name for label, scene in block.scenes.items()}
    if matrix_draft:
        _write_matrix(
            matrix_draft, settings.matrix, list(names.values()), overlap_matrix(block, overlaps)
        )
    if levels_draft:
        write_labels(
            levels_draft, settings.levels, levels, block.grid, len(block.scenes), {}, True, writing
        )
    pairs = [
        Pair(
            names[overlap.first],
            names[overlap.second],
            overlap.pixels * block.grid.pixel_area,
            overlap.pixels,
            overlap.pixels / footprints[overlap.first].area,
            overlap.pixels / footprints[overlap.second].area,
        )
        for overlap in overlaps
    ]
    job.info(f"{len(pairs)} pairs overlap, up to {max(levels.counts())} scenes deep.")
    job.advance()
    return Survey(block.grid.crs, layers.regions(footprints.items(), block), pairs)


def _levels(task: tuple[list[Scene], Window]) -> tuple[Window, np.ndarray]:
    return task[1], overlap_levels(*task)


def _write_matrix(draft: Path, shown_as: str, names: list[str], matrix: np.ndarray) -> None:
    names = [spreadsheet_safe(name) for name in names]
    rows = ([name, *row.astype(int)] for name, row in zip(names, matrix))
    table = io.StringIO()
    csv.writer(table).writerows(chain([["scene", *names]], rows))
    write_text(draft, shown_as, table.getvalue())
