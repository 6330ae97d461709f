"""The last step of local balancing: removing the brightness drift that it adds across a block.

If every frame is brighter on the side away from the sun, making neighbours agree piles that
gradient up across the block. One smooth surface, fixed to the ground, can be subtracted from all
scenes without disturbing their agreement. This module fits it to the corrections' trend.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import fdtri

from ..grid.window import Window

SCENES_PER_TERM = 3
HIGHEST_DEGREE = 4
#: A trend is left alone unless chance would give it less often than this.
SIGNIFICANCE = 0.01


@dataclass(frozen=True)
class Drift:
    """A polynomial across `frame`. All bands share its shape, so that it cannot add a tint."""

    frame: Window
    degree: int
    coefficients: np.ndarray
    #: Its range over the scenes' centres. It is clipped to that, as it is unknown farther out.
    bounds: tuple[float, float]
    #: Its strength in each band.
    strength: np.ndarray

    def at(self, places: np.ndarray) -> np.ndarray:
        """(bands, n) at n places (column, row)."""
        shape = _terms(self.frame, self.degree, places) @ self.coefficients
        return np.outer(self.strength, shape.clip(*self.bounds))


def find_drift(frame: Window, centres: np.ndarray, changes: np.ndarray, limit: float) -> Drift:
    """Fit the trend in the (scenes, bands) `changes` of the scenes at `centres`.

    The trend is weakened where chance could explain it, and capped at `limit` at any scene.
    """
    count, changes = len(centres), changes - changes.mean(0)
    terms = count / SCENES_PER_TERM
    degree = max([1, *(d for d in range(HIGHEST_DEGREE + 1) if (d + 1) * (d + 2) / 2 <= terms)])
    design = _terms(frame, degree, centres)
    mean = design.mean(0)
    # `rcond` drops terms that the layout cannot determine, such as a slope across a single strip.
    coefficients, _, rank, _ = np.linalg.lstsq(design - mean, changes.mean(1), rcond=0.1)
    coefficients[0] = -mean @ coefficients
    trend, spare = design @ coefficients, count - rank - 1
    strength = np.zeros(changes.shape[1])
    if spare >= 2 and trend @ trend > 0:
        scatter = np.square(changes.mean(1) - trend).sum() / spare
        chance = min(fdtri(rank, spare, 1 - SIGNIFICANCE) * scatter * rank / (trend @ trend), 1)
        share = min(1 - chance**2, limit / np.abs(trend).max())
        strength = share * (trend @ changes) / (trend @ trend)
    return Drift(frame, degree, coefficients, (trend.min(), trend.max()), strength)


def _terms(frame: Window, degree: int, places: np.ndarray) -> np.ndarray:
    centre = np.array([frame.left + frame.right, frame.top + frame.bottom]) / 2
    across, down = (
        legvander(axis, degree) for axis in ((places - centre) / (max(frame.shape) / 2)).T
    )
    return np.stack(
        [across[:, i] * down[:, n - i] for n in range(degree + 1) for i in range(n + 1)], 1
    )
