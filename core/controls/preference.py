"""Which scene wins where several have data: the user's choice, and winning by date or by order."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .. import options
from ..errors import SeamweaveError
from ..files.input import Input
from ..grid.distance import distance_to
from ..grid.footprint import Footprint
from ..grid.resample import repeat
from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..runtime.job import Job
from ..runtime.text import listed
from ..scenes.block import Block
from ..scenes.dates import date_of
from ..scenes.scene import Scene
from .restrict import restrict

#: A scene that loses keeps a strip inside the winner's edge, in which a seam can find good ground.
#: It is this share of a typical scene's side, within these limits in pixels.
STRIP_SHARE, NARROWEST_STRIP, WIDEST_STRIP = 1 / 32, 12, 48
#: Around a cloud in the winner it is narrower, as what is marked as cloud has a margin already.
CLOUD_STRIP = 3


class Prefer(IntEnum):
    BEST_PIXELS = 0
    NO_PREFERENCE = 1
    NEWEST = 2
    OLDEST = 3
    FIRST_LISTED = 4


#: Why a scene supplies nothing under each preference that ranks the scenes.
OUTRANKED = {
    Prefer.NEWEST: "newer scenes cover it",
    Prefer.OLDEST: "older scenes cover it",
    Prefer.FIRST_LISTED: "scenes that are listed before it cover it",
}


@dataclass(frozen=True)
class Choosing:
    prefer: Prefer = options.choice(
        "Where scenes overlap, prefer",
        "The best pixels are the sharpest, finest and least clipped. With no preference, only the "
        "seam's line counts. Dates come from metadata, EXIF or the file's name.",
        options.members(Prefer, "Best pixels", "No preference", "Newest", "Oldest", "First listed"),
    )
    find_clouds: bool = options.flag(
        "Find clouds",
        "Finds cloud, cloud shadow and sun glint by comparing the scenes, and takes that ground "
        "from a clear scene. A scene that has a mask is not searched.",
        True,
    )


class Winners(NamedTuple):
    """The scenes that beat one scene wherever they have data, or only in their `regions`."""

    scenes: Mapping[int, Scene]
    #: Labels, in cells of `factor`.
    regions: TileMap | None = None
    factor: int = 1


def ranked(block: Block, prefer: Prefer, inputs: Sequence[Input], job: Job) -> Block:
    """Take out of each footprint what a scene that is preferred to it covers."""
    dating, cutting = job.split(1, 5)
    by_order = prefer == Prefer.FIRST_LISTED
    ranks = _positions(block, inputs) if by_order else _ages(block, prefer, dating)
    if len(set(ranks.values())) == 1 < len(ranks):
        job.warn("All scenes have the same date, so the best pixels are preferred.")
    winners = {
        label: Winners(
            {k: s for k, s in block.near(scene.frame).items() if ranks[k] < ranks[label]}
        )
        for label, scene in block.scenes.items()
    }
    return give_way(block, winners, cutting)


def give_way(block: Block, winners: Mapping[int, Winners], job: Job) -> Block:
    """Narrow each scene to the ground that it has not lost, and a strip around that."""
    side = np.sqrt(np.median([scene.frame.area for scene in block.scenes.values()]))
    strip = int(np.clip(side * STRIP_SHARE, NARROWEST_STRIP, WIDEST_STRIP))
    contexts = {
        k: (block.scenes[k].footprint, won, strip) for k, won in winners.items() if won.scenes
    }
    return restrict(block, _is_near_own_ground, contexts, job)


def _is_near_own_ground(context: tuple[Footprint, Winners, int], window: Window) -> np.ndarray:
    own, (winners, regions, factor), strip = context
    around = window.grown(strip)
    frame, kept, cloudy = around.coarser(factor), own.mask(around), np.zeros(around.shape, bool)
    owners = regions and repeat(regions.read(frame), frame, factor, around)
    for label, scene in winners.items():
        kept &= ~(scene.footprint.mask(around) & (owners == label if regions else True))
        if scene.masked:
            cloudy |= scene.masked.read(around) > 0
    near = distance_to(kept & ~cloudy, strip + 1) <= strip
    return window.crop(near | (distance_to(kept & cloudy, CLOUD_STRIP + 1) <= CLOUD_STRIP), around)


def _positions(block: Block, inputs: Sequence[Input]) -> dict[int, float]:
    order = [os.path.realpath(given.origin or given.path) for given in inputs]
    first = {path: position for position, path in reversed(list(enumerate(order)))}
    return {label: first[os.path.realpath(scene.path)] for label, scene in block.scenes.items()}


def _ages(block: Block, prefer: Prefer, job: Job) -> dict[int, float]:
    """The preferred date has the lowest number."""
    sources = [scene.placement.source for scene in block.scenes.values()]
    found = dict(zip(block.scenes, list(job.map(date_of, sources))))
    dates = {label: date for label, date in found.items() if date}
    if undated := [block.scenes[label].path for label in found if label not in dates]:
        raise SeamweaveError(
            f"{listed(undated, 20)}: no date in the metadata, the EXIF or the name. Put the date "
            'in the name, as in north_2024-05-31.tif, or prefer "First listed".'
        )
    order = sorted({date.when for date in dates.values()}, reverse=prefer == Prefer.NEWEST)
    rank = {when: position for position, when in enumerate(order)}
    for label in sorted(dates, key=lambda label: rank[dates[label].when]):
        job.info(f"{block.scenes[label].name} is dated {dates[label]}, by {dates[label].basis}.")
    return {label: rank[date.when] for label, date in dates.items()}
