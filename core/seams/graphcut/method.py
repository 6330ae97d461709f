"""The graph cut's search for the seams where scenes differ least, from coarse cells to pixels.

At the coarsest level each scene in turn may take any cell where it has data. At each finer level
the seams and their junctions move within a corridor, one patch at a time.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...controls import displaced
from ...grid.grid import enclosing
from ...grid.resample import repeat
from ...grid.tilemap import TileMap, labels_in
from ...grid.window import Window
from ...runtime import shapely2 as shapely
from ...runtime.job import Job
from ..partition import Problem, Scenes, Seams, seam_mask, settle
from ..voronoi import voronoi
from .cost import Pricing
from .patch import CORRIDOR, RIM, Patch, improve
from .price_lists import PriceLists

#: Objects are priced from the level whose cells are at most this many of their own across.
OBJECT_LEVEL = 2
SWEEPS = 2
#: Patches are squares of cells that reach into their neighbours, so no seam is pinned at a border.
PATCH, PATCH_MARGIN = 512, 32
#: How far from a crossed AVOID polygon a way round is sought, in cells of each level.
ESCAPE = 96

#: Windows of cells that lie apart, each with its `Patch.taker`.
Round = list[tuple[Window, "int | None"]]


@dataclass(frozen=True)
class GraphCut:
    effort = 3.0

    def find(self, problem: Problem, job: Job) -> Seams:
        factors = [2**k for k in reversed(range(problem.block.coarsest.bit_length()))]
        # Half resolution would cost as much to read as full resolution, and add nothing to it.
        finer = [factor for factor in factors[1:] if factor != 2]
        searching, *refining = job.split(3, *(4 / np.sqrt(f) for f in finer))
        search = _coarse_search(problem, searching)
        for factor, stage in zip(finer, refining):
            carrying, finding, moving, escaping = stage.split(
                1, 1, 5, bool(problem.obstacles.avoid)
            )
            search = Search(search.problem, factor, search.carried_to(factor, carrying))
            search = search.knowing_objects(finding)
            search.sweep_patches(moving)
            search.sweep_crossings(escaping)
        return Seams(search.labels)


def coarse_partition(problem: Problem, job: Job) -> TileMap:
    """The labels at the block's coarsest level, before any refining."""
    return _coarse_search(problem, job).labels


def _coarse_search(problem: Problem, job: Job) -> Search:
    block = problem.block
    starting, finding, sweeping = job.split(0.1, 0.5, SWEEPS)
    search = Search(problem, block.coarsest, voronoi(block, starting, block.coarsest))
    search = search.knowing_objects(finding)
    search.sweep_scenes(sweeping)
    return search


