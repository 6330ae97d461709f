"""All the tie points of a set of georeferenced scenes, or of plain photos."""

from __future__ import annotations

import functools
import re
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ... import options
from ...errors import SeamweaveError
from ...files.crs import reproject
from ...files.input import Input
from ...files.source import Source, read_header
from ...grid.grid import Grid, enclosing
from ...grid.window import Window
from ...runtime import shapely2 as shapely
from ...runtime.job import Job
from ...runtime.text import listed
from ...scenes.block import open_block
from ...scenes.placement import Placement
from ...scenes.reading import Extent, Reading
from ...scenes.scan import ALWAYS_STORED, Scan, scan
from ...scenes.scene import Scene
from ..ambiguity import REASON
from .guided import Matches, Matching
from .layer import TiePoint
from .scene_ties import Ties, coarse_matches, coarse_photo_matches, ties_in, tiles_of

#: Where QGIS draws a picture with no georeferencing: x is the column, and y is minus the row.
PHOTO_GRID = Grid((0.0, 1.0, 0.0, 0.0, 0.0, -1.0), 0, 0, "")


@dataclass(frozen=True)
class Survey:
    matching: Matching = Matching(spacing=24)
    patch: Extent | None = options.extent(
        "Patch",
        "Something that occurs once and that both scenes show, to give the coarse offset. "
        "For photos it is in pixels. If not set, a patch is chosen automatically.",
        advanced=True,
    )
    patch_scene: str = options.raster(
        "The patch's scene",
        "The scene that the patch was drawn on. For photos, the first by default.",
        "",
        parse=lambda given: given.path,
        advanced=True,
    )
    following: int = options.number(
        "Photos to try with each",
        "Each plain photo is tried with this many that follow it by name.",
        8,
        (1, 10_000),
        advanced=True,
    )


class TiePoints(NamedTuple):
    crs: str
    #: Made as they are taken.
    points: Iterator[TiePoint]


class _Pair(NamedTuple):
    first: Scene
    second: Scene
    #: Their overlap, or None for photos.
    window: Window | None
    hint: Window | None = None


def find_tie_points(
    inputs: Sequence[Input], reading: Reading, survey: Survey, job: Job
) -> TiePoints:
    opening, guiding, tracking, listing = job.split(1, 2, 4, 1)
    grid, scenes, pairs = _open(inputs, reading, survey.following, opening)
    if survey.patch:
        pairs = _with_hints(pairs, scenes, grid, survey.patch, survey.patch_scene)
    coarse = list(guiding.map(functools.partial(_guides, survey), pairs))
    hinted = [guides for pair, guides in zip(pairs, coarse) if pair.hint]
    if hinted and not any(guides.sought for guides in hinted):
        raise SeamweaveError(
            f"The patch was not found in any other scene at a correlation of "
            f"{survey.matching.patch_correlation:g}. Choose a part of the overlap that both show "
            "alike, or leave the patch empty."
        )
    tasks = [
        (number, (pair.first, pair.second, tile, guides, survey.matching))
        for number, (pair, guides) in enumerate(zip(pairs, coarse))
        if pair.window or guides.sought
        for tile in tiles_of(_searched(pair, guides))
    ]
    parts: dict[int, list[Ties]] = defaultdict(list)
    sought = 0
    results = list(tracking.map(_tile_ties, [task for _, task in tasks]))
    for (number, _), (ties, corners) in zip(tasks, results):
        sought += corners
        if len(ties.merit):
            parts[number].append(ties)
    found = [(pairs[number], Ties.joined(ties)) for number, ties in parts.items()]
    doubtful = [pair for pair, guides in zip(pairs, coarse) if guides.ambiguous]
    _report(found, doubtful, sought, scenes, job)
    return TiePoints(grid.crs, _records(found, grid, listing))


def _open(
    inputs: Sequence[Input], reading: Reading, following: int, job: Job
) -> tuple[Grid, list[Scene], list[_Pair]]:
    describing, scanning = job.split(1, 20)
    inputs = sorted({given.path: given for given in inputs}.values(), key=_natural_order)
    if len(inputs) < 2:
        raise SeamweaveError("Tie points join two scenes. Choose at least two.")
    read = functools.partial(read_header, alpha_is_data=reading.alpha_is_data)
    sources = list(describing.map(functools.partial(read, classes=reading.classes), inputs))
    photos = [source.origin for source in sources if source.unplaced]
    if not photos:
        block = open_block(inputs, reading, scanning)
        scenes = [(block.scenes[a], block.scenes[b]) for a, b in block.neighbours()]
        pairs = [_Pair(first, second, first.frame & second.frame) for first, second in scenes]
        return block.grid, list(block.scenes.values()), pairs
    if len(photos) < len(sources):
        raise SeamweaveError(
            f"{listed(photos)}: no georeferencing, but the other scenes have it. Georeference "
            "them, or match them separately."
        )
    job.info("The photos have no georeferencing, so positions are in pixels.")
    if len(photos) > following + 1:
        job.info(f"Each photo is tried with the {following} that follow it by name.")
    folder = Path(tempfile.mkdtemp(dir=job.scratch))
    tasks = [_photo_scan(source, folder / str(k)) for k, source in enumerate(sources)]
    opened = list(scanning.map(scan, tasks))
    if empty := [photo for photo, scene in zip(photos, opened) if not scene]:
        job.warn(f"{listed(empty)}: no data, so skipped.")
    shown = list(filter(None, opened))
    pairs = [_Pair(a, b, None) for k, a in enumerate(shown, 1) for b in shown[k : k + following]]
    return PHOTO_GRID, shown, pairs


