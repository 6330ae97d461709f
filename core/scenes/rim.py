"""Masking the rim of data beside a noisy collar or a margin, so that cleaner scenes win there."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..grid.tilemap import TILE, TileMap
from ..runtime.job import checkpoint
from .collar import BLOCK, RIM
from .scan import with_clear_pixels
from .scene import Scene
from .sheets.neat_line import Margin


def with_masked_rim(scene: Scene) -> Scene:
    warp, collar = scene.placement.warp, scene.placement.source.collar
    # Ripples reach one JPEG block into the data, of which the collar has already taken some.
    spoilt = [BLOCK - RIM]
    if isinstance(collar, Margin):
        # A neighbour's line is worse than the pixel beside one's own, which the line may smudge.
        spoilt = [collar.line_width + 1, collar.line_width]
    widths = [min(int(np.ceil(w / (min(warp.reduction) if warp else 1))), TILE) for w in spoilt]
    rim = TileMap(np.uint8)
    for window in scene.footprint.levels[1].windows():
        checkpoint()
        around = window.grown(max(widths))
        inside = scene.footprint.mask(around)
        if not inside.all():
            doubts = [inside & ~ndimage.minimum_filter(inside, 2 * width + 1) for width in widths]
            rim.write(window, window.crop(np.sum(doubts, 0, np.uint8), around))
    return with_clear_pixels(scene, rim)
