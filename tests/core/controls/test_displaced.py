"""Buildings stay whole without a surface model."""

import numpy as np
import pytest
from scipy import ndimage
from support import read, region_masks, save

ROOF = np.s_[70:190, 120:230]


def leaning_roof(folder, seed):
    """A plain roof that moves sideways, on rough ground that is a little out of register."""
    grain = ndimage.gaussian_filter(np.random.default_rng(seed).normal(0, 22, (264, 364)), 0.8)
    scenes = []
    for name, left, shift in (("west", 0, 0), ("east", 90, 2)):
        pixels = (
            np.reshape([90, 120, 70], (3, 1, 1)) + grain[shift : shift + 260, shift : shift + 360]
        )
        pixels[:, ROOF[0], 120 - 4 * shift : 238 - 4 * shift] = np.reshape(
            [112, 108, 106], (3, 1, 1)
        )
        scenes.append(
            save(folder / f"{name}.tif", pixels[..., left : left + 270].astype(np.uint8), left)
        )
    return scenes


@pytest.mark.parametrize("seed", range(3))
def test_a_plain_roof_is_cut_only_if_the_seams_line_alone_counts(run, tmp_path, seed):
    scenes = leaning_roof(tmp_path, seed)

    def owners_of_the_roof(prefer):
        made = run("mosaic", INPUT=scenes, OUTPUT=..., REGIONS=..., PREFER=prefer)
        masks = region_masks(made["REGIONS"], read(made["OUTPUT"]))
        return sum(mask[ROOF].any() for mask in masks.values())

    assert (owners_of_the_roof(1), owners_of_the_roof(0)) == (2, 1)
