"""Bielski and Soille, "Order Independent Image Compositing": seams along shared edges.

Pixels with one scene are the first markers. The overlap levels are then flooded from 2 upward, one
anchor frame at a time, and what each scene wins is added to its domain on disk.
"""

from __future__ import annotations

import tempfile
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ... import options
from ...grid.tilemap import TileMap
from ...grid.window import Window
from ...overlap.matrix import find_overlaps
from ...runtime.job import Job
from ...scenes.block import Block
from ..detours import go_round_obstacles
from ..partition import Problem, Seams
from .anchor import Composite, Overlap, Survey, composite, survey
from .domains import VALUE, RunFile, painted

#: Overlaps without a marker are named in the log up to this many, the largest first.
NAMED = 10


@dataclass(frozen=True)
class Morphological:
    radius: int = options.number(
        "Gradient radius (pixels)",
        "The gradient is the range of values within this distance of a pixel. Raise it for "
        "blurred scenes, or if their edges lie a few pixels apart.",
        1,
        (1, 16),
        keyword="gradient_radius",
    )
    as_published: bool = options.flag(
        "Flood as published",
        "The surface is the gradient alone, also where the scenes disagree, and every pixel is "
        "flooded. The seams are longer and cut more buildings. It is slow without numba.",
        advanced=True,
    )

    effort = 3.0

    def find(self, problem: Problem, job: Job) -> Seams:
        compositing, clearing = job.split(10, bool(problem.obstacles))
        partition = self.partition(problem, list(problem.block.scenes), compositing)
        # An obstacle that spans several overlaps can be entered from two sides.
        go_round_obstacles(partition, problem, clearing)
        return Seams(partition)

    def partition(self, problem: Problem, anchors: Sequence[int], job: Job) -> TileMap:
        """The result is the same for any order of `anchors`."""
        block, folder = problem.block, Path(tempfile.mkdtemp(dir=job.scratch))
        pairing, surveying, flooding, gathering = job.split(0.3, 3, 6, 0.5)
        matrix = {label: {label} for label in block.scenes}
        for pair in find_overlaps(block, pairing):
            matrix[pair.first].add(pair.second)
            matrix[pair.second].add(pair.first)
        turn = {label: k for k, label in enumerate(anchors)}

        def survey_of(anchor: int) -> Survey:
            row = {label: block.scenes[label] for label in sorted(matrix[anchor])}
            earlier = frozenset(label for label in row if turn[label] < turn[anchor])
            equaliser = problem.equaliser.only(row)
            obstacles = problem.obstacles.near(row[anchor].frame)
            return Survey(
                anchor, row, earlier, equaliser, obstacles, self.radius, self.as_published, folder
            )

        surfaces = {}
        levels: dict[int, dict[int, list[Overlap]]] = defaultdict(lambda: defaultdict(list))
        surveys = surveying.map(survey, map(survey_of, anchors), len(anchors), portable=True)
        for anchor, (surfaces[anchor], overlaps) in zip(anchors, surveys):
            for overlap in overlaps:
                levels[len(overlap.labels)][anchor].append(overlap)

        domains = {label: RunFile(folder / f"domain{label}") for label in block.scenes}
        unreached: Counter[tuple[int, ...]] = Counter()
        shares = [
            sum(o.runs.count - o.first for a in levels[h].values() for o in a)
            for h in sorted(levels)
        ]
        for level, stage in zip(sorted(levels), flooding.split(*shares)):
            tasks = []
            for anchor, overlaps in levels[level].items():
                scenes = {k: block.scenes[k] for overlap in overlaps for k in overlap.labels}
                markers = {label: domains[label] for label in scenes}
                tasks.append(
                    Composite(
                        overlaps, surfaces[anchor], scenes, markers, job.memory, self.as_published
                    )
                )
            for runs, missed in stage.map(composite, tasks, portable=True):
                unreached.update(missed)
                for label in np.unique(runs[:, VALUE]).tolist():
                    domains[label] = domains[label].plus(runs[runs[:, VALUE] == label])
        _report(block, unreached, [k for k, domain in domains.items() if not domain.count], job)

        tiles = [(t, [domains[k] for k in block.near(t)]) for t in block.tiles()]
        return TileMap.from_parts(gathering.map(_gather, tiles))


def _gather(task: tuple[Window, list[RunFile]]) -> tuple[Window, np.ndarray]:
    tile, domains = task
    return tile, painted((domain.read() for domain in domains), tile)


def _report(
    block: Block, unreached: Counter[tuple[int, ...]], unused: Sequence[int], job: Job
) -> None:
    def names(labels: Sequence[int]) -> str:
        return ", ".join(block.scenes[label].name for label in labels)

    for labels, pixels in unreached.most_common(NAMED):
        job.info(f"No marker reaches {pixels} pixels of {names(labels)}: Voronoi decides those.")
    if len(unreached) > NAMED:
        job.info(f"The same goes for parts of {len(unreached) - NAMED} smaller overlaps.")
    if unused:
        job.info(f"Scenes that lie within others have no marker, and no region: {names(unused)}.")
