"""Laying out plain photos on one grid, for stitching and the flight check.

`lay_out` finds features, matches pairs, adjusts each connected group, refines its tie points and
places it by GPS. Photos that cannot be placed are left out, each with a reason.
"""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import SeamweaveError
from ..files.bands import Bands
from ..files.crs import crs_name
from ..files.input import Input
from ..files.photo import Decoded, Photo, read_photo
from ..grid.grid import Grid
from ..runtime.job import Job
from ..runtime.text import listed
from ..scenes.common_bands import as_part_of, choose_bands, in_one_band_order
from ..scenes.preparing import read_headers
from ..scenes.reading import Reading
from .adjustment.group import Group, joined_groups
from .adjustment.network import Network, overlapping
from .adjustment.solver import EXACT, QUICK, ROUGH, Anchors, Effort, chained, residuals
from .ambiguity import REASON
from .features.detection import Features
from .features.pairing import AMBIGUOUS, Link
from .features.view import HASTY, USUAL, View, brightness
from .gps import Positions, fit_to_positions, looks_down, positions_of
from .projective import scaling, slopes
from .tiepoints.refinement import refine_link

#: Photos are matched at the finest halving that has at most this many pixels.
MATCHED_PIXELS = 6_500_000
#: Once placed, each photo is tied to this many others.
NEIGHBOURS, QUICK_NEIGHBOURS = 9, 5

NO_MATCH = "it matches no other photo"
SLANTED = "it looks along the plane of the others, so part of it has no place there"
SEPARATE = (
    "it belongs to a separate group of {count} photos, which matches none of those placed, and "
    "GPS cannot place that group: {why}"
)
FEW_POSITIONS = "fewer than two of its photos have a GPS position"
POOR_POSITIONS = "its GPS positions are too close together, or do not fit its photos"
NOT_DOWN = "its camera does not look down"

#: Why a link that was made is dropped again.
CONTRADICTED, PARTNER_SLANTED = "contradicted", "partner slanted"
#: What is said of a photo with no link, by why its pairs have none. The first that applies counts.
UNLINKED = {
    CONTRADICTED: "its matches contradict each other or those of the other photos, as when two "
    "places look alike",
    PARTNER_SLANTED: "it matches only photos that are left out for their slant",
    AMBIGUOUS: f"its match is ambiguous: {REASON}",
}


@dataclass(frozen=True)
class Layout:
    """The placed photos are `group.members`. The group's plane is in pixels of `grid`."""

    photos: list[Photo]
    bands: Bands
    group: Group
    #: Has no size yet, and no CRS unless GPS gave one.
    grid: Grid
    #: The reason, by photo number.
    left_out: dict[int, str]
    positions: Positions
    #: The pixels of the photos that were matched at full size, which spares a second decoding.
    decoded: Sequence[Decoded | None]


class _Preparing(NamedTuple):
    photo: Photo
    bands: Bands
    prefix: Path
    exact: bool

    @property
    def memory(self) -> int:
        return 72 << 20


