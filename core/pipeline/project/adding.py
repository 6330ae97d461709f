"""Adding scenes to a project, and removing them.

Only the new scenes are scanned. They are compared with their neighbours as the first run would have
done, in a small block of their own, and are balanced to the neighbours as the mosaic shows those.
"""

from __future__ import annotations

import os
import tempfile
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_
from pathlib import Path

import numpy as np

from ...balance.solve import Colour, balance
from ...controls.areas import clip_window, rasterise
from ...controls.clouds.finding import find_clouds
from ...controls.masks import Masks, _scenes_of, prefer_clear, read_masks
from ...controls.restrict import restrict
from ...errors import SeamweaveError
from ...files.input import Alias, Excerpt, Input
from ...files.source import Source
from ...grid.footprint import FULL, Footprint
from ...grid.tilemap import TileMap
from ...grid.window import Window
from ...overlap.equaliser import equalise
from ...overlap.outlines import outline_of
from ...overlap.samples import sample_overlaps
from ...register.registration import Registration, registered
from ...runtime import shapely2 as shapely
from ...runtime.job import Job, Silent
from ...scenes.block import Block, scanned
from ...scenes.common_bands import as_part_of, in_one_band_order
from ...scenes.excerpts import narrowed
from ...scenes.limits import check_scene_count, check_sizes
from ...scenes.placement import Placement
from ...scenes.preparing import read_headers, with_collars
from ...scenes.scan import with_clear_pixels
from ...scenes.scene import Scene
from ...scenes.values.units import in_units_of
from .. import capacity
from ..settings import Settings
from .edits import Edited, zone_around
from .paths import stamps_of
from .reopening import Reopener, box_of, cropped, with_path
from .repainting import padded
from .state import Enlarged, Entry, Record, State

#: A scene is registered to the mosaic within this share of its side around it.
SEARCHED = 0.25


def label_of(state: State, path: str) -> int:
    """The label of the scene with this path, or 0."""
    wanted = os.path.realpath(path)
    return next((k for k, one in state.scenes.items() if os.path.realpath(one.path) == wanted), 0)


def removed(
    state: State, labels: Collection[int], reopener: Reopener, settings: Settings, job: Job
) -> Edited:
    """The state without some scenes. Their ground is given to others by a search in the zone."""
    project, shapes, pinned = reopener.project, [], state.pinned.copy()
    gone = [_covered(project.record(state, label).scanned) for label in labels]
    for label in labels:
        owned, frame = TileMap(np.uint8), state.scenes[label].frame
        for window in state.partition.near(frame).windows():
            if label in state.partition.values_near(window):
                owned.write(window, state.partition.read(window) == label)
        shapes += [_covered(Footprint.build(_as_cover(owned), 8))] if owned else []
        for window in pinned.near(frame).windows():
            pinned.write(window, np.where((pins := pinned.read(window)) == label, 0, pins))
    state = replace(
        state, scenes={k: one for k, one in state.scenes.items() if k not in labels}, pinned=pinned
    )
    state = _narrowed_again(state, shapely.union_all(gone), (), reopener, settings, job)
    return state, zone_around(shapes, state)


