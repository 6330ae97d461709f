"""Awkward blocks for the seam methods, and a way to run a method of the core on them."""

import numpy as np
from support import picture, save

from seamweave.core.files.input import Input
from seamweave.core.overlap.equaliser import equalise
from seamweave.core.overlap.samples import sample_overlaps
from seamweave.core.scenes.block import open_block
from seamweave.core.scenes.reading import Reading
from seamweave.core.seams.partition import Problem

SIDE = 200
ROWS, COLS = np.indices((SIDE, SIDE))


def rectangle(top, left, bottom, right):
    return (top <= ROWS) & (bottom > ROWS) & (left <= COLS) & (right > COLS)


def disc(row, col, radius, ripple=0):
    angle = np.arctan2(ROWS - row, COLS - col)
    return np.hypot(ROWS - row, COLS - col) < radius + ripple * np.sin(9 * angle)


FOOTPRINTS = {
    "beside": [rectangle(0, 0, 200, 130), rectangle(0, 70, 200, 200)],
    "above": [rectangle(0, 0, 130, 190), rectangle(70, 10, 200, 200)],
    "cross": [rectangle(60, 0, 140, 200), rectangle(0, 60, 200, 140)],
    "hole": [~disc(100, 100, 25), disc(100, 100, 80)],
    "nested": [rectangle(0, 0, 200, 130), rectangle(0, 70, 200, 200), disc(90, 50, 30)],
    "identical": [rectangle(0, 0, 200, 200)] * 2,
    "abutting": [rectangle(0, 0, 200, 100), rectangle(0, 100, 200, 200)],
    "ragged": [
        disc(r, c, 62, 6) for r, c in [(68, 68), (70, 130), (130, 72), (131, 128), (99, 99)]
    ],
}


def save_block(folder, footprints, noise=6):
    """Scenes of one picture, each with its own noise, cropped to its footprint."""
    whole, paths = picture(*footprints[0].shape), []
    for k, valid in enumerate(footprints):
        pixels = whole + np.random.default_rng(k).integers(0, noise + 1, whole.shape, np.uint8)
        rows, cols = (np.flatnonzero(valid.any(axis)) for axis in (1, 0))
        part = (pixels * valid)[:, rows[0] : rows[-1] + 1, cols[0] : cols[-1] + 1]
        paths.append(save(folder / f"s{k}.tif", part, int(cols[0]), int(rows[0])))
    return paths


def problem_of(paths, job):
    block = open_block([Input(str(path)) for path in paths], Reading(), job)
    return Problem(block, equalise(block, sample_overlaps(block, job), job))


def assert_true_partition(partition, block):
    frame = block.grid.frame
    labels = partition.read(frame)
    masks = {label: scene.footprint.mask(frame) for label, scene in block.scenes.items()}
    assert np.array_equal(labels > 0, np.any(list(masks.values()), 0))
    assert all(mask[labels == label].all() for label, mask in masks.items())
