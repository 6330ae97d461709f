"""Detecting the features by which photos are first matched, whatever their rotation and scale.

They are extrema of a difference of Gaussians, described by histograms of gradient direction, as in
Lowe's SIFT, and tolerate changes of exposure and moderate ones of viewpoint. There is no fixed
contrast threshold: each part of the image keeps its best, so a bare field gets as many as a town.
"""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ...runtime.compiled import kernel_or, subroutine
from ...runtime.job import checkpoint
from ..blur import blurred, gaussian
from ..corners import largest_near
from ..grey import Grey

#: The blur of each octave's first image, and the steps in which it doubles.
BLUR, STEPS = 1.4, 3
SMALLEST_OCTAVE = 20
#: The faintest response, in deviations of the image, and the most that a blob may be elongated.
FAINTEST, EDGE_RATIO = 0.004, 10.0
#: Features compete within about this many parts of the image.
PARTS = 48
DIRECTIONS = 36
#: The descriptor has CELLS x CELLS histograms of BINS directions, from SAMPLES x SAMPLES gradients.
CELLS, BINS, SAMPLES = 4, 8, 16
#: The spacing of those gradients, in units of the feature's size.
SPACING = 0.8
BATCH = 256
#: The odd terms of a polynomial that gives the arc tangent of 0 to 1, in turns, to 0.01 degrees.
ARC = tuple(np.array([0.1590300, -0.0511177, 0.0232806, -0.0062059], np.float32))
EIGHTH, QUARTER, HALF, TINY = np.array([0.125, 0.25, 0.5, 1e-30], np.float32)


class Features(NamedTuple):
    points: np.ndarray
    #: The blur, in pixels, at which each stands out.
    sizes: np.ndarray
    #: Rows of bytes, whose length as vectors is about LENGTH.
    descriptors: np.ndarray

    def take(self, index: np.ndarray) -> Features:
        return Features(*(column[index] for column in self))

    def unit_descriptors(self) -> np.ndarray:
        rows = self.descriptors.astype(np.float32)
        rows /= np.sqrt(np.maximum(np.einsum("ij,ij->i", rows, rows), 1))[:, None]
        return rows


LENGTH = 512


def joined(parts: list[Features]) -> Features:
    empty = Features(np.zeros((0, 2)), np.zeros(0), np.zeros((0, CELLS * CELLS * BINS), np.uint8))
    return Features(*map(np.concatenate, zip(empty, *parts)))


def detect(image: Grey, count: int) -> Features:
    """Up to about `count` features, spread over the image."""
    values, valid = image.standardised()
    octaves: list[np.ndarray] = []
    found = [np.zeros((0, 5))]
    plane = blurred(values, gaussian(np.sqrt(BLUR**2 - 0.25), 3))
    while min(plane.shape) >= SMALLEST_OCTAVE:
        checkpoint()
        stack = _blurs(plane)
        blobs = _blobs(np.diff(stack, axis=0))
        found.append(np.c_[blobs, np.full(len(blobs), len(octaves))])
        octaves.append(stack[1 : STEPS + 1])
        plane = stack[STEPS, ::2, ::2]
    x, y, level, strength, octave = np.concatenate(found).T
    sizes = BLUR * 2 ** (level / STEPS)
    points, spans = np.c_[x, y] * 2 ** octave[:, None] + 0.5, sizes * 2**octave
    usable = np.flatnonzero(_clear_of_gaps(points, spans, valid))
    # Prefer large blobs, which are still found in photos taken from farther off or from the side.
    merit = strength[usable] * np.sqrt(spans[usable])
    chosen = usable[_spread(points[usable], merit, valid.shape)[:count]]
    parts = []
    for number, stack in enumerate(octaves):
        own = chosen[octave[chosen] == number]
        for start in range(0, len(own), BATCH):
            checkpoint()
            batch = own[start : start + BATCH]
            places = np.c_[x[batch], y[batch], level[batch].round().clip(1, STEPS) - 1]
            which, angles = _directions(stack, places, sizes[batch])
            described = _describe(stack, places[which], sizes[batch][which], angles)
            parts.append(Features(points[batch][which], spans[batch][which], described))
    return joined(parts)


