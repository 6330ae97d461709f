"""Feathering: the cross-fade along seams that every blend uses, each with a curve of its own."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ..grid.distance import distance_at, nearer_than
from ..grid.tilemap import labels_in
from ..grid.window import Window
from ..seams.partition import seam_mask
from .canvas import Canvas

#: Takes a position across the band, 0 to 1, to a weight. It must be symmetric about (0.5, 0.5).
Curve = Callable[[np.ndarray], np.ndarray]


def odds(curve: Curve, distance: np.ndarray, room: np.ndarray | float) -> np.ndarray:
    """A scene's weight at a distance outside its region, where the owner's weight is 1.

    With two scenes, dividing these by their sum gives the curve itself. With more, the mix has no
    jumps, since every scene's odds reach 1 at the border of its own region.
    """
    weight = curve(np.maximum(0.5 - distance / (2 * room), 0))
    return weight / (1 - weight)


def feather(
    canvas: Canvas,
    width: int,
    curve: Curve,
    adjust: Callable[[int, Window, np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Mix the scenes within `width` of the seams. `adjust` changes a scene's values first."""
    window = canvas.window
    around = window.grown(width + 1)
    labels = canvas.partition.read(around)
    own = window.crop(labels, around)
    parts = {k: around.around(labels == k).grown(width) & window for k in labels_in(labels)}
    values = {k: canvas.balanced(k, part) for k, part in parts.items() if part.area}
    if adjust:
        values = {k: adjust(k, parts[k], value) for k, value in values.items()}
    kind = np.result_type(canvas.bands.dtype, *values.values())
    picture = np.zeros((len(canvas.bands), *window.shape), kind)
    for label, value in values.items():
        part = parts[label]
        np.copyto(part.crop(picture, window), value, where=part.crop(own, window) == label)
    if not width or len(values) < 2:
        return picture

    # A pixel beside a seam is half a pixel from it.
    near = window.crop(nearer_than(seam_mask(labels), width), around)
    rows, cols = np.divmod(np.flatnonzero(near & (own > 0)), window.width)
    weights = _weights(canvas, labels, around, values, (rows, cols), width, curve)
    base = picture[:, rows, cols].astype(canvas.bands.working_type)
    # Mixing differences from the owner leaves agreeing scenes exactly as they are.
    change = np.zeros_like(base)
    for label, weight in weights.items():
        used, part = np.flatnonzero(weight), parts[label]
        at = rows[used] + window.top - part.top, cols[used] + window.left - part.left
        difference = values[label][:, at[0], at[1]] - base[:, used]
        change[:, used] += weight[used] * np.nan_to_num(difference)
    picture[:, rows, cols] = canvas.bands.cast(base + change) if kind.kind != "f" else base + change
    return picture


def _weights(
    canvas: Canvas,
    labels: np.ndarray,
    around: Window,
    present: Mapping[int, object],
    pixels: tuple[np.ndarray, np.ndarray],
    width: int,
    curve: Curve,
) -> dict[int, np.ndarray]:
    """Each scene's share of the given pixels of the window."""
    at = pixels[0] + width + 1, pixels[1] + width + 1
    weights, covered = {}, labels > 0
    for label in present:
        valid = canvas.scenes[label].footprint.mask(around)
        distance = np.maximum(distance_at(labels == label, width + 1, *at) - 0.5, 0)
        # The band narrows where the scene ends and others go on, but not at the mosaic's rim.
        to_edge = np.maximum(distance_at(~valid & covered, width + 1, *at) - 0.5, 0.25)
        room = np.minimum(distance + to_edge, width)
        # Scaling by `room` fades a scene out near its edge; a seam on that edge blends on one side.
        weights[label] = odds(curve, distance, room) * room * valid[at] * (distance < room)
    total = sum(weights.values())
    return {label: weight / total for label, weight in weights.items()}
