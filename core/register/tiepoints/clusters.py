"""Removing false tie points, by the azimuths and lengths of the lines that join matched points.

The two images are laid side by side, as in Shaker et al.'s figures. If they lay on each other, the
lines between well aligned images would be too short to have an azimuth.
"""

from __future__ import annotations

import numpy as np
from scipy import spatial
from scipy.sparse import csgraph

from ...runtime.versions import sparse

BINS = 3
DEVIATIONS = 7
#: A further cluster is kept if it holds this share of the fullest one's count.
SECOND_SHARE = 0.6

NEIGHBOURS = 8
#: Neighbours agree if their lines differ by at most this many pixels, plus STRAIN of the
#: distance between them.
TOLERANCE, STRAIN = 1.0, 0.05
SMALLEST_CLUSTER = 3


def published_clusters(lines: np.ndarray) -> np.ndarray:
    """Which lines pass the paper's three-bin test, both by azimuth and by length."""
    if not len(lines):
        return np.zeros(0, bool)
    azimuths, lengths = _polar(lines)
    return _in_fullest_bins(azimuths) & _in_fullest_bins(lengths)


def automatic_clusters(lines: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Which lines, starting at `points`, belong to the clusters that the data itself forms.

    Neighbours whose lines agree are one cluster, so a cluster follows perspective and relief
    however far they spread the lines. The paper's two rules then apply: the fullest clusters are
    kept, and smaller ones as far as they lie within seven deviations of those.
    """
    count = len(lines)
    if count < SMALLEST_CLUSTER:
        return np.zeros(count, bool)
    apart, nearest = spatial.cKDTree(points).query(points, min(NEIGHBOURS + 1, count))
    agree = np.linalg.norm(lines[nearest] - lines[:, None], axis=2) <= TOLERANCE + STRAIN * apart
    links = (np.ones(agree.sum()), (np.nonzero(agree)[0], nearest[agree]))
    cluster = csgraph.connected_components(sparse.csr_matrix(links, (count, count)), False)[1]
    size = np.bincount(cluster)[cluster]
    fullest = size >= SECOND_SHARE * size.max()
    kept = size >= SMALLEST_CLUSTER
    azimuths, lengths = _polar(lines)
    for pixels in (np.radians(azimuths) * np.median(lengths), lengths):
        spread = max(DEVIATIONS * pixels[fullest].std(), TOLERANCE)
        kept &= fullest | (abs(pixels - pixels[fullest].mean()) <= spread)
    return kept


def _polar(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Azimuths in degrees along the shortest arc that holds them all, and lengths."""
    azimuths = np.degrees(np.arctan2(lines[:, 0], -lines[:, 1])) % 360
    ordered = np.sort(azimuths)
    first = ordered[np.diff(ordered, prepend=ordered[-1] - 360).argmax()]
    return (azimuths - first) % 360, np.hypot(*lines.T)


def _in_fullest_bins(values: np.ndarray) -> np.ndarray:
    # Values that differ only by rounding share a bin.
    width = max(np.ptp(values) / BINS, 1e-3)
    bins = np.minimum((values - values.min()) // width, BINS - 1).astype(int)
    counts = np.bincount(bins, minlength=BINS)
    kept = np.zeros(len(values), bool)
    for chosen in np.argsort(-counts, kind="stable")[:2]:
        if counts[chosen] >= SECOND_SHARE * counts.max():
            members = values[bins == chosen]
            spread = DEVIATIONS * members.std() + 1e-9
            kept[bins == chosen] = abs(members - members.mean()) <= spread
    return kept
