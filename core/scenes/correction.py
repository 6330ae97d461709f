"""The colour correction of one scene: balancing finds it, and it is applied as pixels are read.

It is value * gain + offset, except for values that this line would spoil: the darkest, the
brightest, and water. A correction is plain arrays and numbers, so that it can be stored.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..grid.resample import ADD, MULTIPLY, interpolate_at, interpolate_into
from ..grid.window import Window

#: Highlights roll off within at most this share of the range below white.
SHOULDER = 0.15
#: Pixels fade to clipped white over at least and at most this share of the range below it.
SHORTEST_FADE, LONGEST_FADE = 0.04, 0.4
#: A pixel this near the water's colour, as a share of its brightness, is water. One that is twice
#: as far is land.
WATER_TOLERANCE = 0.15


@dataclass(frozen=True)
class Correction:
    """value * gain + offset, where gain and offset may vary smoothly across the scene."""

    #: Each is (bands, rows, columns), at the centres of the cells in `frame`, or (bands, 1, 1).
    gain: np.ndarray
    offset: np.ndarray
    frame: Window = Window(0, 0, 1, 1)
    #: The side of those cells, in pixels.
    step: int = 1
    #: (bands,): the least share of a value that is kept, so that an offset cannot make it
    #: negative. It is 0 for a band with no such limit.
    toe: np.ndarray | None = None
    #: (bands,): the value at which highlights clip. It is 0 for a band that has none.
    white: np.ndarray | None = None
    #: The range over which pixels fade to clipped white, as a multiple of how far the line would
    #: darken white.
    fade: float = 0.0
    #: Water that needs another correction than the land. `near_water` is (1, rows, columns) in the
    #: cells of `frame`, from 0 to 1. `water` is (2, bands): its colour in the scene, and its gain.
    near_water: np.ndarray | None = None
    water: np.ndarray | None = None

    @classmethod
    def uniform(cls, gain: np.ndarray, offset: np.ndarray) -> Correction:
        return cls(gain.astype("f")[:, None, None], offset.astype("f")[:, None, None])

    def apply(self, values: np.ndarray, window: Window, factor: int = 1) -> np.ndarray:
        """Correct (bands, rows, columns) in a window of cells. The result is of a float type."""

        def over(result: np.ndarray, how: int, field: np.ndarray) -> None:
            interpolate_into(result, how, field, self.frame, self.step / factor, window)

        return self._corrected(values.reshape(len(values), -1), over).reshape(values.shape)

    def at(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Correct (bands, n) values that lie at n places (column, row)."""

        def there(result: np.ndarray, how: int, field: np.ndarray) -> None:
            _join(result, how, interpolate_at(field, self.frame, self.step, places))

        return self._corrected(values, there)

    def _corrected(
        self, values: np.ndarray, spread: Callable[[np.ndarray, int, np.ndarray], None]
    ) -> np.ndarray:
        """`spread` multiplies (bands, n) values by a field where they lie, or adds it to them."""
        corrected = values.astype(np.result_type(values, self.gain), order="C")
        if not corrected.size:
            return corrected
        for how, field in ((MULTIPLY, self.gain), (ADD, self.offset)):
            if field[0].size == 1:
                _join(corrected, how, field[:, 0])
            else:
                spread(corrected, how, field)
        if self.toe is not None:
            self._keep_shadows(values, corrected, self.toe)
        if self.water is not None and self.near_water is not None:
            near = np.zeros((1, values.shape[1]), np.result_type(self.near_water, np.float32))
            spread(near, ADD, self.near_water)
            _correct_water(values, corrected, near[0], *self.water)
        if self.white is not None:
            self._roll_off(corrected, self.white)
            self._keep_white(values, corrected, self.white)
        return corrected

    @cached_property
    def _extremes(self) -> np.ndarray:
        """Each band's least gain, least offset, greatest gain and greatest offset."""
        fields = self.gain, self.offset
        return np.array([pick(f, (1, 2)) for pick in (np.min, np.max) for f in fields], float).T

    def _keep_shadows(self, values: np.ndarray, corrected: np.ndarray, toe: np.ndarray) -> None:
        for band in np.flatnonzero(toe):
            (gain, offset), share = self._extremes[band, :2], corrected.dtype.type(toe[band])
            # Few values are so dark, and in whole numbers it is quick to find them.
            limit = -offset / max(gain - share, 1e-9)
            limit = limit if values.dtype.kind == "f" else int(min(limit + 1, 2**31))
            if not values[band].min() >= limit:
                dark = np.flatnonzero(values[band] < limit)
                least = values[band].take(dark) * share
                corrected[band, dark] = np.maximum(corrected[band].take(dark), least)

    def _roll_off(self, corrected: np.ndarray, white: np.ndarray) -> None:
        """Bend the top of the range, so that the brightest possible value just reaches white."""
        for band in np.flatnonzero(white):
            (gain, offset), ceiling = self._extremes[band, 2:].tolist(), float(white[band])
            beyond = ceiling * gain + offset - ceiling
            room = min(beyond, SHOULDER * ceiling)
            if room <= 0 or corrected[band].max() <= ceiling - room:
                continue
            bright = np.flatnonzero(corrected[band] > ceiling - room)
            excess = corrected[band].take(bright) - (ceiling - room)
            # This curve leaves the line without a kink.
            bent = excess / (1 + excess * (1 / room - 1 / (beyond + room)))
            corrected[band, bright] = np.minimum(bent + (ceiling - room), ceiling)

    def _keep_white(self, values: np.ndarray, corrected: np.ndarray, white: np.ndarray) -> None:
        """Leave white as it is where the first three bands, the visible ones, are all clipped."""
        bands, ceiling = np.flatnonzero(white), float(white.max())
        gains, offsets = self._extremes[bands, :2].T
        darkening = 1 - (gains + offsets / ceiling).mean()
        span = ceiling * float(min(max(self.fade * darkening, SHORTEST_FADE), LONGEST_FADE))
        # In whole numbers, the comparison is several times faster.
        if values[bands[0]].max() <= int(ceiling - span):
            return
        bright = values[bands[0]] > int(ceiling - span)
        for band in bands[1:3]:
            if bright.any():
                bright &= values[band] > int(ceiling - span)
        if not len(spots := np.flatnonzero(bright)):
            return
        seen = values.take(spots, 1).astype(corrected.dtype)
        least = seen[bands[:3]].min(0)
        for band in bands:
            nearness = 1 - (ceiling - np.minimum(seen[band], least)) / span
            whiteness = np.square(np.minimum(np.maximum(nearness, 0), 1))
            result = corrected[band].take(spots)
            corrected[band, spots] = result + np.maximum(seen[band] - result, 0) * whiteness


def _join(result: np.ndarray, how: int, values: np.ndarray) -> None:
    (np.add if how == ADD else np.multiply)(result, values, out=result)


def wetness(values: np.ndarray, colour: np.ndarray) -> np.ndarray:
    """How like the water's (bands,) colour each of (bands, n) values is, from 0 to 1.

    Bands where the colour is 0 do not count.
    """
    used = colour != 0
    distance = np.sqrt(np.square(values[used] - colour[used, None]).mean(0))
    return (2 - distance / (WATER_TOLERANCE * np.abs(colour[used]).mean())).clip(0, 1)


def _correct_water(
    values: np.ndarray,
    corrected: np.ndarray,
    near: np.ndarray,
    colour: np.ndarray,
    gain: np.ndarray,
) -> None:
    spots = np.flatnonzero(near)
    seen, land = values[:, spots], corrected[:, spots]
    share = np.nan_to_num(near[spots] * wetness(seen, colour))
    corrected[:, spots] = land + (seen * gain[:, None] - land) * share
