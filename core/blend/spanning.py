"""A cross-fade that spans the whole overlap: equation 9 of Wang, Wu and Wang.

There d is a pixel's distance from the seam, and d_max the distance from the seam to the overlap's
edge on that side. Here d_max is d plus the distance from the pixel to that edge, which changes
smoothly along seams of any shape.
"""

from __future__ import annotations

import numpy as np

from ..grid.distance import distance_to
from ..grid.resample import interpolate
from ..grid.tilemap import labels_in
from ..grid.window import Window
from .canvas import Canvas
from .feather import Curve, feather, odds
from .width import MAX_BLEND_WIDTH

#: Distances are exact up to NEAR pixels. Longer ones are interpolated between every STEP pixels,
#: an odd number, so that those are the centres of cells.
NEAR, STEP = 16, 7
#: How far beyond a window this looks.
REACH = MAX_BLEND_WIDTH + 3 * STEP


def feather_overlaps(canvas: Canvas, curve: Curve) -> np.ndarray:
    """Mix the scenes from the seams to the edges of their overlaps."""
    window, around = canvas.window, canvas.window.grown(REACH)
    labels = canvas.partition.read(around)
    covered = labels > 0
    base = feather(canvas, 0, curve).astype(canvas.bands.working_type)
    change, total = np.zeros_like(base), np.zeros(window.shape, np.float32)
    for label in labels_in(labels):
        scene = canvas.scenes[label]
        part, seen = scene.frame & window, scene.frame.grown(NEAR) & around
        if not part.area:
            continue
        valid = scene.footprint.mask(seen)
        # A pixel beside a seam or an edge is half a pixel from it. The mosaic's rim is no edge.
        distance = (_distance(seen.crop(labels, around) == label, seen, part) - 0.5).clip(0)
        to_edge = (_distance(~valid & seen.crop(covered, around), seen, part) - 0.5).clip(0.25)
        room = np.minimum(distance + to_edge, MAX_BLEND_WIDTH)
        # A scene fades out towards a seam that lies on its edge, which blends on one side only.
        weight = odds(curve, distance, room) * np.minimum(room, NEAR) * (distance < room)
        weight *= part.crop(valid, seen) & part.crop(covered, around)
        if weight.any():
            # Mixing differences from the owner leaves agreeing scenes exactly as they are.
            with np.errstate(invalid="ignore"):
                difference = canvas.balanced(label, part) - part.crop(base, window)
            part.crop(change, window)[:] += weight * np.nan_to_num(difference, posinf=0, neginf=0)
            part.crop(total, window)[:] += weight
    return base + change / np.where(total > 0, total, 1)


def _distance(mask: np.ndarray, frame: Window, window: Window) -> np.ndarray:
    """From each pixel of a window to the nearest true pixel of a mask over `frame`."""
    close = window.grown(NEAR) & frame
    near = window.crop(distance_to(close.crop(mask, frame), NEAR), close)
    cells = window.coarser(STEP).grown(1)
    rows = np.arange(cells.top, cells.bottom) * STEP + STEP // 2 - frame.top
    cols = np.arange(cells.left, cells.right) * STEP + STEP // 2 - frame.left
    far = interpolate(_distance_at(mask, rows, cols), cells, STEP, window)
    return np.where(near < NEAR, near, far.clip(NEAR))


def _distance_at(mask: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """The exact distance where some rows and columns cross, up to just past the widest blend."""
    limit = MAX_BLEND_WIDTH + 1
    squares = np.full((len(rows), len(cols)), limit**2, np.float32)
    # The mask's runs, with its rows laid end to end and too far apart to reach each other.
    stride = mask.shape[1] + 3 * limit
    used = np.flatnonzero(mask.any(1))
    if len(used):
        changes = np.diff(mask[used], prepend=False, append=False)
        row, col = np.divmod(np.flatnonzero(changes), changes.shape[1])
        ends = np.r_[-stride, row * stride + col, (len(used) + 1) * stride]
        places = np.arange(len(used))[:, None] * stride + cols
        after = ends.searchsorted(places, "right")
        aside = np.minimum(ends[after] - places, places - ends[after - 1] + 1) * (after % 2)
        aside = np.square(aside.clip(0, limit), dtype=np.float32)
        for line, row in zip(squares, rows):
            down = np.square(used - row, dtype=np.float32)
            np.minimum(line, (aside + down[:, None]).min(0), out=line)
    return np.sqrt(squares)