@dataclass(frozen=True)
class Search:
    """The search at one level. `labels` says which scene owns each cell so far."""

    problem: Problem
    factor: int
    labels: TileMap
    #: If given, only the cells in this shape may change.
    zone: shapely.Geometry | None = None

    def knowing_objects(self, job: Job) -> Search:
        """With a price on displaced objects, from the first level that is fine enough to use it."""
        problem, block = self.problem, self.problem.block
        wanted = (
            problem.merit and not problem.obstacles.displaced and displaced.shows_buildings(block)
        )
        if not wanted or self.factor > OBJECT_LEVEL * (cell := displaced.cell_factor(block)):
            return self
        windows = block.tiles(cell, displaced.TILE_CELLS)
        if self.factor < block.coarsest:
            # From here on the seams stay in their corridors, so the rest need not be searched.
            windows = [self._near_seams(window, cell) for window in windows]
        found = displaced.find_displaced(
            block, problem.equaliser, [w for w in windows if w.area], job
        )
        return replace(
            self, problem=replace(problem, obstacles=replace(problem.obstacles, displaced=found))
        )

    def _near_seams(self, tile: Window, cell: int) -> Window:
        """The part of a tile of cells that is near this level's seams."""
        around = tile.finer(cell).coarser(self.factor).grown(CORRIDOR)
        seams = around.around(seam_mask(self.labels.read(around)))
        return seams.grown(CORRIDOR // 2 * bool(seams.area)).finer(self.factor).coarser(cell) & tile

    def sweep_scenes(self, job: Job) -> None:
        """Let each scene take any cells that it covers. Scenes that lie apart share a round."""
        frames = {
            k: scene.frame.coarser(self.factor) for k, scene in self.problem.block.scenes.items()
        }
        rounds: list[Round] = []
        round_of: dict[int, int] = {}
        for label, frame in frames.items():
            busy = {round_of.get(k) for k in self.problem.block.near(frame.grown(RIM), self.factor)}
            round_of[label] = min(set(range(len(rounds) + 1)) - busy)
            if round_of[label] == len(rounds):
                rounds.append([])
            rounds[round_of[label]].append((frame, label))
        if self.zone is not None:
            # Only a small part of each scene's list would be read.
            self._improve(rounds * SWEEPS, self._pricing(True), job)
            return
        listing, sweeping = job.split(1, 3 * SWEEPS)
        self._improve(rounds * SWEEPS, PriceLists.of(self._pricing(True), RIM, listing), sweeping)

    def sweep_patches(self, job: Job) -> None:
        """Move seams within the corridor, in four rounds so that touching patches take turns."""
        rounds: list[Round] = [[], [], [], []]
        for row, col in self.labels.tile_keys(PATCH):
            window = Window.tile(row, col, PATCH).grown(PATCH_MARGIN)
            if len(self.labels.values_near(window)) > 1:
                rounds[row % 2 * 2 + col % 2].append((window, None))
        self._improve(rounds, self._pricing(False), job)

    def sweep_crossings(self, job: Job) -> None:
        """Search without a corridor around seams that still cross an AVOID polygon.

        The way round may be a gap that was too narrow to see at the coarser levels.
        """
        avoid = self.problem.obstacles.avoid
        rounds: dict[tuple[int, int, int], Round] = {}
        for row, col in avoid.levels[self.factor].tile_keys(ESCAPE) if avoid else ():
            tile = Window.tile(row, col, ESCAPE)
            if avoid and (avoid.mask(tile, self.factor) & seam_mask(self.labels.read(tile))).any():
                window = tile.grown(ESCAPE - RIM)
                for turn, label in enumerate(labels_in(self.labels.read(window))):
                    rounds.setdefault((row % 3, col % 3, turn), []).append((window, label))
        self._improve([rounds[key] for key in sorted(rounds)], self._pricing(True), job)

    def carried_to(self, factor: int, job: Job) -> TileMap:
        """These labels at a finer level."""
        ratio, tiles, finer = self.factor // factor, self.problem.block.tiles(factor), TileMap()

        # A generator, so that only the tiles in progress have their coarse labels in memory.
        def tasks() -> Iterator[tuple[np.ndarray, int, Scenes, Window, int]]:
            for tile in tiles:
                scenes = self.problem.block.near(tile, factor)
                owners = self.labels.read(tile.coarser(ratio))
                owner = int(owners[0, 0])
                # Most tiles lie wholly in one region, and are not worth a unit of work.
                if (owners == owner).all() and _covers(scenes, owner, tile, factor):
                    finer.update(TileMap.filled(tile, owner))
                else:
                    yield owners, ratio, scenes, tile, factor

        for carried in list(job.map(_carry, tasks(), len(tiles), portable=True)):
            finer.update(carried)
        return finer

    def _pricing(self, leaning: bool) -> Pricing:
        problem = self.problem
        return Pricing(problem.block.scenes, problem.equaliser, problem.merit, self.factor, leaning)

    def _improve(self, rounds: Sequence[Round], pricing: Pricing | PriceLists, job: Job) -> None:
        """Windows of one round lie apart, so the order in which they finish cannot matter."""
        if self.zone is not None:
            rounds = [list(self._in_zone(windows, self.zone)) for windows in rounds]
        for windows, stage in zip(rounds, job.split(*map(len, rounds))):
            patches = (self._patch(window, taker, pricing) for window, taker in windows)
            changes = stage.map(improve, patches, len(windows), portable=True)
            for window, runs in filter(None, changes):
                self.labels.write(window, runs.values.repeat(runs.lengths).reshape(window.shape))

    @staticmethod
    def _in_zone(windows: Round, zone: shapely.Geometry) -> Iterator[tuple[Window, int | None]]:
        for window, taker in windows:
            if zone.intersects(window.box) and (part := zone & window.box).area:
                yield enclosing(shapely.get_coordinates(part)) & window, taker

    def _patch(self, window: Window, taker: int | None, pricing: Pricing | PriceLists) -> Patch:
        seen, factor = window.grown(RIM), self.factor
        pricing = pricing.only(self.problem.block.near(seen, factor))
        obstacles = self.problem.obstacles.near(seen, factor)
        return Patch(pricing, obstacles, self.labels.near(seen), window, factor, taker, self.zone)


def _carry(task: tuple[np.ndarray, int, Scenes, Window, int]) -> TileMap:
    labels, ratio, scenes, window, factor = task
    settled = labels.all() and all(_covers(scenes, k, window, factor) for k in labels_in(labels))
    labels = repeat(labels, window.coarser(ratio), ratio, window)
    labels = labels if settled else settle(labels, scenes, window, factor)
    return TileMap.from_parts([(window, labels)])


def _covers(scenes: Scenes, label: int, tile: Window, factor: int) -> bool:
    return label in scenes and bool(scenes[label].footprint.levels[factor].uniform(tile))
