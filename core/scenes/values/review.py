"""Telling the user what the scan has shown about the scenes' values."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

import numpy as np

from ...files.bands import Meaning
from ...grid.cells import SHARE
from ...runtime import shapely2 as shapely
from ...runtime.job import Job
from ...runtime.text import listed
from ..scene import Scene
from .units import FOOT

#: A scene in the wrong unit differs from all its neighbours, so a few of them are enough.
NEIGHBOURS = 4


def review_values(scenes: Sequence[Scene], job: Job) -> None:
    for scene in scenes:
        if fills := scene.placement.source.fills:
            what = " and ".join(f"{value:.0f}" if value else "0 in every band" for value in fills)
            job.info(f"{scene.path}: {what} is fill that no tag names, and is taken as empty.")
        if scene.blacked_out:
            job.info(f"{scene.path}: pure black patches are shown only where no scene has more.")
    if names := [scene.path for scene in scenes if scene.has_gaps]:
        job.info(f"{listed(names)}: gaps in single bands are filled from other scenes, if any can.")
    if scenes and scenes[0].placement.bands.meanings[0] is Meaning.MEASUREMENTS:
        _check_for_feet(scenes, job)


def _check_for_feet(scenes: Sequence[Scene], job: Job) -> None:
    """Files seldom state their unit, but feet among metres show in the overlaps."""
    index, in_feet = shapely.STRtree([scene.frame.box for scene in scenes]), {}
    for k, scene in enumerate(scenes):
        later = (scenes[n] for n in sorted(index.query(scene.frame.box)) if n > k)
        for other in islice((s for s in later if (s.frame & scene.frame).area), NEIGHBOURS):
            job.advance(0)
            if pair := _feet_and_metres(scene, other):
                in_feet[pair[0].path] = pair[1].path
    if in_feet:
        job.warn(
            f"The values of {listed(list(in_feet))} are 3.28 times those of "
            f"{listed(sorted(set(in_feet.values())))}: they seem to be feet (ft) among metres (m). "
            "They are not converted, as the files do not say so. Give each band its unit "
            "(gdal_edit -units), or multiply the feet by 0.3048."
        )


def _feet_and_metres(first: Scene, second: Scene) -> tuple[Scene, Scene] | None:
    overlap = first.frame & second.frame
    usable = [factor for factor in first.reduced if 4 * factor <= min(overlap.shape)]
    factor = max(usable, default=min(first.reduced))
    ours, theirs = (scene.cells(overlap.coarser(factor), factor) for scene in (first, second))
    both = (ours[SHARE] > 0) & (theirs[SHARE] > 0) & (theirs[0] != 0)
    ratios = ours[0, both] / theirs[0, both]
    for ratio, pair in ((1 / FOOT, (first, second)), (FOOT, (second, first))):
        if len(ratios) >= 4 and (np.abs(ratios / ratio - 1) < 0.03).mean() > 0.7:
            return pair
    return None