def added(
    state: State,
    inputs: Sequence[Input],
    masks: Sequence[Input],
    first_label: int,
    reopener: Reopener,
    settings: Settings,
    job: Job,
) -> Edited:
    """The state with more scenes. They own no ground until the zone has been searched."""
    project, aligning = reopener.project, settings.aligning.register
    stage = job.stages(
        registering=8 * (aligning is not None), scanning=4, masking=1, narrowing=1, comparing=4
    )
    check_scene_count(len(state.scenes) + len(inputs))
    if aligning is not None:
        mosaic = _mosaic_around(state, inputs, reopener, settings, stage["registering"])
        how = Registration(aligning, mosaic)
        inputs = registered(inputs, settings.reading, how, stage["registering"])
    by_path = {str(given.origin or given.path): given for given in inputs}
    state, scenes = _scanned(state, by_path, reopener, settings, stage["scanning"])
    new = dict(enumerate(scenes, first_label))
    alone = replace(state.listing, scenes=dict(enumerate(scenes, 1)), inputs=by_path)
    ranked = read_masks(alone, _masks_for(alone, masks, settings), stage["masking"])
    position = max((entry.position for entry in state.scenes.values()), default=0) + 1
    entries, records, ones = dict(state.scenes), {}, np.ones(len(state.bands), "f")
    for (label, own), (number, scene) in zip(new.items(), ranked.scenes.items()):
        given, placement = by_path[scene.path], scene.placement
        stamps = stamps_of(given.origin or given.path)
        order = position + list(by_path).index(scene.path)
        entries[label] = Entry(scene.path, scene.frame, stamps, order, "")
        if given.copy:
            given, placement = replace(given, path=""), with_path(placement, "")
        records[label] = Record(
            given=given,
            placement=placement,
            scanned=own.footprint,
            usable=own.footprint,
            reduced_from=own.footprint.levels[1],
            ranks=scene.masked,
            masked=scene.masked,
            clouds=None,
            has_gaps=scene.has_gaps,
            has_mask=number in ranked.with_masks,
            gain=ones,
            offset=0 * ones,
            correction=None,
        )
        reopener.scanned[label] = scene
    state = project.with_records(replace(state, scenes=entries), records)
    area = shapely.union_all([_covered(scene.footprint) for scene in scenes])
    state = _narrowed_again(state, area, new, reopener, settings, stage["narrowing"])
    state = _compared(state, new, area, reopener, settings, stage["comparing"])
    return state, zone_around([area], state, 64)


def _scanned(
    state: State, inputs: dict[str, Input], reopener: Reopener, settings: Settings, job: Job
) -> tuple[State, list[Scene]]:
    """The scenes on the project's grid, and the state with a frame that holds them."""
    reading, bands, frame = settings.reading, state.bands, state.grid.frame
    describing, flooding, scanning, checking = job.split(1, 2, 30, 1)
    sources = [
        _fitted(source, state, job)
        for source in read_headers(list(inputs.values()), reading, describing)
    ]
    folder = Path(tempfile.mkdtemp(dir=job.scratch))
    sources = with_collars(sources, inputs, reading, folder, flooding)
    frames = [Placement.of(s, state.grid, bands, reading.resampling).frame for s in sources]
    wanted = frame if reading.extent else reduce(or_, frames, frame)
    if settings.controls.clip:
        wanted = frame | wanted & clip_window(
            settings.controls.clip, Enlarged.of(state.grid, wanted)
        )
    state = state.with_frame(padded(frame, wanted, state.layout))
    placements = [Placement.of(s, state.grid, bands, reading.resampling) for s in sources]
    for placement in placements:
        if not (placement.frame & state.grid.frame).area:
            raise SeamweaveError(
                f"{placement.source.origin} lies outside the extent or the clip polygons that the "
                "mosaic was made with. Make a new mosaic with a larger area."
            )
    check_sizes(state.layout.grid, placements, reading)
    placements = [narrowed(placement, reading.resampling) for placement in placements]
    # In another type than the scenes', all values are checked afterwards.
    nodata = state.layout.nodata if state.layout.bands.dtype == bands.dtype else None
    found = scanned(placements, nodata, scanning, state.coarsest)
    if empty := [source.origin for source, scene in zip(sources, found) if not scene]:
        raise SeamweaveError(f"{empty[0]} has no data in the mosaic's area. Leave it out.")
    scenes = sorted(filter(None, found), key=lambda scene: (scene.frame, scene.name, scene.path))
    _check_values(state, scenes, settings, checking)
    if state.grid.frame != frame:
        height, width = state.grid.frame.shape
        job.info(f"The mosaic grows to {width} x {height} pixels.")
    return state, scenes


