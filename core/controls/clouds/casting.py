"""Where clouds cast their shadows: the same shapes, all moved the same way.

The sun's place and the clouds' height are not known, so the move is the one that lays the most
cloud on dark ground.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ...runtime.primed import fft
from .matching import local_mean

#: The longest move that is tried, in cells.
FURTHEST = 192
#: The least correlation between the moved clouds and the dark places for the move to be believed.
LEAST_FIT = 0.12


def cast_shadows(cloud: np.ndarray, dark: np.ndarray, visible: np.ndarray) -> np.ndarray:
    """The `visible` cells on which the clouds' shadows should fall. None, if no move fits."""
    dark = dark & visible
    if not (cloud.any() and dark.any()):
        return np.zeros_like(cloud)
    reach = [min(FURTHEST, side // 2) for side in cloud.shape]
    shape = [fft.next_fast_len(side + more, True) for side, more in zip(cloud.shape, reach)]
    # Broad dark areas, such as a wood in another season, would fit any move.
    darkness = (dark - local_mean(dark, visible, 81)) * visible
    spectrum = fft.rfft2(darkness, shape) * fft.rfft2(cloud.astype(np.float32), shape).conj()
    fits = np.roll(fft.irfft2(spectrum, shape), reach, (0, 1))
    fits = fits[: 2 * reach[0] + 1, : 2 * reach[1] + 1]
    move = np.subtract(np.unravel_index(fits.argmax(), fits.shape), reach)
    cast = ndimage.shift(cloud, move, order=0) & visible
    spread = np.sqrt(np.square(darkness).sum() * cast.sum() * (1 - cast[visible].mean()))
    return cast & (fits.max() > LEAST_FIT * spread)
