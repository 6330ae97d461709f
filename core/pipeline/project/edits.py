"""The user's edits to a project's seams: forcing a scene, avoiding an area, and edited regions.

A pixel whose scene the user has chosen is *pinned*, and no later search moves it. Seams are sought
again only in a *zone* around each edit.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...controls.areas import rasterise
from ...controls.cloud_cover import out_of_regions
from ...controls.merit.shortfall import find_merit
from ...controls.preference import OUTRANKED, Prefer, ranked
from ...controls.restrict import restrict
from ...controls.steering import steer_seams
from ...errors import SeamweaveError
from ...grid.footprint import Footprint
from ...grid.tilemap import TILE, TileMap
from ...grid.window import Window
from ...runtime import shapely2 as shapely
from ...runtime.job import Job, Silent
from ...scenes.block import Block
from ...scenes.shapes import Polygons, is_on_pixel_edges, match_scenes, to_map
from ...scenes.strays import check_layer, crs_advice
from ...seams.given import GivenRegions
from ...seams.graphcut.local import recut
from ...seams.partition import Problem, seam_mask
from ..settings import Settings
from .reopening import Reopener, box_of, cropped
from .state import State

#: How far from an edit a new seam may run, in pixels.
ROOM = 160

Edited = tuple[State, shapely.Geometry]


def zone_around(shapes: list[shapely.Geometry], state: State, room: int = ROOM) -> shapely.Geometry:
    rounded = shapely.buffer(shapely.simplify(shapes, 1), room, quad_segs=4)
    return shapely.union_all(rounded) & state.grid.frame.box


def pins_of(force: Polygons, listing: Block, block: Block, job: Job) -> TileMap:
    """The label that the polygons ask for in each pixel. The smaller polygon wins."""
    asked = zip(force.on(block.grid), match_scenes(force, listing))
    shapes = sorted(asked, key=lambda shape: (-shape[0].area, shape[1]))
    wanted, pins = rasterise([shape for shape in shapes if shape[1]], block, job), TileMap()
    for window in wanted.windows():
        labels = wanted.read(window)
        for label in wanted.values_near(window):
            scene = block.scenes.get(label)
            labels[(labels == label) & ~(scene.footprint.mask(window) if scene else np.False_)] = 0
        pins.write(window, labels)
    return pins


def forced(state: State, force: Polygons, reopener: Reopener, job: Job) -> Edited:
    """Pin the polygons. Returns the zone in which seams must then be sought."""
    labels, shapes = match_scenes(force, state.listing), force.on(state.grid)
    check_layer(force, state.listing, job)
    opening, burning = job.split(1, 1)
    block = reopener.part(state, zone_around(shapes, state, 1), opening)
    pins, useful = pins_of(force, state.listing, block, burning), []
    for k, (shape, label) in enumerate(zip(shapes, labels)):
        if label in pins.values_near(box_of(shape)):
            useful.append(shape & state.scenes[label].frame.box)
        elif shape.area:
            job.warn(f"{force.called([k])}: its scene has no clear data there, so is not forced.")
    for label, count in pins.counts().items():
        asked = shapely.union_all([s for s, named in zip(shapes, labels) if named == label])
        others = [s for s, named in zip(shapes, labels) if named != label]
        asked -= shapely.union_all(others) if others else shapely.Polygon()
        if (lacking := asked.area - count) > asked.length / 2:
            job.warn(
                f"{force.name}: {state.scenes[label].name} has no clear data in about "
                f"{lacking:,.0f} pixels of its polygons, so it is not forced there."
            )
    return replace(state, pinned=_overlaid(state.pinned, pins)), zone_around(useful, state)


def avoiding(state: State, avoid: Polygons, job: Job) -> Edited:
    """Add the polygons. Only those that a seam crosses need a search."""
    check_layer(avoid, state.listing, job)
    shapes = [shape for shape in avoid.on(state.grid) if shape.area]
    crossed = [shape for shape in job.each(shapes) if _is_crossed(shape, state)]
    if shapes and not crossed:
        job.info(f"No seam crosses {avoid.name}. Later changes will keep off it too.")
    return replace(state, avoid=(*state.avoid, *shapes)), zone_around(crossed, state)


def _is_crossed(shape: shapely.Geometry, state: State) -> bool:
    box = box_of(shape).grown(2) & state.grid.frame
    for window in (Window.tile(*key, TILE).grown(1) & box for key in box.tiles(TILE)):
        if len(state.partition.values_near(window)) > 1:
            rows, cols = np.nonzero(seam_mask(state.partition.read(window)))
            cols, rows = cols + window.left, rows + window.top
            if shapely.intersects(shape, shapely.box(cols, rows, cols + 1, rows + 1)).any():
                return True
    return False


def redrawn(
    state: State,
    regions: Polygons,
    present: dict[int, shapely.MultiPolygon],
    reopener: Reopener,
    job: Job,
) -> State:
    """Take over regions that the user has edited, and pin the pixels that changed hands."""
    if not regions.shapes:
        raise SeamweaveError(f"{regions.name} has no polygons. Edit the project's own regions.")
    labels, shapes = match_scenes(regions, state.listing), regions.on(state.grid)
    whole = [shapely.transform(s, np.rint) if is_on_pixel_edges(s) else s for s in shapes]
    frames = {label: entry.frame.box for label, entry in state.scenes.items()}
    if not any(label and shape.intersects(frames[label]) for shape, label in zip(whole, labels)):
        raise SeamweaveError(
            f"No polygon of {regions.name} lies on its scene. Was it made for this mosaic? "
            + crs_advice(regions, state.grid)
        )
    changes = []
    for label in sorted({*labels, *present} - {0}):
        drawn = shapely.union_all([shape for shape, own in zip(whole, labels) if own == label])
        was = present.get(label, shapely.Polygon())
        if not shapely.equals_exact(
            shapely.normalize(shapely.union_all([was])), shapely.normalize(drawn)
        ):
            changes += [part for part in shapely.get_parts(drawn ^ was) if part.area > 0.01]
    area = zone_around(shapely.envelope(changes).tolist(), state, 2) if changes else None
    if not area:
        return state
    opening, burning = job.split(1, 3)
    block = reopener.part(state, area, opening, TILE)
    # Polygons of scenes that lie elsewhere are left out, like those of an empty input.
    far = tuple(entry.path for k, entry in state.scenes.items() if k not in block.scenes)
    block = replace(block, left_out=state.left_out + far)
    tiles = shapely.union_all([tile.box for tile in block.tiles()])
    near = [k for k, shape in enumerate(shapes) if shape.intersects(tiles)]
    local = replace(
        regions,
        shapes=tuple(regions.shapes[k] for k in near),
        sources=tuple(regions.sources[k] for k in near),
        numbers=tuple(regions.numbers[k] for k in near) if regions.numbers else (),
    )
    problem = Problem(block, reopener.equaliser(state, block))
    drawn_map = GivenRegions(local).find(problem, burning).partition
    partition, pinned = state.partition.copy(), state.pinned.copy()
    for window in block.tiles():
        old, new = partition.read(window), drawn_map.read(window)
        if (moved := old != new).any():
            partition.write(window, new)
            pinned.write(window, np.where(moved, new, pinned.read(window)))
    return replace(state, partition=partition, pinned=pinned)


def cut_again(
    state: State, zone: shapely.Geometry, reopener: Reopener, settings: Settings, job: Job
) -> State:
    """Seek the seams in a zone, under the first run's controls and all edits so far."""
    opening, steering, pinning, clearing, ranking, weighing, cutting = job.split(
        1, 1, 1, 1, 1, 4, 12
    )
    part = reopener.part(state, zone, opening)
    if not part.scenes:
        return replace(state, partition=_without_zone(state, zone))
    window, equaliser = box_of(zone).grown(ROOM // 2), reopener.equaliser(state, part)
    near = [to_map(shape, state.grid) for shape in state.avoid if shape.intersects(window.box)]
    controls = replace(settings.steering, avoid=Polygons("", tuple(near)) if near else None)
    # All that this could say of the polygons was said when they were added.
    _, obstacles = steer_seams(part, controls, replace(steering, feedback=Silent()))
    block = out_of_regions(_pinned(part, state, pinning), reopener.clouds(state, part), clearing)
    prefer, merit = settings.choosing.prefer, None
    if prefer in OUTRANKED:
        order = sorted(block.scenes, key=lambda label: state.scenes[label].position)
        inputs = [block.inputs[block.scenes[label].path] for label in order]
        block = ranked(block, prefer, inputs, ranking)
    if prefer != Prefer.NO_PREFERENCE:
        merit = find_merit(cropped(block, window), equaliser.gains, weighing)
    problem = Problem(block, equaliser, obstacles, merit)
    return replace(state, partition=recut(problem, state.partition, zone, cutting))


def _without_zone(state: State, zone: shapely.Geometry) -> TileMap:
    partition = state.partition.copy()
    for window in (Window.tile(*key, TILE) for key in box_of(zone).tiles(TILE)):
        labels = partition.read(window)
        partition.write(window, labels * np.isin(labels, list(state.scenes)))
    return partition


def _pinned(block: Block, state: State, job: Job) -> Block:
    """Take the other scenes out of each pinned pixel, if its own scene still has data there."""
    contexts = {}
    for label, scene in block.scenes.items():
        others = set(state.pinned.values_near(scene.frame)) & set(block.scenes) - {label}
        if others:
            footprints = {k: block.scenes[k].footprint for k in others}
            contexts[label] = state.pinned.near(scene.frame), footprints
    return restrict(block, _is_free, contexts, job)


def _is_free(context: tuple[TileMap, dict[int, Footprint]], window: Window) -> np.ndarray:
    pins, free = context[0].read(window), np.ones(window.shape, bool)
    for label, footprint in context[1].items() if pins.any() else ():
        free &= (pins != label) | ~footprint.mask(window)
    return free


def _overlaid(under: TileMap, over: TileMap) -> TileMap:
    merged = under.copy()
    for window in over.windows():
        top = over.read(window)
        merged.write(window, np.where(top, top, under.read(window)))
    return merged


def differences(first: TileMap | None, second: TileMap | None) -> Iterator[Window]:
    """Boxes around the pixels in which two maps differ, one for each tile."""
    if first is second:
        return
    first, second = first or TileMap(), second or TileMap()
    ours, theirs = _runs_by_tile(first), _runs_by_tile(second)
    for key in sorted({*ours, *theirs}):
        if ours.get(key) != theirs.get(key):
            tile = Window.tile(*key, TILE)
            if (box := tile.around(first.read(tile) != second.read(tile))).area:
                yield box


def _runs_by_tile(tilemap: TileMap) -> dict[tuple[int, int], bytes]:
    packed = tilemap.__getstate__()
    breaks = packed["sizes"].cumsum().tolist()
    return {
        (row, col): packed["values"][start:stop].tobytes() + packed["ends"][start:stop].tobytes()
        for (row, col), start, stop in zip(packed["keys"].tolist(), [0, *breaks], breaks)
    }