def lay_out(inputs: Sequence[Input], use_gps: bool, exact: bool, job: Job) -> Layout:
    """Match and adjust photos. `exact` adds guided matching at full size to the features."""
    stage = job.stages(headers=0.2, reading=3, matching=2, closing=2, refining=8 * exact, placing=1)
    sources = in_one_band_order(read_headers(inputs, Reading(), stage["headers"]), job)
    bands = choose_bands(sources, job)
    sources = [as_part_of(source, bands) for source in sources]
    photos = list(stage["reading"].split(0, 1)[0].map(read_photo, sources))
    folder = Path(tempfile.mkdtemp(dir=job.scratch))
    tasks = [_Preparing(photo, bands, folder / str(k), exact) for k, photo in enumerate(photos)]
    views, features, decoded = zip(*stage["reading"].map(_prepared, tasks))
    positions = positions_of(photos, use_gps)
    network = Network(views, features, positions.points)
    network.connect(stage["matching"])

    left_out: dict[int, str] = {}
    first, closing, second = stage["closing"].split(1, 4, 1)
    groups = _settled(network, left_out, first)
    neighbours = NEIGHBOURS if exact else QUICK_NEIGHBOURS
    known = len(network.links)
    predicted = {
        pair: group.between(*pair)
        for group in groups
        for pair in overlapping(group.footprints(), neighbours)
    }
    network.try_predicted(predicted, closing)
    if len(network.links) > known:
        groups = _settled(network, left_out, second)
    groups = groups if len(views) > 1 else [_alone(views)]
    for view in set(range(len(views))).difference(left_out, *(g.members for g in groups)):
        refusals = network.refusals(view)
        left_out[view] = next((UNLINKED[why] for why in UNLINKED if why in refusals), NO_MATCH)
    if not groups:
        reasons = listed([f"{photos[k].path}: {why}" for k, why in sorted(left_out.items())], 3)
        raise SeamweaveError(
            f"No two photos can be joined. {reasons}. Take photos that overlap by a third or "
            "more, with some distinct detail in each overlap."
        )
    if exact:
        stages = stage["refining"].split(*(len(group.members) for group in groups))
        groups = [_refined(group, part) for group, part in zip(groups, stages)]
    group, grid = _placed(groups, photos, positions, EXACT if exact else QUICK, stage["placing"])
    for other in groups:
        if other.members[0] not in group.members:
            fit = _gps_fit(other, photos, positions) if use_gps else "USE_GPS is off"
            why = fit if isinstance(fit, str) else "the largest group is not georeferenced"
            reason = SEPARATE.format(count=len(other.members), why=why)
            left_out.update(dict.fromkeys(other.members, reason))
    for view, reason in sorted(left_out.items()):
        job.warn(f"{photos[view].path} is left out: {reason}.")
    job.info(f"Placed {len(group.members)} of {len(photos)} photos.{_accuracy(group)}")
    return Layout(photos, bands, group, grid, left_out, positions, decoded)


def _prepared(task: _Preparing) -> tuple[View, Features, Decoded | None]:
    photo, factor = task.photo, 1
    frame = photo.source.grid.frame
    pixels = MATCHED_PIXELS if task.exact else USUAL.pixels
    while frame.area > pixels * factor**2 and min(frame.shape) >= 2 * factor:
        factor *= 2
    keep, strips = task.exact and factor == 1, []
    decoded = Decoded.empty(photo, 1, task.bands, task.prefix) if keep else None
    for strip in photo.strips(factor, task.bands):
        strips.append(brightness(*strip))
        if decoded:
            decoded.append(*strip)
    plane = photo.upright(np.concatenate(strips))
    view = View.write(task.prefix, plane.shape, factor, [plane])
    del strips, plane
    return view, view.features(USUAL if task.exact else HASTY), decoded


def _alone(views: Sequence[View]) -> Group:
    return Group(views, [0], [], np.eye(3)[None])


def _settled(network: Network, left_out: dict[int, str], job: Job) -> list[Group]:
    """Adjust each group, and again without any link or photo that cannot be right."""
    while True:
        groups, faults = [], []
        found = joined_groups(network.views, list(network.links.values()))
        for group, stage in zip(found, job.split(*(len(group.members) for group in found))):
            # Start from the photo with most links: it is central, so errors have less far to grow.
            ties = np.bincount([view for link in group.links for view in link[:2]])
            start = chained(len(network.views), group.links, int(ties.argmax()))
            group = replace(group, matrices=start).adjusted(Anchors(), ROUGH, stage)
            wrong = group.contradicted()
            slanted = [] if wrong else group.too_slanted()
            left_out.update(dict.fromkeys(slanted, SLANTED))
            faults += [(link, CONTRADICTED) for link in wrong]
            faults += [(k, PARTNER_SLANTED) for k in group.links if {*k[:2]} & {*slanted}]
            groups.append(group)
        if not faults:
            return groups
        for link, why in faults:
            network.drop(link, why)
        job = replace(job, start=job.end)