def _fitted(source: Source, state: State, job: Job) -> Source:
    """A new scene with its bands in the mosaic's order. The mosaic's type cannot change."""
    bands, fault = state.bands, ""
    if source.unplaced:
        raise SeamweaveError(source.unplaced)
    if len(source.bands) >= len(bands):
        numbers = tuple(range(1, len(bands) + 1))
        like = replace(source, bands=bands, band_numbers=numbers, nodata=(None,) * len(bands))
        # The commonest order wins, so the mosaic's is given twice.
        first, _, ordered = in_one_band_order([like, like, source], job)
        source = ordered if len(first.bands) == len(bands) else source
    own = source.bands
    is_expanded = bool(own.palette) and not bands.palette and len(bands) == 3
    is_real = bands.dtype.kind == "f" and set(bands.scaling) == {(1, 0)}
    if bool(source.grid.crs) != bool(state.grid.crs):
        fault = "only one of them has a CRS"
    elif is_expanded:
        pass
    elif len(own) != len(bands):
        fault = f"it has {len(own)} bands, and the mosaic has {len(bands)}"
    elif not np.can_cast(own.dtype, bands.dtype):
        fault = f"its type is {own.dtype}, and that of the mosaic's scenes is {bands.dtype}"
    elif in_units_of(own, bands).scaling != bands.scaling and not is_real:
        fault = "its scale, offset or unit is another"
    elif any(a[:3] != b[:3] for a, b in zip(own.palette or (), bands.palette or ())):
        fault = "its palette is another"
    if fault:
        raise SeamweaveError(
            f"{source.origin} does not fit the mosaic: {fault}. Convert it, or make a new mosaic "
            "of all the scenes."
        )
    return as_part_of(source, bands)


def _check_values(state: State, scenes: Sequence[Scene], settings: Settings, job: Job) -> None:
    """Refuse values that the mosaic's format, which is settled, cannot hold."""
    layout, checked = state.layout, settings.delivery.may_change_values or bool(state.layout.bits)
    doubtful = [
        scene
        for scene in scenes
        if checked or scene.uses_nodata or (scene.has_gaps and layout.nodata is None)
    ]
    block = replace(state.listing, scenes=dict(enumerate(doubtful, 1)))
    for path, spread in capacity.scanned(block, layout, job).items():
        capacity.check_range(spread, path, state.bands, layout)
        capacity.check_clashes(spread, path, state.bands, layout)
        if spread.gaps and layout.nodata is None:
            raise SeamweaveError(
                f"Some pixels of {path} lack only some of their bands, which this mosaic cannot "
                "show, as it has no no-data value. Make a new mosaic of all the scenes."
            )
        if spread.clashing:
            job.warn(
                f"{path} has the mosaic's no-data value, {layout.nodata:.10g}, as a colour. It is "
                "changed to the next value, so that it does not read as empty."
            )


def _mosaic_around(
    state: State, inputs: Sequence[Input], reopener: Reopener, settings: Settings, job: Job
) -> Input:
    """The part of the mosaic that new scenes are registered to."""
    reading, path, whole = settings.reading, str(reopener.project.mosaic), state.grid.frame
    quiet = replace(job, feedback=Silent(), end=job.start)
    sources = [_fitted(source, state, quiet) for source in read_headers(inputs, reading, quiet)]
    frames = (Placement.of(s, state.grid, state.bands, reading.resampling).frame for s in sources)
    window = reduce(or_, (f.grown(int(SEARCHED * max(f.shape))) for f in frames)) & whole
    if not (window.area and os.path.exists(path)):
        raise SeamweaveError(
            f"{sources[0].origin} must be registered to {path}, which is missing or lies "
            "elsewhere. Update the project without changes first, or make a new mosaic."
        )
    return Input(Alias(path, Excerpt(path, window.shifted(-whole.top, -whole.left))))


def _masks_for(block: Block, given: Sequence[Input], settings: Settings) -> Masks:
    """The masks that come with the update, and those of the first run that fit the new scenes."""
    masks = settings.controls.masks
    rasters = (*given, *(mask for mask in masks.rasters if _scenes_of(mask.path, block)))
    if masks.rasters and not rasters:
        # The values and bits were meant for the user's masks, and not for the products' own.
        return replace(masks, rasters=(), values=(), bits=())
    return replace(masks, rasters=rasters)


