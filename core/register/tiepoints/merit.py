"""Kang's figure of merit (FOM): how plainly a tie point is the same place in both images."""

from __future__ import annotations

import numpy as np

from ..grey import Grey

SOBEL_X = np.array([[-1, 0, 1], [-2, 0, 2], [-1, 0, 1]])
SOBEL_Y = -SOBEL_X.T


def merit_at(first: Grey, second: Grey, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    """The FOM of points `here` in the first image and `there` in the second; 0 beside no data."""
    ours, theirs = (
        image.chips(np.floor(points).astype(int), 1)
        for image, points in ((first, here), (second, there))
    )
    whole = (ours.valid & theirs.valid).all((1, 2))
    return np.where(whole, figure_of_merit(ours.values, theirs.values), 0)


def figure_of_merit(original: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Equations 2 to 14 on stacks of 3 x 3 patches: 0 to 100, and 0 if either patch is flat."""
    patches = np.stack([original, target]).astype(float)
    textured = (np.ptp(patches, axis=(2, 3)) > 0).all(0)
    # Take directions before normalising, which would turn a slope of exactly 0 into rounding noise.
    angles = np.arctan2((patches * SOBEL_Y).sum((2, 3)), (patches * SOBEL_X).sum((2, 3)))
    turn = abs(angles[0] - angles[1])
    direction = 1 - np.minimum(turn, 2 * np.pi - turn) / np.pi
    patches -= patches.mean((2, 3), keepdims=True)
    norms = np.sqrt(np.square(patches).sum((2, 3)).prod(0))
    correlation = abs((patches[0] * patches[1]).sum((1, 2))) / np.where(textured, norms, 1)
    return np.where(textured, 50 * (np.minimum(correlation, 1) + direction), 0)