def _natural_order(given: Input) -> tuple[list[str], str]:
    """So that photo 10 follows photo 9."""
    return [part.zfill(20) for part in re.split(r"(\d+)", given.path)], given.path


def _photo_scan(source: Source, prefix: Path) -> Scan:
    grid = replace(PHOTO_GRID, height=source.grid.height, width=source.grid.width)
    source = replace(source, grid=grid, control_points=None, unplaced="")
    placement = Placement.of(source, grid, source.bands, "near")
    return Scan(placement, prefix, ALWAYS_STORED, not source.tiled, None)


def _with_hints(
    pairs: list[_Pair], scenes: list[Scene], grid: Grid, patch: Extent, path: str
) -> list[_Pair]:
    """The pairs, with the patch's scene first in those that the patch is for."""
    corners = np.array(
        [(x, y) for x in (patch.west, patch.east) for y in (patch.south, patch.north)]
    )
    if grid is PHOTO_GRID:
        # Rows may be given as they are, or negative as on QGIS's map.
        corners[:, 1], path = -abs(corners[:, 1]), path or scenes[0].path
    if path and path not in {scene.path for scene in scenes}:
        raise SeamweaveError(f"The patch's scene, {path}, is not among the inputs. Add it.")
    hint = enclosing(grid.to_pixels(reproject(corners, patch.crs, grid.crs)), 0.01)

    def hinted(pair: _Pair) -> _Pair:
        if pair.second.path == path:
            turned = pair._replace(first=pair.second, second=pair.first)
        elif pair.first.path == path or not path:
            turned = pair
        else:
            return pair
        inside = hint & (pair.window or turned.first.frame)
        return turned._replace(hint=inside) if 2 * inside.area > hint.area else pair

    pairs = list(map(hinted, pairs))
    if not any(pair.hint for pair in pairs):
        raise SeamweaveError("The patch lies in no overlap. Draw it where two scenes have data.")
    return pairs


def _guides(survey: Survey, pair: _Pair) -> Matches:
    first, second, window, hint = pair
    if window is None:
        return coarse_photo_matches(first, second, survey.matching, hint)
    return coarse_matches(first, second, window, survey.matching, survey.matching.max_offset, hint)


def _typical_shift(guides: Matches) -> tuple[int, int]:
    """From the first scene to the second, as rows and columns."""
    if not guides.sought:
        return 0, 0
    cols, rows = np.median(guides.other - guides.base, 0).round().astype(int).tolist()
    return rows, cols


def _searched(pair: _Pair, guides: Matches) -> Window:
    """The part of the first scene that the second may show."""
    rows, cols = _typical_shift(guides)
    spread = int(np.ptp(guides.other - guides.base, axis=0).max()) if guides.sought else 0
    return pair.second.frame.shifted(-rows, -cols).grown(spread) & pair.first.frame


def _tile_ties(task: tuple[Scene, Scene, Window, Matches, Matching]) -> tuple[Ties, int]:
    first, second, tile, guides, matching = task
    wanted = first.footprint.mask(tile)
    if not guides.sought or np.ptp(guides.other - guides.base, axis=0).max() < matching.reach:
        wanted &= second.footprint.mask(tile.shifted(*_typical_shift(guides)))
    return ties_in(first, second, tile, guides, matching, wanted)


def _report(
    found: list[tuple[_Pair, Ties]],
    doubtful: list[_Pair],
    sought: int,
    scenes: list[Scene],
    job: Job,
) -> None:
    if found:
        correlations = np.concatenate([ties.correlation for _, ties in found])
        job.info(
            f"{len(correlations)} tie points join {len(found)} pairs: "
            f"{len(correlations) / sought:.0%} of the corners, at a mean correlation of "
            f"{correlations.mean():.2f}."
        )
    if doubtful:
        names = listed([f"{pair.first.path} with {pair.second.path}" for pair in doubtful])
        outcome = (
            "Any tie points there join the repeats that the georeferencing puts nearest."
            if doubtful[0].window
            else "It could be off by a whole repeat, so it gives no tie points."
        )
        job.warn(
            f"The match of {names} is ambiguous: {REASON}. {outcome} To settle it, draw a patch "
            "around something that occurs only once."
        )
    told = [*doubtful, *(pair for pair, _ in found)]
    named = {scene.path for pair in told for scene in (pair.first, pair.second)}
    if alone := [scene.path for scene in scenes if scene.path not in named]:
        job.warn(
            f"No tie points on {listed(alone)}. If they do overlap, allow a larger offset or a "
            "lower correlation, or draw a patch."
        )


def _records(found: list[tuple[_Pair, Ties]], grid: Grid, job: Job) -> Iterator[TiePoint]:
    number = 0
    position: Callable[[np.ndarray], np.ndarray] = np.asarray if grid is PHOTO_GRID else grid.to_map
    for done, ((first, second, *_), ties) in enumerate(found):
        job.advance(done / len(found))
        shift = np.hypot(*(ties.second - ties.first).T)
        table = np.c_[
            position(ties.first), position(ties.second), shift, ties.correlation, ties.merit
        ]
        names, paths = (first.name, second.name), (first.path, second.path)
        for point, values in zip(shapely.points(grid.to_map(ties.first)), table.tolist()):
            number += 1
            yield TiePoint._make((point, number, *names, *values, *paths))
    job.advance()
