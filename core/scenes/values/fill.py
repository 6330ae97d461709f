"""Finding fill inside a scene that no tag names: voids of -9999, and clouds zeroed in every band.

The scan reads through a `FillWatcher`, so a scene with no fill costs no extra read. A suspect value
is fill if the data jumps to it. Real values, such as a trench 9999 m deep or a shadow that is
clipped to black, are reached gradually.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ...files.bands import Bands, Meaning
from ...files.reader import SourceReader
from ...grid.window import Window

LOW_FILLS = (-999, -9999, -32767, -32768, -99999, -999999, -2147483647, -2147483648)
#: In a picture, these would be highlights.
HIGH_FILLS = (9999, 32767, 65535, 99999)
#: A value is near a suspect within this share of the data's mean distance from it. The data jumps
#: to the suspect if under RARELY of the pixels that border on it are near.
NEAR, RARELY = 0.04, 0.03
#: Black is fill only in patches with this many pixels to each pixel of outline, so ink is not.
BROAD = 2.5


def suspects(bands: Bands) -> tuple[float, ...]:
    """The values that could be untagged fill in these bands. 0 stands for 0 in every band."""
    values: list[float] = [*LOW_FILLS, *(() if bands.imagery or bands.categorical else HIGH_FILLS)]
    # In one band of signed heights, 0 is the sea.
    if not bands.categorical and (bands.imagery or len(bands) > 1 or bands.dtype.kind == "u"):
        values.append(0)
    return tuple(values)


class FillWatcher(SourceReader):
    """Reads like the reader that it is given, and gathers evidence on the suspects."""

    def __init__(self, reader: SourceReader, suspected: tuple[float, ...]) -> None:
        vars(self).update(vars(reader))
        source, dtype = reader.source, reader.source.bands.dtype
        limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
        held = [v for v in suspected if limits.min <= v <= limits.max and v not in source.nodata]
        # Lossy coding blurs fill, and a palette's index 0 is any colour.
        self._suspects = [] if source.lossy or source.bands.palette else held
        #: For each suspect: its pixels, the pixels near it, its border, the border pixels near
        #: it, and the border's summed distance from it as a share of the mean distance.
        self._sums: dict[float, np.ndarray] = defaultdict(lambda: np.zeros(5))

    def read(self, window: Window, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        pixels, valid = super().read(window, dtype)
        if 0 in self._suspects and pixels[0].size - np.count_nonzero(pixels[0]):
            self._weigh_black(pixels, valid)
        if marks := [value for value in self._suspects if value]:
            low, high = np.fmin.reduce(pixels, None), np.fmax.reduce(pixels, None)
            for value in (value for value in marks if low <= value <= high):
                for plane in pixels:
                    if (plane == value).any():
                        self._weigh(value, np.abs(plane.astype(float) - value), valid)
        return pixels, valid

    def fills(self) -> tuple[float, ...]:
        """The suspects that what was read shows to be fill."""
        return tuple(sorted(value for value, sums in self._sums.items() if self._is(value, *sums)))

    def _weigh_black(self, pixels: np.ndarray, valid: np.ndarray) -> None:
        if (valid & (pixels[0] == 0)).any():
            brightest = np.fmax.reduce(pixels if pixels.dtype.kind == "u" else np.abs(pixels))
            if (valid & (brightest == 0)).any():
                self._weigh(0, brightest, valid)

    def _weigh(self, value: float, distance: np.ndarray, valid: np.ndarray) -> None:
        at, data = valid & (distance == 0), valid & (distance > 0)
        typical = distance.sum(dtype=float, where=data) / max(np.count_nonzero(data), 1)
        border = np.concatenate(
            [
                turn(distance)[1:][turn(at)[:-1] & turn(data)[1:]]
                for turn in (np.asarray, np.flipud, np.transpose, lambda a: np.flipud(a.T))
            ]
        )
        near = NEAR * typical
        self._sums[value] += (
            np.count_nonzero(at),
            np.count_nonzero(data & (distance <= near)),
            len(border),
            np.count_nonzero(border <= near),
            border.sum(dtype=float) / (typical or 1),
        )

    def _is(
        self, value: float, count: float, near: float, border: float, close: float, far: float
    ) -> bool:
        bands, jumps = self.source.bands, close <= RARELY * border
        if value in HIGH_FILLS:
            # A peak or a radar's bright point may have such a value by chance, but not a patch.
            return jumps and near <= count and count >= max(border / 2, 4)
        if value:
            return jumps and near <= count and (count >= 4 or value != max(LOW_FILLS))
        inked = bands.photo or (len(bands) == 1 and bands.meanings[0] is Meaning.PICTURE)
        broad = count >= border * (BROAD if inked else 0.5)
        # Dark radar comes near 0 everywhere, but no nearer beside fill than elsewhere.
        return border > 0 and broad and (jumps or (not bands.photo and far >= 0.6 * border))