def _refined(group: Group, job: Job) -> Group:
    """Guided matching on every link, and on the overlaps where features found none."""
    matching, adjusting = job.split(8, 1)
    links, nothing = list(group.links), np.zeros((0, 2))
    for a, b in sorted(overlapping(group.footprints(), NEIGHBOURS) - {link[:2] for link in links}):
        links.append(Link(a, b, group.between(a, b), nothing, nothing, 0))
    tasks = [(link, group.views[link.first], group.views[link.second]) for link in links]
    refined = [link for link in matching.map(refine_link, tasks) if len(link.base)]
    return group.with_links(refined).adjusted(Anchors(), EXACT, adjusting)


def _placed(
    groups: list[Group], photos: list[Photo], positions: Positions, effort: Effort, job: Job
) -> tuple[Group, Grid]:
    """All the groups that GPS can place, as one. Failing that the largest, with no CRS."""
    placed = []
    for group, stage in zip(groups, job.split(*(len(group.members) for group in groups))):
        fit = _gps_fit(group, photos, positions)
        if not isinstance(fit, str):
            placed.append(group.moved(fit[0]).adjusted(Anchors(fit[1]), effort, stage))
        elif not placed:
            if positions.crs:
                job.warn(f"The result is not georeferenced: {fit}.")
            upright = group.moved(_upright(group))
            size = _pixel_size(upright)
            return upright.moved(scaling(1 / size)), Grid((0, 1, 0, 0, 0, -1), 0, 0, "")
    matrices = placed[0].matrices.copy()
    for group in placed:
        matrices[group.members] = group.matrices[group.members]
    members = sorted(view for group in placed for view in group.members)
    whole = Group(groups[0].views, members, [k for group in placed for k in group.links], matrices)
    apart = np.hypot(*(whole.centres() - positions.points[members]).T)
    job.info(
        f"Georeferenced in {crs_name(positions.crs)}. The photos' centres lie a median of "
        f"{np.nanmedian(apart):.1f} m from their GPS positions."
    )
    if len(placed) > 1:
        job.warn(f"The photos form {len(placed)} separate groups, each placed by GPS alone.")
    size, (east, north) = float(f"{_pixel_size(whole):.3g}"), positions.origin.tolist()
    grid = Grid((east, size, 0, north, 0, -size), 0, 0, positions.crs)
    return whole.moved(scaling(1 / size)), grid


def _gps_fit(
    group: Group, photos: list[Photo], positions: Positions
) -> tuple[np.ndarray, np.ndarray] | str:
    """What `fit_to_positions` gives for a group, or why GPS cannot place it."""
    points = positions.points[group.members]
    if np.isfinite(points[:, 0]).sum() < 2:
        return FEW_POSITIONS
    if not looks_down([photos[view] for view in group.members]):
        return NOT_DOWN
    radius = float(np.median([group.radius(view) for view in group.members]))
    return fit_to_positions(group.centres(), points, radius) or POOR_POSITIONS


def _pixel_size(group: Group) -> float:
    return float(np.exp(np.median(np.log([group.zoom(view) for view in group.members]))))


def _upright(group: Group) -> np.ndarray:
    """The rotation that stands the plane the way that most photos stand."""
    local = np.concatenate(
        [slopes(group.matrices[view], group.views[view].centre[None]) for view in group.members]
    )
    angles = np.arctan2(local[:, 1, 0] - local[:, 0, 1], local[:, 0, 0] + local[:, 1, 1])
    alike = np.cos(angles - angles[:, None]) > np.cos(np.radians(20))
    turn = np.exp(1j * angles[alike[alike.sum(1).argmax()]]).sum()
    cos, sin = turn.real / abs(turn), turn.imag / abs(turn)
    return np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])


def _accuracy(group: Group) -> str:
    if not group.links:
        return ""
    apart = np.concatenate([residuals(link, group.matrices) for link in group.links])
    return (
        f" {len(apart):,} tie points in {len(group.links):,} pairs have a median residual of "
        f"{np.median(apart):.2f} pixels at full size."
    )