def _blurs(first: np.ndarray) -> np.ndarray:
    stack = np.empty((STEPS + 3, *first.shape), np.float32)
    stack[0] = first
    for k in range(1, len(stack)):
        extra = BLUR * 2 ** ((k - 1) / STEPS) * np.sqrt(2 ** (2 / STEPS) - 1)
        blurred(stack[k - 1], gaussian(extra, 3.5), stack[k])
    return stack


def _cubes(differences: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The 27 values around each flat index, with the sign that makes the middle one positive."""
    _, height, width = differences.shape
    steps = (np.indices((3, 3, 3)).reshape(3, -1).T - 1) @ (height * width, width, 1)
    return differences.take(at[:, None] + steps) * np.sign(differences.take(at))[:, None]


def _mark_extrema_in_numpy(differences: np.ndarray, marks: np.ndarray) -> None:
    size = abs(differences[1:-1])
    peaks = (size == largest_near(size)) & (size > np.float32(FAINTEST))
    peaks[:, :3] = peaks[:, -3:] = peaks[:, :, :3] = peaks[:, :, -3:] = False
    flat, level = differences.ravel(), differences[0].size
    at = np.flatnonzero(peaks) + level
    for step in (-level, level):
        at = at[(flat[at] - flat[at + step]) * flat[at] > 0]
    marks.ravel()[at] = True


@kernel_or(_mark_extrema_in_numpy)
def _mark_extrema(differences: np.ndarray, marks: np.ndarray) -> None:
    """Mark what is strongest among its 3 x 3, and stronger than at the levels on either side."""
    levels, height, width = differences.shape
    columns = np.empty(width, np.float32)
    for level in range(1, levels - 1):
        for row in range(3, height - 3):
            plane, found = differences[level], marks[level, row, 3:-3]
            above, own, below = plane[row - 1], plane[row], plane[row + 1]
            finer, coarser = differences[level - 1, row], differences[level + 1, row]
            for col in range(width):
                columns[col] = max(abs(above[col]), abs(own[col]), abs(below[col]))
            # With no branches, so that many pixels are tested at once.
            for k in range(len(found)):
                value, strongest = own[k + 3], max(columns[k + 2], columns[k + 3], columns[k + 4])
                found[k] = (
                    (abs(value) == strongest)
                    & (strongest > np.float32(FAINTEST))
                    & ((value - finer[k + 3]) * value > 0)
                    & ((value - coarser[k + 3]) * value > 0)
                )


def _blobs(differences: np.ndarray) -> np.ndarray:
    """Rows of (column, row, level, strength), each to a fraction of a step."""
    marks = np.zeros(differences.shape, bool)
    _mark_extrema(differences, marks)
    at = np.flatnonzero(marks)
    cube = _cubes(differences, at)
    highest = cube.argmax(1) == 13
    at, cube = at[highest], cube[highest].reshape(-1, 3, 3, 3).astype(float)
    middle, slope, bend = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]])

    def derivative(*axes: int) -> np.ndarray:
        a, b, c = ((middle, slope, bend)[axes.count(axis)] for axis in range(3))
        return cube.reshape(-1, 27) @ np.einsum("i,j,k", a, b, c).ravel()

    gradient = np.stack([derivative(a) for a in range(3)], -1)
    hessian = np.stack([derivative(a, b) for a in range(3) for b in range(3)], -1).reshape(-1, 3, 3)
    trace, area = hessian[:, 1, 1] + hessian[:, 2, 2], np.linalg.det(hessian[:, 1:, 1:])
    round_ = (trace**2 * EDGE_RATIO < area * (EDGE_RATIO + 1) ** 2) & (np.linalg.det(hessian) < 0)
    offset = -np.linalg.solve(hessian[round_], gradient[round_, :, None])[..., 0]
    place = np.column_stack(np.unravel_index(at[round_], differences.shape)) + offset
    return np.c_[place[:, ::-1], cube[round_, 1, 1, 1]][abs(offset).max(1, initial=0) < 1]


def _clear_of_gaps(points: np.ndarray, sizes: np.ndarray, valid: np.ndarray) -> np.ndarray:
    if valid.all():
        return np.ones(len(points), bool)
    depth = ndimage.distance_transform_cdt(valid[::4, ::4]) * 4
    cols, rows = (points // 4).astype(int).T
    return depth[rows, cols] > 4 * sizes + 4


def _spread(points: np.ndarray, merit: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """An order that takes the best of every part, then the second best, and so on."""
    part = (points // np.sqrt(shape[0] * shape[1] / PARTS)) @ (1, 1 << 20)
    order = np.lexsort((-merit, part))
    rank = np.arange(len(order)) - np.searchsorted(part[order], part[order])
    return order[np.lexsort((-merit[order], rank))]


def _gradients(
    stack: np.ndarray, places: np.ndarray, steps: np.ndarray, samples: int
) -> tuple[np.ndarray, np.ndarray]:
    """Gradient strength and direction (in turns) on lattices, rotated by the complex `steps`."""
    lattices = np.column_stack([places, steps.real, steps.imag]).astype(np.float32, order="C")
    line = np.arange(samples + 2, dtype=np.float32) - np.float32((samples + 1) / 2)
    found = np.empty((2, len(places), samples + 2, samples + 2), np.float32)
    _sample_gradients(stack, lattices, np.tile(line, len(line)), line.repeat(len(line)), found)
    strength, turns = found[:, :, 1:-1, 1:-1].reshape(2, len(places), samples**2)
    return strength, turns


@subroutine
def _polar(across: Any, down: Any) -> tuple[Any, Any]:
    """The length of a gradient, or of each of many, and its direction from 0 to 1 turn."""
    x, y = np.abs(across), np.abs(down)
    ratio = np.minimum(x, y) / (np.maximum(x, y) + TINY)
    square = ratio * ratio
    turn = ratio * (ARC[0] + square * (ARC[1] + square * (ARC[2] + square * ARC[3])))
    # Mirrored from the first eighth of the circle into the right one.
    turn = EIGHTH - np.copysign(EIGHTH - turn, x - y)
    turn = QUARTER - np.copysign(QUARTER - turn, across)
    return np.sqrt(x * x + y * y), HALF - np.copysign(HALF - turn, down)


@subroutine
def _split(at: Any, side: int) -> tuple[Any, Any]:
    """The pixel before a place, which is kept inside the image, and the way on to the next."""
    at = np.minimum(np.maximum(at, np.float32(0)), np.float32(side - 1))
    whole = np.minimum(np.floor(at), np.float32(side - 2))
    return np.int32(whole), at - whole


def _sample_gradients_in_numpy(
    stack: np.ndarray, lattices: np.ndarray, u: np.ndarray, v: np.ndarray, found: np.ndarray
) -> None:
    (_, height, width), flat = stack.shape, stack.ravel()
    x, y, level, cos, sin = lattices.T[..., None]
    col, across = _split(x + (u * cos - v * sin), width)
    row, down = _split(y + (u * sin + v * cos), height)
    at = (level.astype(np.intp) * height + row) * width + col
    upper, lower = flat.take(at), flat[width:].take(at)
    upper += (flat[1:].take(at) - upper) * across
    lower += (flat[width + 1 :].take(at) - lower) * across
    patch = (upper + (lower - upper) * down).reshape(found.shape[1:])
    found[:, :, 1:-1, 1:-1] = _polar(
        patch[:, 1:-1, 2:] - patch[:, 1:-1, :-2], patch[:, 2:, 1:-1] - patch[:, :-2, 1:-1]
    )


@kernel_or(_sample_gradients_in_numpy)
def _sample_gradients(
    stack: np.ndarray, lattices: np.ndarray, u: np.ndarray, v: np.ndarray, found: np.ndarray
) -> None:
    """Fill in the strengths and directions at the inner nodes (u, v) of each square lattice.

    A lattice is its centre's column, row and level, and the two parts of its step.
    """
    (_, height, width), side, count = stack.shape, found.shape[2], len(u)
    at, patch = np.empty(count, np.uint32), np.empty(count, np.float32)
    across, down = np.empty(count, np.float32), np.empty(count, np.float32)
    left, right, above, below = patch[side - 1 :], patch[side + 1 :], patch, patch[2 * side :]
    for number in range(len(lattices)):
        x, y, level, cos, sin = lattices[number]
        for k in range(count):
            col, across[k] = _split(x + (u[k] * cos - v[k] * sin), width)
            row, down[k] = _split(y + (u[k] * sin + v[k] * cos), height)
            at[k] = row * width + col
        flat = stack[int(level)].ravel()
        second, third, fourth = flat[1:], flat[width:], flat[width + 1 :]
        for k in range(count):
            upper, lower = flat[at[k]], third[at[k]]
            upper += (second[at[k]] - upper) * across[k]
            lower += (fourth[at[k]] - lower) * across[k]
            patch[k] = upper + (lower - upper) * down[k]
        # The inner rows are taken as one, which is long enough to work on many nodes at once.
        strength, turns = found[0, number].ravel()[side:], found[1, number].ravel()[side:]
        for k in range(len(below)):
            strength[k], turns[k] = _polar(right[k] - left[k], below[k] - above[k])


def _directions(
    stack: np.ndarray, places: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The main gradient directions, as feature indices and angles. A feature may have several."""
    strength, turns = _gradients(stack, places, sizes * SPACING, 11)
    bell = np.exp(-0.5 * np.square(np.arange(-5, 6) * SPACING / 1.7))
    bins = (turns * DIRECTIONS + 0.5).astype(np.intp) % DIRECTIONS
    bins += np.arange(len(places))[:, None] * DIRECTIONS
    weights = strength * np.outer(bell, bell).ravel()
    votes = np.bincount(bins.ravel(), weights.ravel(), len(places) * DIRECTIONS)
    votes = ndimage.gaussian_filter1d(votes.reshape(-1, DIRECTIONS), 1.5, mode="wrap")
    before, after = np.roll(votes, 1, 1), np.roll(votes, -1, 1)
    peak = (votes > before) & (votes >= after) & (votes >= 0.85 * votes.max(1, keepdims=True))
    which, direction = np.nonzero(peak)
    lean = (after - before)[peak] / (2 * (2 * votes - before - after)[peak])
    return which, (direction + lean) * 2 * np.pi / DIRECTIONS


def _describe(
    stack: np.ndarray, places: np.ndarray, sizes: np.ndarray, angles: np.ndarray
) -> np.ndarray:
    strength, turns = _gradients(stack, places, sizes * SPACING * np.exp(1j * angles), SAMPLES)
    votes = np.empty((len(places), BINS, SAMPLES**2), np.float32)
    _vote(strength, turns * np.float32(BINS), votes)
    sums = (votes.reshape(-1, SAMPLES**2) @ _cell_weights().T).reshape(-1, BINS, CELLS**2)
    rows = sums.transpose(0, 2, 1).reshape(len(votes), CELLS**2 * BINS)
    # The cap and the square root stop a few strong edges, which vary with the light, dominating.
    rows = np.minimum(rows, 0.2 * np.sqrt(np.square(rows).sum(1, keepdims=True)))
    rows = np.sqrt(rows / rows.sum(1, keepdims=True).clip(1e-20))
    return (rows * LENGTH + 0.5).clip(0, 255).astype(np.uint8)


def _vote_in_numpy(strength: np.ndarray, bins: np.ndarray, votes: np.ndarray) -> None:
    lower = bins.astype(np.int32)
    upper_share = (bins - np.floor(bins)) * strength
    votes[:] = 0
    np.put_along_axis(votes, lower[:, None] & (BINS - 1), (strength - upper_share)[:, None], 1)
    np.put_along_axis(votes, (lower[:, None] + 1) & (BINS - 1), upper_share[:, None], 1)


@kernel_or(_vote_in_numpy)
def _vote(strength: np.ndarray, bins: np.ndarray, votes: np.ndarray) -> None:
    """Share each gradient's strength between the two bins that its direction lies between."""
    for number in range(len(votes)):
        for own in range(BINS):
            for k in range(votes.shape[2]):
                at, whole = bins[number, k], strength[number, k]
                upper_share, ahead = (at - np.floor(at)) * whole, (own - np.int32(at)) & (BINS - 1)
                share = upper_share if ahead == 1 else np.float32(0)
                votes[number, own, k] = whole - upper_share if ahead == 0 else share


@cache
def _cell_weights() -> np.ndarray:
    """How much each of a descriptor's gradients counts in each of its histograms."""
    along = (np.arange(SAMPLES) + 0.5) * CELLS / SAMPLES
    tents = (1 - abs(along - 0.5 - np.arange(CELLS)[:, None])).clip(0)
    tents *= np.exp(-0.5 * np.square(along / CELLS * 2 - 1))
    return np.kron(tents, tents).astype(np.float32)
