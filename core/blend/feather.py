"""Feathering: the cross-fade along seams that every blend uses, each with a curve of its own."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ..grid.distance import distance_at, nearer_than
from ..grid.tilemap import boxes_in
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
    parts = {k: box.grown(width) & window for k, box in boxes_in(labels, around).items()}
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
    flat, spots = picture.reshape(len(picture), -1), rows * window.width + cols
    base = flat.take(spots, 1).astype(canvas.bands.working_type)
    # Mixing differences from the owner leaves agreeing scenes exactly as they are.
    change = np.zeros_like(base)
    may_lack = canvas.bands.dtype.kind == "f" or any(canvas.scenes[k].has_gaps for k in values)
    for label, weight in weights.items():
        # Beyond a scene's part its weight is 0, so any of its pixels will do there.
        part = parts[label].shifted(-window.top, -window.left)
        at = (rows - part.top) * part.width + cols - part.left
        difference = values[label].reshape(len(base), -1).take(at, 1, mode="clip") - base
        change += weight * (np.nan_to_num(difference) if may_lack else difference)
    flat[:, spots] = canvas.bands.cast(base + change) if kind.kind != "f" else base + change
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
