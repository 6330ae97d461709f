"""Grey pictures for the tests of matching."""

import numpy as np
from scipy import ndimage

from seamweave.core.register.grey import Grey


def grey(values):
    return Grey(values, np.ones(values.shape, bool))


def texture(shape, seed=0):
    noise = np.random.default_rng(seed).normal(size=shape)
    return 120 + 90 * ndimage.gaussian_filter(noise, 1.5) + 200 * ndimage.gaussian_filter(noise, 5)


def facade(seed):
    """Two noisy photos of identical windows and one door, offset by (-247, -9)."""
    rng = np.random.default_rng(seed)
    wall = np.tile(texture((40, 40), seed), (8, 17))
    wall[np.tile(np.pad(np.ones((22, 16), bool), ((9, 9), (12, 12))), (8, 17))] -= 70
    wall[230:290, 300:335] = texture((60, 35), 99) - 30
    photos = wall[:300, :400], wall[9:309, 247:647]
    return [grey(photo + rng.normal(0, 2, photo.shape)) for photo in photos]
