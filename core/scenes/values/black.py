"""Pure black patches in a photo, which may be shadow or may have been blanked out.

They are never dropped. They are masked, so that another scene is preferred if it shows more there.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ...grid.footprint import Footprint
from ...grid.tilemap import TileMap
from ...grid.window import Window
from ...runtime.job import checkpoint

#: A patch holds a square of this side, which lettering and lines do not.
SIDE = 7


def black_patches(
    footprint: Footprint, read: Callable[[Window], np.ndarray], resampled: bool
) -> TileMap:
    patches = TileMap(np.uint8)
    for window in footprint.levels[1].windows():
        checkpoint()
        around = window.grown(3 * SIDE)
        black = footprint.mask(around) & ~read(around).any(0)
        if black.any():
            found = black & ndimage.maximum_filter(ndimage.minimum_filter(black, SIDE), 3 * SIDE)
            # Resampling has mixed the black into the pixels beside it.
            patches.write(
                window, window.crop(ndimage.maximum_filter(found, 1 + 8 * resampled), around)
            )
    return patches
