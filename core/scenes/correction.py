"""The colour correction of one scene: balancing finds it, and it is applied as pixels are read."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..grid.resample import interpolate, interpolate_at
from ..grid.window import Window


@dataclass(frozen=True)
class Correction:
    """value * gain + offset, where gain and offset may vary smoothly across the scene."""

    #: Each is (bands, rows, columns), at the centres of the cells in `frame`, or (bands, 1, 1).
    gain: np.ndarray
    offset: np.ndarray
    frame: Window = Window(0, 0, 1, 1)
    #: The side of those cells, in pixels.
    step: int = 1

    @classmethod
    def uniform(cls, gain: np.ndarray, offset: np.ndarray) -> Correction:
        return cls(gain.astype("f")[:, None, None], offset.astype("f")[:, None, None])

    def apply(self, values: np.ndarray, window: Window, factor: int = 1) -> np.ndarray:
        """Correct (bands, rows, columns) in a window of cells. The result is of a float type."""
        corrected = values.astype(np.result_type(values, self.gain))
        # Gain and offset in turn, so that only one full-size field is in the processor's cache.
        corrected *= self._over(self.gain, window, factor)
        corrected += self._over(self.offset, window, factor)
        return corrected

    def at(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Correct (bands, n) values that lie at n places (column, row)."""
        gain, offset = (
            field[:, 0]
            if field[0].size == 1
            else interpolate_at(field, self.frame, self.step, places)
            for field in (self.gain, self.offset)
        )
        return values * gain + offset

    def _over(self, field: np.ndarray, window: Window, factor: int) -> np.ndarray:
        if field.shape[1:] == (1, 1):
            return field
        return interpolate(field, self.frame, self.step / factor, window)
