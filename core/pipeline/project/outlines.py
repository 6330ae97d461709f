"""A project's regions, seamlines and places. Only what an update has touched is measured again."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from ...controls.clouds.layer import cloud_layer
from ...files.replacing.geopackage import copy_only_table, transaction
from ...files.vector_file import write_records
from ...overlap.outlines import borders, polygons, trace_edges
from ...quality import layers
from ...quality.mismatch import Seam, corners_along, measure_seams, steps_along, with_crossings
from ...quality.places import worst_spots
from ...runtime import shapely2 as shapely
from ...runtime.job import Job, Silent
from ...scenes.shapes import Polygons, to_map
from ..settings import MosaicRegion, Settings
from ..stages import Outlines
from .first_run import regions_layer
from .folder import LAYER_NAMES
from .reopening import Reopener
from .state import Measured, State

AVOIDED = "the areas to avoid"
#: New seams get twice their share of the shortlist of places, and at least this much of it.
LEAST_SHARE = 0.1


def measured_of(seams: Sequence[Seam]) -> Measured:
    keys = np.concatenate([np.empty(0, np.int64), *(_keys(seam.steps) for seam in seams)])
    values = np.concatenate([np.empty(0, np.float32), *(seam.disagreement for seam in seams)])
    order = keys.argsort()
    return Measured(keys[order], values[order])


def traced(state: State, job: Job) -> Outlines:
    """The regions and seams, with what is known of their disagreement."""
    tracing, outlining = job.split(1, 1)
    edges, seams = trace_edges(state.partition, tracing), []
    keys, values = (np.append(one, end) for one, end in zip(state.measured, (-1, np.nan)))
    for left, right, line in borders(edges):
        wanted = _keys(steps_along(line))
        at = state.measured.keys.searchsorted(wanted)
        known = np.where(keys[at] == wanted, values[at], np.nan).astype("f")
        seams.append(Seam(left, right, line, known))
    seams = _crossing(seams, state, replace(job, feedback=Silent()))
    return Outlines(polygons(state.partition, edges, outlining), seams)


def reviewed(
    state: State,
    outlines: Outlines,
    area: shapely.Geometry,
    count: int,
    reopener: Reopener,
    settings: Settings,
    job: Job,
) -> State:
    """Measure the seams in an area, in place, and list the `count` places that are now worst."""
    opening, measuring, composing, clouding, ranking = job.split(1, 3, 1, 1, 4)
    shapely.prepare(area)
    stretches = [
        (seam, run)
        for seam in outlines.seams
        if area.intersects(seam.line)
        for (run,) in ndimage.find_objects(
            ndimage.label(shapely.contains_xy(area, *seam.steps.astype(float).T))[0]
        )
    ]
    lines = [
        (
            seam.left,
            seam.right,
            shapely.LineString(corners_along(seam.line)[run.start : run.stop + 1].astype(float)),
        )
        for seam, run in stretches
    ]
    block = reopener.part(state, area, opening)
    fresh = measure_seams(lines, block, reopener.equaliser(state, block), measuring)
    for (seam, run), new in zip(stretches, fresh):
        seam.disagreement[run] = new.disagreement
    composition = reopener.composition(state, area, settings, composing)
    clouds = cloud_layer(reopener.clouds(state, block), block, state.partition, clouding)
    fresh = _crossing(fresh, state, job)
    moved, every = (sum(seam.line.length for seam in seams) for seams in (fresh, outlines.seams))
    share = min(max(2 * moved / max(every, 1), LEAST_SHARE), 1)
    found = worst_spots(fresh, clouds, composition, state.texture, count, ranking, share)
    spots = [spot for spot in found if shapely.intersects_xy(area, *spot.position)]
    spots += [
        spot
        for spot in state.spots
        if not shapely.intersects_xy(area, *spot.position) and set(spot.labels) <= set(state.scenes)
    ]
    spots.sort(key=lambda spot: (not spot.in_avoid, -spot.visibility, -spot.mismatch))
    return replace(state, measured=measured_of(outlines.seams), spots=spots[:count])


def write_layers(
    path: Path, state: State, outlines: Outlines, settings: Settings, job: Job
) -> None:
    block, folder = state.listing, Path(tempfile.mkdtemp(dir=job.scratch))
    kinds = MosaicRegion, layers.Seamline, layers.Place
    rows: tuple[Sequence[tuple], ...] = (
        regions_layer(outlines.regions.items(), block, settings),
        layers.seamlines(outlines.seams, block),
        layers.places(state.spots, block),
    )
    first = folder / f"{LAYER_NAMES[0]}.gpkg"
    for name, kind, records in job.each(list(zip(LAYER_NAMES, kinds, rows))):
        staged = folder / f"{name}.gpkg"
        write_records(staged, str(staged), kind, records, state.grid.crs)
        if staged != first:
            with transaction(first, str(first)) as store:
                copy_only_table(staged, store.dataset, name)
    shutil.copyfile(first, path)


def _crossing(seams: list[Seam], state: State, job: Job) -> list[Seam]:
    if not state.avoid:
        return seams
    avoid = Polygons(AVOIDED, tuple(to_map(shape, state.grid) for shape in state.avoid))
    return with_crossings(seams, avoid, state.grid, job)


def _keys(steps: np.ndarray) -> np.ndarray:
    """One number for the middle (column, row) of each pixel edge."""
    cols, rows = np.rint(steps.astype(float) * 2).astype(np.int64).T
    return (rows << 32) + cols
