"""The graph cut's unit of work: letting the scenes in one window take cells from each other."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...controls.obstacles import Obstacles
from ...files.burn import burn
from ...grid.distance import nearer_than
from ...grid.runs import Runs
from ...grid.tilemap import TileMap, boxes_in
from ...grid.window import Window
from ...runtime import shapely2 as shapely
from ...runtime.job import checkpoint
from ..partition import seam_mask
from .cost import Pricing, layered
from .graph import NOBODY, UNIT
from .move import expand
from .price_lists import PriceLists

#: How far a seam may move at each finer level, in that level's cells.
CORRIDOR = 10
#: A piece cut off from its scene's region must save the price of this many pixels of typical seam.
PIECE_PRICE = 100
#: Cells around a patch that are read but never changed.
RIM = 2


@dataclass(frozen=True)
class Patch:
    pricing: Pricing | PriceLists
    obstacles: Obstacles
    labels: TileMap
    window: Window
    factor: int
    #: The one scene that may take any cell. If None, all may take cells in the corridor.
    taker: int | None
    zone: shapely.Geometry | None


def improve(patch: Patch) -> tuple[Window, Runs] | None:
    """The window in which labels have changed, with its new labels, coded to be quick to send."""
    whole = patch.window.grown(RIM)
    labels = patch.labels.read(whole)
    inner, on_seam = patch.window, seam_mask(labels)
    if patch.taker is None:
        seams = whole.around(on_seam)
        if not seams.area:
            return None
        inner &= seams.grown(CORRIDOR)
    window = inner.grown(RIM)
    labels = window.crop(labels, whole)
    boxes = boxes_in(labels, window) | ({patch.taker: window} if patch.taker else {})
    if len(boxes) < 2:
        return None

    reach = RIM if patch.taker else 2 * CORRIDOR + RIM
    parts = layered({label: boxes[label].grown(reach) & window for label in sorted(boxes)})
    owners = np.full(window.shape, NOBODY, np.int32)
    for label, box in boxes.items():
        np.copyto(
            box.crop(owners, window), parts[label].layer, where=box.crop(labels, window) == label
        )
    prices, allowed, pixels = patch.pricing.offers(parts, window)
    if patch.obstacles:
        prices.own[:] += patch.obstacles.price(window, patch.factor).ravel() / 2
    movable = np.zeros(window.shape, bool)
    movable[inner.within(window)] = True
    if patch.zone is not None:
        movable &= burn([(patch.zone, 1)], window) > 0
    if patch.taker is None:
        movable &= nearer_than(window.crop(on_seam, whole), CORRIDOR)
    improved, piece_price = labels.copy(), PIECE_PRICE * 2 * UNIT / patch.factor
    for label, (layer, part) in parts.items():
        if patch.taker in (None, label):
            checkpoint()
            at, offered = part.within(window), np.zeros(window.shape, bool)
            offered[at] = movable[at] & allowed[layer][at] & (owners[at] != layer)
            # Offer only cells near the scene's region. If only two scenes meet, all cells are.
            if patch.taker is None and len(parts) > 2:
                offered[at] &= nearer_than(labels[at] == label, CORRIDOR + 0.01)
            taken = expand(owners, layer, offered, prices, piece_price, pixels)
            owners.ravel()[taken], improved.ravel()[taken] = layer, label
    changed = window.around(improved != labels)
    return (changed, Runs.encode(changed.crop(improved, window))) if changed.area else None
