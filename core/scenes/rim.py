"""Masking the rim of data beside a noisy collar, so that cleaner scenes are preferred there."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..grid.tilemap import TILE, TileMap
from ..runtime.job import checkpoint
from .collar import BLOCK, RIM
from .scan import with_clear_pixels
from .scene import Scene


def with_masked_rim(scene: Scene) -> Scene:
    """Ripples reach one JPEG block into the data, of which the collar has already taken some."""
    warp = scene.placement.warp
    width = min(int(np.ceil((BLOCK - RIM) / (min(warp.reduction) if warp else 1))), TILE)
    rim = TileMap(np.uint8)
    for window in scene.footprint.levels[1].windows():
        checkpoint()
        around = window.grown(width)
        inside = scene.footprint.mask(around)
        if not inside.all():
            inner = ndimage.minimum_filter(inside, 2 * width + 1)
            rim.write(window, window.crop(inside & ~inner, around))
    return with_clear_pixels(scene, rim)
