"""Georeferencing stitched photos from their GPS positions. Recorded headings are never used."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..files.crs import reproject, spatial_reference
from ..files.photo import Photo
from .projective import fit_similarity, misses

#: A camera that points higher than this, in degrees, does not look at the ground below it.
HIGHEST_PITCH = -50
#: Positions give a scale and a direction if they spread this far, in metres, and this many times
#: as far as they disagree with the photos.
LEAST_SPREAD, LEAST_CLARITY = 2.5, 2.5
#: The cameras must have moved at least this share of a photo's radius.
LEAST_TRAVEL = 0.05


class Positions(NamedTuple):
    """Metres east and south of `origin`, to match columns and rows. NaN if unknown."""

    points: np.ndarray
    origin: np.ndarray
    crs: str


def positions_of(photos: Sequence[Photo], wanted: bool) -> Positions:
    """In the UTM zone of the middle photo."""
    points = np.full((len(photos), 2), np.nan)
    known = [k for k, photo in enumerate(photos) if photo.position and wanted]
    if not known:
        return Positions(points, np.zeros(2), "")
    degrees = np.array([photos[k].position for k in known])
    longitude, latitude = np.sort(degrees, 0)[len(known) // 2]
    zone = int((longitude + 180) // 6) % 60 + 1
    crs = spatial_reference(f"EPSG:{(32600 if latitude >= 0 else 32700) + zone}").ExportToWkt()
    # A fix on another continent is a fault, and has no place in this zone.
    near = abs((degrees - (longitude, latitude) + 180) % 360 - 180).max(1) < 5
    if not near.any():
        return Positions(points, np.zeros(2), "")
    metres = reproject(degrees[near], "EPSG:4326", crs)
    origin = np.median(metres, 0).round()
    points[np.array(known)[near]] = (metres - origin) * (1, -1)
    return Positions(points, origin, crs)


def looks_down(photos: Sequence[Photo]) -> bool:
    pitches = [photo.pitch for photo in photos if photo.pitch is not None]
    # Some aircraft write 0 for every photo, whatever the gimbal does.
    return not any(pitches) or bool(np.median(pitches) < HIGHEST_PITCH)


def fit_to_positions(
    centres: np.ndarray, positions: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """The similarity from a group's plane to metres, and the positions without the wild ones.

    A similarity needs only two points, so a straight strip is enough. None if they do not fit.
    """
    known = np.flatnonzero(np.isfinite(positions[:, 0]))
    if len(known) < 2:
        return None
    source, target = centres[known], positions[known]
    # To ignore wild positions, fit pairs of photos and keep the fit with the least typical error.
    count = len(known)
    trials = [[k, (k + count // 2) % count] for k in range(0, count, 1 + count // 50)]
    each = [misses(fit_similarity(source[two], target[two]), source, target) for two in trials]
    apart = min(each, key=lambda distances: np.quantile(distances, 0.6))
    sound = apart <= max(5 * np.quantile(apart, 0.6), 10)
    matrix = fit_similarity(source[sound], target[sound])
    error = np.sqrt(np.square(misses(matrix, source[sound], target[sound])).mean())
    travel, spread = (np.sqrt(points[sound].var(0).sum()) for points in (source, target))
    if spread < max(LEAST_SPREAD, LEAST_CLARITY * error) or travel < LEAST_TRAVEL * radius:
        return None
    trusted = positions.copy()
    trusted[known[~sound]] = np.nan
    return matrix, trusted
