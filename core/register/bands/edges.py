"""Comparing two bands by the directions of their edges, which a reversal of contrast leaves alone.

A plant is darker than the soil in red light and brighter in near-infrared, while a road beside it
is bright in both. Grey values then match nowhere, even with one band inverted. So each gradient is
written as a complex number and squared, which gives opposite gradients the same value.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...runtime.primed import fft
from ..correlation import around_peaks, summits

#: The pixels that `directions` takes off each side.
RIM = 2
#: A window's radius, and the deviation of the Gaussian that weighs its pixels.
RADIUS, TAPER = 12, 6.0
#: Two windows must share this much of their weight.
LEAST_SHARED = 0.3


class Peaks(NamedTuple):
    """How each window of one band matches its block of the other. All is (column, row)."""

    #: The middle of the edges that the two share, from the window's centre.
    middles: np.ndarray
    shifts: np.ndarray
    #: 0 where there is no peak, and NaN where either band lacks data.
    correlations: np.ndarray
    #: How steeply the correlation falls around the peak, 2 x 2. Along a straight edge it does not.
    sharpness: np.ndarray


def directions(images: np.ndarray) -> np.ndarray:
    """The squared gradients of a stack of images, with NaN where they lack data.

    Their lengths rise from 0 on flat ground to 1, so that no one bright edge outweighs the rest.
    """
    smooth = images[:, 2:] + 4 * images[:, 1:-1] + images[:, :-2]
    smooth = smooth[..., 2:] + 4 * smooth[..., 1:-1] + smooth[..., :-2]
    across = smooth[:, 1:-1, 2:] - smooth[:, 1:-1, :-2]
    down = smooth[:, 2:, 1:-1] - smooth[:, :-2, 1:-1]
    slope = np.hypot(across, down)
    known = np.isfinite(slope)
    usual = np.where(known, slope, 0).mean((1, 2)) / known.mean((1, 2), np.float32).clip(1e-6)
    scale = np.hypot(slope, usual[:, None, None]).clip(1e-30)
    return np.square(across / scale + np.complex64(1j) * (down / scale))


def best_shift(ours: np.ndarray, theirs: np.ndarray, reach: float) -> tuple[np.ndarray, float]:
    """The shift of at most `reach` that best fits two whole images of one shape, and its score."""
    shape = [fft.next_fast_len(side + int(min(reach, side)) + 2) for side in ours.shape]
    fields = directions(np.stack([ours, theirs]))
    first, second = fft.fft2(_centred(fields, np.isfinite(fields)), shape)
    # Blurred, because lens distortion spreads the peak.
    scores = ndimage.gaussian_filter(fft.ifft2(first.conj() * second).real, 1, mode="wrap")
    rows, cols = (np.rint(fft.fftfreq(side, 1 / side)) for side in shape)
    scores[abs(rows) > reach] = scores[:, abs(cols) > reach] = -np.inf
    row, col = np.unravel_index(scores.argmax(), scores.shape)
    return np.array([cols[col], rows[row]]), float(scores[row, col])


def peaks(windows: np.ndarray, blocks: np.ndarray) -> Peaks:
    """Find each window of one band, of RADIUS + RIM, in a larger block of the other."""
    ours, theirs = directions(windows), directions(blocks)
    span, side = ours.shape[1], theirs.shape[1]
    places, steps = side - span + 1, np.arange(-RADIUS, RADIUS + 1, dtype=np.float32)
    inner = np.s_[:, places // 2 : places // 2 + span, places // 2 : places // 2 + span]
    taper = np.exp(-0.5 * np.square(steps / TAPER))
    taper /= taper.sum()
    weights = np.outer(taper, taper) * np.isfinite(ours + theirs[inner])
    ours, theirs = _centred(ours, weights), _centred(theirs, np.isfinite(theirs))
    shape = (fft.next_fast_len(side),) * 2
    spectrum = fft.fft2(ours * weights, shape).conj() * fft.fft2(theirs, shape)
    products = fft.ifft2(spectrum, overwrite_x=True)[:, :places, :places].real
    slide = np.stack([np.pad(taper, (k, places - 1 - k)) for k in range(places)])
    own = (weights * np.square(abs(ours))).sum((1, 2), keepdims=True)
    surface = products / np.sqrt(own * (slide @ np.square(abs(theirs)) @ slide.T)).clip(1e-6)
    moves, near = around_peaks(surface)
    fractions, sound = summits(near)
    xx, yy = near[:, 1] @ (-1, 2, -1), near[:, :, 1] @ (-1, 2, -1)
    xy = (near[:, 0, 2] + near[:, 2, 0] - near[:, 0, 0] - near[:, 2, 2]) / 4
    shared = weights * abs(ours) * abs(theirs[inner])
    middles = np.c_[shared.sum(1) @ steps, shared.sum(2) @ steps]
    return Peaks(
        middles / shared.sum((1, 2)).clip(1e-12)[:, None],
        moves + fractions,
        np.where(weights.sum((1, 2)) < LEAST_SHARED, np.nan, near[:, 1, 1] * sound),
        np.stack([xx, xy, xy, yy], 1).reshape(-1, 2, 2),
    )


def _centred(fields: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Less their means, and 0 where there is no data. Parallel rows alone then prove nothing."""
    known, weights = np.isfinite(fields), weights.astype(np.float32)
    fields = np.where(known, fields, 0)
    means = (fields * weights).sum((1, 2)) / weights.sum((1, 2)).clip(1e-12)
    return (fields - means[:, None, None]) * known
