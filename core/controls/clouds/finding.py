"""Finding cloud, cloud shadow and sun glint by comparing the scenes that overlap.

First each scene is surveyed against a few others, in reduced copies, for proof that it has any
(`proof.py`). That is strict and cheap, and most blocks end there. Only the scenes with proof are
then marked (`marking.py`), and that is generous, so that no thin edge is left.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ...files.bands import Meaning
from ...grid.tilemap import TILE, TileMap
from ...grid.window import Window
from ...runtime.job import Job
from ...scenes.block import Block
from ..surface import pixel_metres
from .kinds import CLOUD, GLINT, NAMES, RANK, SHADOW, values_of
from .marking import Search, Witness, mark
from .matching import Match
from .proof import Pair, survey

__all__ = ["CLOUD", "GLINT", "RANK", "SHADOW", "find_clouds"]

#: Each part of a scene is compared with this many others, if it has them.
DEPTH, MOST_PARTNERS = 3, 10
#: A scene is marked in cells that leave it at most this many across.
MARKED_SIDE = 1500
MOST_LOGGED = 20


def find_clouds(block: Block, job: Job, skip: Collection[int] = ()) -> dict[int, TileMap]:
    """A map of the values in `kinds.py` for each scene that has any.

    The scenes in `skip` have masks. They are compared with, but not searched.
    """
    bands = block.bands.holding(Meaning.PICTURE)
    wanted = [label for label in block.scenes if label not in skip] if bands else []
    pairs = sorted({(min(a, b), max(a, b)) for a in wanted for b in _partners(block, a)})
    if not pairs:
        return {}
    surveying, marking = job.split(1, 1)
    metres = pixel_metres(block.grid) if block.grid.crs else 0.0
    tasks = (Pair(block.scenes[a], block.scenes[b], bands, metres) for a, b in pairs)
    kinds: dict[int, frozenset[int]] = dict.fromkeys(block.scenes, frozenset())
    matches: dict[int, dict[int, Match]] = {label: {} for label in block.scenes}
    last = {label: pair for pair in pairs for label in pair}
    for (a, b), verdicts in zip(pairs, surveying.map(survey, tasks, len(pairs), portable=True)):
        for label, other, verdict in zip((a, b), (b, a), verdicts or ()):
            matches[label][other] = verdict.match
            if label not in skip:
                kinds[label] |= verdict.kinds
        # Only scenes with proof need their matches, which add up over thousands of scenes.
        for label in (a, b):
            if last[label] == (a, b) and not kinds[label]:
                del matches[label]
    searches = [
        (label, search)
        for label in wanted
        if kinds[label]
        for search in _searches(block, label, kinds, matches[label], bands)
    ]
    found: dict[int, TileMap] = {}
    parts = marking.map(mark, [search for _, search in searches], portable=True)
    for (label, _), part in zip(searches, parts):
        if part:
            found.setdefault(label, TileMap(np.uint8)).update(part)
    _log(found, block, job)
    return found


def _partners(block: Block, label: int) -> list[int]:
    """A few scenes that cover this one between them, so that deep blocks cost no more per scene."""
    frame = block.scenes[label].frame
    others = {k: scene.frame for k, scene in block.near(frame).items() if k != label}
    if len(others) <= DEPTH:
        return list(others)
    steps = (np.arange(16) + 0.5) / 16
    rows, cols = frame.top + steps[:, None] * frame.height, frame.left + steps * frame.width
    top, left, bottom, right = np.array(list(others.values())).T[..., None, None]
    covers = (top <= rows) & (rows < bottom) & (left <= cols) & (cols < right)
    need, labels = np.full(covers.shape[1:], DEPTH), list(others)
    chosen: list[int] = []
    while len(chosen) < MOST_PARTNERS and (gains := (covers * need**2).sum((1, 2))).any():
        best = int(gains.argmax())
        chosen.append(labels[best])
        need = (need - covers[best]).clip(0)
        covers[best] = False
    return chosen


def _searches(
    block: Block,
    label: int,
    kinds: dict[int, frozenset[int]],
    matches: dict[int, Match],
    bands: list[int],
) -> list[Search]:
    scene, factor = block.scenes[label], 1
    while scene.frame.area > (MARKED_SIDE * factor) ** 2:
        factor *= 2
    witnesses = [Witness(block.scenes[k], match, kinds[k]) for k, match in matches.items()]
    frame, searches = scene.frame.coarser(factor), []
    for key in frame.tiles(TILE):
        tile = Window.tile(*key, TILE) & frame
        if near := [w for w in witnesses if (w.scene.frame & tile.finer(factor)).area]:
            searches.append(Search(scene, kinds[label], near, bands, tile, factor))
    return searches


def _log(found: dict[int, TileMap], block: Block, job: Job) -> None:
    if not found:
        job.info("No cloud, cloud shadow or glint was found where the scenes overlap.")
    for label in list(found)[:MOST_LOGGED]:
        scene, counts = block.scenes[label], found[label].counts()
        areas = {name: sum(counts.get(v, 0) for v in values_of(k)) for k, name in NAMES.items()}
        shares = [f"{n / scene.footprint.area:.1%} {name}" for name, n in areas.items() if n]
        job.info(f"Found in {scene.name}, with margins: {', '.join(shares)}.")
    if len(found) > MOST_LOGGED:
        job.info(f"Cloud, shadow or glint was found in {len(found) - MOST_LOGGED:,} more scenes.")
