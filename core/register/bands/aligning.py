"""Aligning all the bands of a stack: which is matched with which, and what the user is told."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import options
from ...errors import SeamweaveError
from ...files.bands import RGB, Band
from ...runtime.job import Job
from ...runtime.text import listed
from ..features.view import View
from ..resampling import Pose
from .matching import Alignment, Placed, align
from .planes import Plane

#: A band that matches the reference on less than this share of its area is also tried with the
#: GUIDES nearest bands that do. Such a detour adds errors, so it must match on BETTER more.
WELL_MATCHED, GUIDES, BETTER = 0.7, 2, 0.1
#: Less than this share earns a warning.
POORLY_MATCHED = 0.4
#: The cells of a coarser level than this, in a band's own pixels, also do.
COARSE = 2


@dataclass(frozen=True)
class BandMatching:
    reference_band: str = options.text(
        "Reference band",
        "The band that stays as it is, by its name or its number in the stack. If not set, the "
        "green band, or else the middle one of those with the most pixels.",
        parse=lambda given: str(given).strip(),
    )
    max_offset: int | None = options.number(
        "Largest offset (pixels)",
        "How far a band may lie from the reference. If not set, a third of its shorter side.",
        None,
        (0, 1_000_000),
        advanced=True,
    )
    tin: bool = options.flag(
        "Correct local distortion (TIN)",
        "Bends each band so that relief and lens distortion agree. Switch it off for one "
        "projective transform.",
        True,
        advanced=True,
    )
    keep_unmatched: bool = options.flag(
        "Keep bands that cannot be matched",
        "Stacks such a band as it lies, with a warning. Otherwise it stops the run.",
        advanced=True,
    )


class BandResidual(NamedTuple):
    """One band's tie points, and their distances from the reference's in its pixels."""

    band: int
    name: str
    source: str
    #: The number of the band that it was matched with; 0 if none.
    matched_with: int
    ties: int
    share: float | None
    before: float | None
    after: float | None
    after_95: float | None


class _Pair(NamedTuple):
    reference: View
    guide: Placed
    band: Placed
    settings: BandMatching

    @property
    def memory(self) -> int:
        return 96 << 20


def reference_of(bands: Sequence[Band], areas: Sequence[int], wanted: str) -> int:
    """The index of the band that the user named, or else of one that is like most others."""
    names = [band.name.casefold() for band in bands]
    if not wanted:
        finest = [k for k, area in enumerate(areas) if area == max(areas)]
        green = [k for k in finest if "green" in names[k] or bands[k].colour == RGB.each[1].colour]
        return green[0] if green else finest[(len(finest) - 1) // 2]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(bands):
        return int(wanted) - 1
    if names.count(wanted.casefold()) == 1:
        return names.index(wanted.casefold())
    known = listed([f"{k} {band.name}".strip() for k, band in enumerate(bands, 1)], 20)
    raise SeamweaveError(
        f'The reference band "{wanted}" does not name one band. Give a number or a name: {known}.'
    )


def align_planes(
    planes: Sequence[Plane], names: Sequence[str], reference: int, settings: BandMatching, job: Job
) -> tuple[dict[int, Pose], list[BandResidual]]:
    """Each other band's way to the reference's pixels, and a row for every band."""
    fixed = planes[reference]
    starts = {
        k: Placed(plane.view, Pose(plane.place_on(fixed)))
        for k, plane in enumerate(planes)
        if k != reference
    }
    found = _matched(Placed(fixed.view, Pose(np.eye(3))), reference, starts, settings, job)
    if lost := [planes[k].label for k in starts if k not in found]:
        problem = f"Cannot match {listed(lost)} with the reference, {fixed.label}"
        if not settings.keep_unmatched:
            raise SeamweaveError(
                f"{problem}: too few edges agree. Check that they show the same ground, at about "
                "the same scale and the same way up. Choose a reference that is more like them, "
                'allow a larger offset, or tick "Keep bands that cannot be matched".'
            )
        job.warn(f"{problem}. Such a band is stacked as it lies, and may be out of register.")
    rows = []
    for k, plane in enumerate(planes):
        row = BandResidual(k + 1, names[k], plane.source.origin, 0, 0, None, None, None, None)
        rows.append(_reported(row, *found[k], plane, job) if k in found else row)
    return {k: found[k][1].pose if k in found else starts[k].pose for k in starts}, rows


def _matched(
    fixed: Placed, reference: int, starts: dict[int, Placed], settings: BandMatching, job: Job
) -> dict[int, tuple[int, Alignment]]:
    """For each band that matches, the band that it was matched with, and the result.

    Near-infrared may share few edges with red, but many with a band between them that does.
    """
    direct, detours = job.split(4, 1)
    results = direct.map(_aligned, [_Pair(fixed.view, fixed, b, settings) for b in starts.values()])
    found = {k: (reference, result) for k, result in zip(starts, list(results)) if result}
    guides = {
        k: Placed(starts[k].view, result.bent)
        for k, (_, result) in found.items()
        if result.share >= WELL_MATCHED
    }
    pairs = [
        (k, guide)
        for k in starts
        if k not in guides
        for _, guide in sorted((abs(other - k), other) for other in guides)[:GUIDES]
    ]
    tasks = [_Pair(fixed.view, guides[guide], starts[k], settings) for k, guide in pairs]
    for (k, guide), result in zip(pairs, list(detours.map(_aligned, tasks))):
        if result and (k not in found or result.share > found[k][1].share + BETTER):
            found[k] = guide, result
    return found


def _aligned(pair: _Pair) -> Alignment | None:
    reach = pair.settings.max_offset
    reach = min(pair.reference.shape) // 3 if reach is None else reach
    return align(pair.reference, pair.guide, pair.band, reach, pair.settings.tin)


def _reported(
    row: BandResidual, guide: int, result: Alignment, plane: Plane, job: Job
) -> BandResidual:
    before, (after, worst) = np.median(result.before), np.quantile(result.after, (0.5, 0.95))
    job.info(
        f"Band {row.band} has {len(result.after):,} tie points with band {guide + 1}. They lay a "
        f"median of {before:.2f} pixels apart, and now {after:.2f}."
    )
    if result.share < POORLY_MATCHED:
        job.warn(
            f"Only {result.share:.0%} of {plane.label} could be matched. The rest follows that "
            "part, and may be out of register. A reference that is more like it may help."
        )
    if result.cell > COARSE:
        job.warn(
            f"The fine detail of {plane.label} does not match, so it is aligned on cells of "
            f"{result.cell} pixels, and less exactly."
        )
    figures = (round(float(value), 3) for value in (result.share, before, after, worst))
    return BandResidual(*row[:3], guide + 1, len(result.after), *figures)
