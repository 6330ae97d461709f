"""The scenes that could supply a place, with a thumbnail of each, for an editor to offer."""

from __future__ import annotations

import base64
import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...controls.merit.shortfall import find_merit, lean_price
from ...errors import explaining_failures
from ...files.burn import burn
from ...files.encode import data_url
from ...grid.cells import MEANS, SHARE
from ...grid.window import Window
from ...quality.views import Overview, Stretch
from ...runtime import shapely2 as shapely
from ...runtime.job import Feedback, Job, open_job
from ...scenes.block import Block
from ...scenes.correction import Correction
from ...scenes.scene import Scene
from ...scenes.shapes import Polygons
from .folder import Project
from .reopening import Reopener, box_of, cropped, unmasked
from .state import State

#: A thumbnail shows this many times the polygon's size, so that its surroundings are seen too.
CONTEXT = 1.3
#: Sharpness is compared over at most this many pixels across.
JUDGED_SIDE = 512


class Candidate(NamedTuple):
    #: What the field "source" of a FORCE polygon takes.
    source: str
    name: str
    #: From 0 to 1: how much of the place the scene covers, and how much it shows free of cloud.
    share: float
    clear: float
    #: How much of the place the mosaic takes from it now.
    used: float
    #: A PNG file's bytes, with the project's colour correction.
    thumbnail: bytes
    #: West, south, east and north of what the thumbnail shows, in the mosaic's CRS.
    extent: tuple[float, ...]


class Channel(NamedTuple):
    """A band, counted from 1, and the values that are shown darkest and brightest."""

    band: int
    low: float
    high: float


def candidates(
    project: str | os.PathLike[str],
    place: shapely.Geometry | bytes,
    side: int = 160,
    channels: Sequence[Channel] = (),
    feedback: Feedback | None = None,
) -> list[Candidate]:
    """The scenes with data in a place, the clearest first, and of those the sharpest.

    `place` is a polygon or a point in the mosaic's CRS, or its WKB. Thumbnails are `side` pixels
    square. Around a point they show the scenes at 1:1. `channels` are their red, green and blue;
    without them, the first bands are stretched. `feedback` can cancel a large place.
    """
    place = shapely.from_wkb(place) if isinstance(place, bytes) else place
    found = Project.at(project)
    state = found.state()
    shape = Polygons("The place", (place,)).on(state.grid)[0] if place.area else None
    if shape is None or not shape.area:
        col, row = np.floor(state.grid.to_pixels(shapely.get_coordinates(place.centroid))[0])
        shape = shapely.box(col, row, col + 1, row + 1)
    if not (shape := shape & state.grid.frame.box).area:
        return []
    box = box_of(shape)
    span = max(CONTEXT * max(box.shape), side if box.area == 1 else side / 4)
    factor = 1 << int(np.log2(min(max(span / side, 1), 8 * state.coarsest)))
    middle = Window(*((box.top + box.bottom) // 2, (box.left + box.right) // 2) * 2)
    cells = middle.grown(int(span) // 2).coarser(factor)
    with explaining_failures(), open_job(feedback) as job:
        reopener = Reopener(found, job)
        part = reopener.part(state, cells.finer(factor).box, job)
        scenes, clouds = part.near(box), reopener.clouds(state, part)
        scaled = shapely.transform(shape, lambda points: points / factor)
        rows, cols = np.nonzero(burn([(scaled, 1)], cells, touched=True))
        rows, cols = ((at + start) * factor for at, start in zip((rows, cols), cells[:2]))
        rows, cols = rows + factor // 2, cols + factor // 2
        covered = {k: scene.footprint.levels[1].at(rows, cols) > 0 for k, scene in scenes.items()}
        scenes = {label: scene for label, scene in scenes.items() if covered[label].any()}
        tasks = [(s, found.record(state, k).correction, cells, factor) for k, s in scenes.items()]
        views = dict(zip(scenes, list(job.map(_view, tasks))))
        judged = middle.grown(JUDGED_SIDE // 2) & cells.finer(factor).grown(64)
        prices = _prices(reopener, state, cropped(part, judged), judged & box, job)
    if not views:
        return []
    # One stretch for all, so that the thumbnails can be compared.
    values, valid = (np.concatenate(one, -1) for one in zip(*views.values()))
    stretch = Stretch.of(Overview(factor, np.nan_to_num(values), valid), state.bands)
    down, across = ((np.arange(side) * 2 + 1) * length // (2 * side) for length in cells.shape)
    window, owners = cells.finer(factor), state.partition.at(rows, cols)
    extent = shapely.transform(window.box, state.grid.to_map).bounds
    ranked = []
    for label, scene in scenes.items():
        clear = covered[label] & (clouds[label].at(rows, cols) == 0 if label in clouds else True)
        picture = _picture(*views[label], stretch, channels)[:, down][:, :, across]
        png = base64.b64decode(data_url(picture, "png").partition(",")[2])
        share, free, used = (float(at.mean()) for at in (covered[label], clear, owners == label))
        one = Candidate(str(scene.path), scene.name, share, free, used, png, extent)
        price = prices.get(label, 0) + float(lean_price(scene, middle.grown(1), 1).mean())
        ranked.append((-round(one.clear, 2), -round(one.share, 2), price, label, one))
    return [one for *_, one in sorted(ranked)]


def _picture(
    values: np.ndarray, valid: np.ndarray, stretch: Stretch, channels: Sequence[Channel]
) -> np.ndarray:
    # The mosaic's file may end with an alpha band, which the scenes lack.
    if not channels or stretch.bands.palette or max(one.band for one in channels) > len(values):
        return stretch.picture(values, valid)
    return np.stack(
        [
            Stretch(stretch.bands, low, high).picture(values[band - 1 : band], valid)[0]
            for band, low, high in channels
        ]
    )


def _prices(
    reopener: Reopener, state: State, block: Block, window: Window, job: Job
) -> dict[int, float]:
    """The mean price that the seam search would put on each scene's pixels in a window."""
    merit = find_merit(block, reopener.equaliser(state, block).gains, job)
    prices = {label: merit.price(label, window.coarser(8), 8) for label in block.scenes}
    return {label: float(price.mean()) for label, price in prices.items() if price is not None}


def _view(task: tuple[Scene, Correction | None, Window, int]) -> tuple[np.ndarray, np.ndarray]:
    scene, correction, window, factor = task
    if factor == 1 or scene.placement.bands.categorical:
        centres, pixels = np.s_[factor // 2 :: factor], window.finer(factor)
        values = scene.pixels(pixels)[:, centres, centres]
        valid = scene.footprint.mask(pixels)[centres, centres]
    else:
        # With the doubtful pixels, since the user should see a cloud and not a hole.
        cells = unmasked(scene).cells(window, factor)
        values, valid = cells[MEANS], cells[SHARE] > 0
    return correction.apply(values, window, factor) if correction else values, valid
