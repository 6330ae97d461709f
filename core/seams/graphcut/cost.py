"""The price of a seam at each cell: the scenes' mismatch, plus length and edges."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...controls.merit.shortfall import Merit, lean_price
from ...grid.distance import distance_to
from ...grid.footprint import EMPTY, FULL
from ...grid.window import Window
from ...overlap.equaliser import Equaliser
from ...scenes.scene import Scene
from ..detail import Detail
from ..partition import Scenes
from .graph import CEILING, UNIT, Prices

# Prices are in units of the block's texture, the typical variance of a few pixels, so that they
# mean the same for any sensor.
#: The price of length alone, which keeps seams short where scenes agree.
LENGTH = 0.04
#: Averaging hides fine detail, so a coarse cell adds this share of its variance to the seam's
#: price; otherwise seams would be drawn to rough ground.
HIDDEN = 0.1
#: Within NO_ROOM pixels of a scene's edge a seam cannot be blended; up to ROOM it is discouraged.
NO_ROOM, NO_ROOM_PRICE = 5, 5.0
ROOM, ROOM_PRICE = 24, 0.2


class Part(NamedTuple):
    """Where a scene's prices will be asked for, and the layer that holds them."""

    layer: int
    window: Window


def layered(windows: Mapping[int, Window]) -> dict[int, Part]:
    """Scenes whose windows lie apart share a layer, so that many small ones need few layers."""
    parts: dict[int, Part] = {}
    for label, window in windows.items():
        taken = {other.layer for other in parts.values() if (other.window & window).area}
        parts[label] = Part(min(set(range(len(taken) + 1)) - taken), window)
    return parts


def layer_count(parts: Mapping[int, Part]) -> int:
    return max(part.layer for part in parts.values()) + 1


class Offers(NamedTuple):
    """The scenes' prices in a window of cells."""

    seams: Prices
    #: (layers, rows, columns): where each scene may own a cell.
    allowed: np.ndarray
    #: (layers, cells): what each scene is charged for owning each cell, if anything.
    pixels: np.ndarray | None


@dataclass(frozen=True)
class Pricing:
    """All that the scenes' prices are worked out from."""

    scenes: Scenes
    equaliser: Equaliser
    merit: Merit | None
    factor: int
    #: Within a corridor the lean hardly changes, so it is priced only where whole regions can move.
    leaning: bool

    def only(self, scenes: Scenes) -> Pricing:
        """The part that one unit of work needs."""
        merit = self.merit and self.merit.only(scenes)
        return replace(self, scenes=scenes, equaliser=self.equaliser.only(scenes), merit=merit)

    def offers(self, parts: Mapping[int, Part], window: Window) -> Offers:
        scenes, factor = self.scenes, self.factor
        seams, allowed = _seam_prices(scenes, parts, self.equaliser, window, factor)
        if not self.merit:
            return Offers(seams, allowed, None)
        pixels = _pixel_prices(scenes, parts, self.merit, window, factor, self.leaning)
        return Offers(seams, allowed, pixels)


def _seam_prices(
    scenes: Scenes, parts: Mapping[int, Part], equaliser: Equaliser, window: Window, factor: int
) -> tuple[Prices, np.ndarray]:
    bands = len(equaliser.gains[next(iter(parts))])
    detail = Detail.blank(layer_count(parts), bands, window, factor)
    allowed, own = np.zeros(detail.known.shape, bool), np.zeros(detail.known.shape, np.float32)
    for label, (layer, part) in parts.items():
        gain = equaliser.gains[label] / np.float32(np.sqrt(equaliser.texture))
        hidden = detail.load(layer, scenes[label], gain, part)
        part.crop(allowed[layer], window)[:], crowding = _room(scenes[label], part, factor)
        part.crop(own[layer], window)[:] = LENGTH / 2 + HIDDEN * hidden + crowding
    return Prices(*detail.flat, own.reshape(len(own), -1), window.width), allowed


def _pixel_prices(
    scenes: Scenes,
    parts: Mapping[int, Part],
    merit: Merit,
    window: Window,
    factor: int,
    leaning: bool,
) -> np.ndarray | None:
    prices = None
    for label, (layer, part) in parts.items():
        lean = lean_price(scenes[label], part, factor) if leaning else None
        charges = [one for one in (merit.price(label, part, factor), lean) if one is not None]
        if charges:
            if prices is None:
                prices = np.zeros((layer_count(parts), *window.shape), np.int32)
            # A cell holds factor x factor pixels, but a seam across it is priced as one pixel long.
            part.crop(prices[layer], window)[:] = np.minimum(
                sum(charges) * (factor * UNIT), CEILING
            )
    return None if prices is None else prices.reshape(len(prices), -1)


def _room(
    scene: Scene, window: Window, factor: int
) -> tuple[np.ndarray | bool, np.ndarray | float]:
    """Where a scene has data, and the price of being near its edge."""
    reach = -(-ROOM // factor)
    around = window.grown(reach)
    if scene.footprint.levels[factor].uniform(around) == FULL:
        return True, 0.0
    cover = scene.footprint.cover(around, factor)
    allowed = window.crop(cover, around) != EMPTY
    if cover.min() == FULL:
        return allowed, 0.0
    # Measured to the cell's far side, since a seam can run anywhere in the cell.
    room = window.crop(distance_to(cover != FULL, reach), around) * factor
    crowding = ROOM_PRICE * np.square(np.maximum(1 - room / ROOM, 0))
    return allowed, crowding + np.float32(NO_ROOM_PRICE) * (room <= NO_ROOM)
