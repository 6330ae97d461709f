"""The stages that decide a mosaic. Each takes the results of earlier ones, and writes no output."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..balance.solve import balance
from ..blend.render import Composition
from ..controls.areas import clip_window
from ..controls.cloud_cover import Clouds, out_of_blend, out_of_regions
from ..controls.merit.shortfall import find_merit
from ..controls.preference import OUTRANKED, Prefer, ranked
from ..controls.steering import steer_seams, usable_pixels
from ..files.input import Input
from ..overlap.equaliser import Equaliser, equalise
from ..overlap.outlines import borders, polygons, trace_edges
from ..overlap.samples import Samples, sample_overlaps
from ..quality.mismatch import Seam, measure_seams, with_crossings
from ..register.registration import Registration, registered
from ..runtime import shapely2 as shapely
from ..runtime.heap import return_freed_memory
from ..runtime.job import Job
from ..scenes.block import Block, open_block
from ..seams.clear_wins import with_clear_wins
from ..seams.given import GivenRegions
from ..seams.graphcut.method import GraphCut
from ..seams.partition import Corrections, Problem, Seams
from .settings import Settings
from .tiled_mosaic import TileStore


class Prepared(NamedTuple):
    """The scenes on one grid, and what their overlaps show of their brightness."""

    block: Block
    samples: list[Samples]
    equaliser: Equaliser
    clouds: Clouds
    #: The inputs in the user's order, and the block before masks and clipping narrowed it.
    inputs: Sequence[Input]
    scanned: Block


class Outlines(NamedTuple):
    """The partition as shapes, in the grid's pixels: each label's area, and the measured seams."""

    regions: dict[int, shapely.MultiPolygon]
    seams: list[Seam]

    def taken_regions(self) -> Iterator[tuple[int, shapely.MultiPolygon]]:
        """Hand the regions over one by one, so that their copies on the map reuse the memory."""
        return ((label, self.regions.pop(label)) for label in list(self.regions))

    def taken_seams(self) -> Iterator[Seam]:
        self.seams.reverse()
        return (self.seams.pop() for _ in range(len(self.seams)))


def register(inputs: Sequence[Input], settings: Settings, job: Job) -> Sequence[Input]:
    """The inputs, with an aligned temporary copy for each that had to move."""
    if settings.aligning.register is None:
        return inputs
    how = Registration(settings.aligning.register, settings.aligning.register_to)
    return registered(inputs, settings.reading, how, job)


def prepare(inputs: Sequence[Input], settings: Settings, job: Job) -> Prepared:
    """Scan the scenes, keep the pixels that may be used, and compare the overlaps."""
    controls, search = settings.controls, settings.choosing.find_clouds
    scanning, restricting, sampling, equalising = job.split(
        1, controls.effort + 0.1 * search, 0.2, 0.05
    )
    crop = partial(clip_window, controls.clip) if controls.clip else None
    scanned = open_block(inputs, settings.reading, scanning, crop)
    block, clouds = usable_pixels(scanned, controls, search, restricting)
    samples = sample_overlaps(block, sampling)
    return Prepared(block, samples, equalise(block, samples, equalising), clouds, inputs, scanned)


def find_seams(prepared: Prepared, settings: Settings, store: TileStore | None, job: Job) -> Seams:
    """Decide which scene owns each pixel. `store` keeps that for a run that is interrupted."""
    method = GivenRegions(settings.along) if settings.along else settings.seams
    steering, choosing, finding = job.split(settings.steering.effort, 0.3, method.effort)
    block, obstacles = steer_seams(prepared.block, settings.steering, steering)
    if store and (saved := store.saved_partition(block, finding)):
        job.info("Resuming with the seams that the interrupted run found.")
        return Seams(saved)
    problem = Problem(block, prepared.equaliser, obstacles)
    handicaps = dict.fromkeys(block.scenes, "no region comes from it")
    if not settings.along:
        problem, handicaps = _choose_pixels(problem, prepared, settings, choosing)
    found = replace(method.find(problem, finding), handicaps=handicaps)
    # Seams that come with more than a partition are found again, and come out the same.
    if store and not (found.mend or found.records):
        store.save_partition(found.partition)
    return found


def _choose_pixels(
    problem: Problem, prepared: Prepared, settings: Settings, job: Job
) -> tuple[Problem, dict[int, str]]:
    """Apply the clouds and the preference. Also says, in words, what counts against a scene."""
    prefer, handicaps = settings.choosing.prefer, {}
    clearing, ranking, weighing, narrowing = job.split(1, 1, 2, 1)
    block = clear = out_of_regions(problem.block, prepared.clouds, clearing)
    if prefer in OUTRANKED:
        block = ranked(clear, prefer, prepared.inputs, ranking)
        lost = (
            k for k, s in block.scenes.items() if s.footprint.area < clear.scenes[k].footprint.area
        )
        handicaps = dict.fromkeys(lost, OUTRANKED[prefer])
    problem = replace(problem, block=block)
    if prefer == Prefer.NO_PREFERENCE:
        return problem, handicaps
    merit = find_merit(block, prepared.equaliser.gains, weighing)
    handicaps = {k: shortfall.reason for k, shortfall in merit.shortfalls.items()} | handicaps
    if isinstance(settings.seams, GraphCut):
        return replace(problem, merit=merit), handicaps
    return with_clear_wins(problem, merit, narrowing), handicaps


def trace(
    prepared: Prepared, found: Seams, settings: Settings, regions: bool, seams: bool, job: Job
) -> Outlines:
    """Outline the regions and measure the seams, as far as each is asked for."""
    block, equaliser, avoid = prepared.block, prepared.equaliser, settings.steering.avoid
    outlines = Outlines({}, [])
    if not (regions or seams or avoid):
        return outlines
    return_freed_memory()
    tracing, outlining, measuring = job.split(1, regions, 3 * bool(seams or avoid))
    edges = trace_edges(found.partition, tracing)
    if regions:
        outlines.regions.update(polygons(found.partition, edges, outlining))
    if seams or avoid:
        measured = measure_seams(list(borders(edges)), block, equaliser, measuring)
        outlines.seams.extend(
            with_crossings(measured, avoid, block.grid, job) if avoid else measured
        )
    return outlines


def colour(prepared: Prepared, found: Seams, settings: Settings, job: Job) -> Corrections:
    """Work out the correction that makes each scene agree with its neighbours."""
    return_freed_memory()
    return balance(prepared.block, prepared.samples, found.partition, settings.colour, job)


def compose(
    prepared: Prepared, found: Seams, corrections: Corrections, settings: Settings, job: Job
) -> Composition:
    """Put all decisions together, so that any part of the mosaic can be painted."""
    clearing, mending = job.split(1, 3)
    block = out_of_blend(prepared.block, prepared.clouds, found.partition, clearing)
    layout = settings.delivery.layout(block, settings.tile_size, job)
    if found.mend:
        block, corrections = found.mend(block, corrections, mending)
    return Composition(block, found.partition, corrections, settings.blend, layout)