def _narrowed_again(
    state: State,
    area: shapely.Geometry,
    new: Collection[int],
    reopener: Reopener,
    settings: Settings,
    job: Job,
) -> State:
    """Masked pixels give way to clear ones, so footprints change where scenes come or go."""
    project, clip = reopener.project, settings.controls.clip
    near = {label: project.record(state, label) for label in state.near(box_of(area))}
    changing = [label for label, one in near.items() if one.ranks or (clip and label in new)]
    if not changing:
        return state
    opening, choosing, burning, clipping = job.split(1, 2, 1, 1)
    frames = shapely.union_all([state.scenes[label].frame.box for label in changing])
    part = reopener.part(state, frames, opening)
    records = {label: project.record(state, label) for label in part.scenes}
    as_ranked = {
        k: replace(scene, footprint=records[k].scanned, masked=records[k].ranks)
        for k, scene in part.scenes.items()
    }
    block = prefer_clear(replace(part, scenes=as_ranked), choosing)
    if clip:
        inside = rasterise([(shape, FULL) for shape in clip.on(state.grid)], block, burning)
        contexts = {label: inside.near(block.scenes[label].frame) for label in changing}
        block = restrict(block, _is_inside, contexts, clipping)
    changed = {k: replace(records[k], usable=block.scenes[k].footprint) for k in changing}
    return project.with_records(state, changed)


def _is_inside(inside: TileMap, window: Window) -> np.ndarray:
    return inside.read(window) > 0


def _compared(
    state: State,
    new: Collection[int],
    area: shapely.Geometry,
    reopener: Reopener,
    settings: Settings,
    job: Job,
) -> State:
    """Find the clouds that the new scenes show or reveal, and their gains and corrections."""
    project, search = reopener.project, settings.choosing.find_clouds
    opening, finding, sampling, equalising, balancing = job.split(1, 3 * search, 2, 0.5, 1)

    def neighbourhood() -> tuple[Block, list[int]]:
        # These stages count on labels that run from 1.
        part = cropped(reopener.part(state, area, opening), box_of(area))
        scenes, common = dict(enumerate(part.scenes.values(), 1)), state.listing
        return replace(common, scenes=scenes, inputs=part.inputs), list(part.scenes)

    block, labels = neighbourhood()
    records = {label: project.record(state, label) for label in labels}
    skipped = {k for k, label in enumerate(labels, 1) if records[label].has_mask}
    clouds = find_clouds(block, finding, skipped) if search else {}
    for number, found in clouds.items():
        label = labels[number - 1]
        record = records[label]
        masked = _highest(record.masked, _as_cover(found, 1))
        records[label] = replace(record, clouds=_highest(record.clouds, found), masked=masked)
        if label in new:
            reopener.scanned[label] = with_clear_pixels(reopener.scanned[label], masked)
    if clouds:
        state = project.with_records(state, {labels[k - 1]: records[labels[k - 1]] for k in clouds})
        opening = replace(finding, start=finding.end)
        block, labels = neighbourhood()
    samples = sample_overlaps(block, sampling)
    equaliser = equalise(block, samples, equalising)
    old = [k for k, label in enumerate(labels, 1) if label not in new]
    # The small block has a brightness of its own, which the neighbours' gains lead back from.
    ratios = [records[labels[k - 1]].gain / equaliser.gains[k] for k in old]
    scale = np.median(ratios, 0).astype("f") if old else np.float32(1)
    held = {k: records[labels[k - 1]].correction for k in old}
    colour = Colour(settings.colour.balance, ignore_areas=settings.colour.ignore_areas)
    corrections = balance(block, samples, None, colour, balancing, held)
    changed = {
        label: replace(
            records[label],
            gain=equaliser.gains[k] * scale,
            offset=equaliser.offsets[k] * scale,
            correction=corrections.get(k),
        )
        for k, label in enumerate(labels, 1)
        if label in new
    }
    return project.with_records(state, changed)


def _highest(first: TileMap | None, second: TileMap) -> TileMap:
    merged = first.copy() if first else TileMap(np.uint8)
    for window in second.windows():
        merged.write(window, np.maximum(merged.read(window), second.read(window)))
    return merged


def _as_cover(flags: TileMap, value: int = FULL) -> TileMap:
    parts = ((window, (flags.read(window) > 0) * np.uint8(value)) for window in flags.windows())
    return TileMap.from_parts(parts, np.uint8)


def _covered(footprint: Footprint) -> shapely.Geometry:
    """A shape that holds a footprint, to within a few pixels."""
    return shapely.transform(outline_of(_as_cover(footprint.levels[8])), lambda xy: xy * 8)
