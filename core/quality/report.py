"""The seam report of a finished mosaic: gathers its pictures and figures for page.py to lay out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from ..balance.differences import Difference
from ..blend.render import Composition
from ..files.crs import crs_name
from ..files.encode import data_url
from ..grid.window import Window
from ..runtime.job import Job
from . import layers
from .corrections import corrections_html
from .mismatch import Seam
from .page import Crop, Page
from .places import Spot
from .views import Stretch, overview

CROPS, CROP_SIDE = 12, 256


class Findings(NamedTuple):
    seams: Sequence[Seam]
    spots: Sequence[Spot]
    differences: Sequence[Difference]
    #: The block's typical local contrast, which the seams' colours are scaled by.
    contrast: float
    #: Why each input that supplies nothing is unused, by its path.
    unused: Mapping[str, str]
    settings: Sequence[tuple[str, str]]


def report_page(composition: Composition, findings: Findings, job: Job) -> str:
    seams, spots, differences, contrast, unused, settings = findings
    block, spots = composition.block, spots[:CROPS]
    reducing, cropping, drawing = job.split(1, 1, 0.2)
    small = overview(block, composition.partition, composition.corrections, reducing)
    stretch = Stretch.of(small, block.bands)
    corners = [(int(spot.position[1]), int(spot.position[0])) * 2 for spot in spots]
    windows = [Window(*corner).grown(CROP_SIDE // 2) for corner in corners]
    crops = [
        Crop(place, spot.position, tile.window, data_url(stretch.picture(*tile[1:]), "png"))
        for place, spot, tile in zip(
            layers.places(spots, block), spots, list(composition.tiles(windows, cropping))
        )
    ]
    disagreement = np.concatenate([[], *(seam.disagreement for seam in seams)])
    known = disagreement[~np.isnan(disagreement)]
    size = f"{block.grid.width:,} x {block.grid.height:,} pixels"
    summary = [
        ("Scenes", str(len(block.scenes))),
        ("Mosaic", f"{size}, {crs_name(block.grid.crs)}"),
        ("Seams", f"{len(seams):,} stretches, {len(disagreement):,} pixels in all"),
    ]
    if len(known):
        summary.append(("Mismatch along the seams", f"{np.sqrt(known.mean()):.3g}"))
    if differences:
        before, after = np.mean([(row.before, row.after) for row in differences], 0)
        change = f"{before:.3g} before balancing, {after:.3g} after"
        summary.append(("Mean colour difference", change))
    if crossings := sum(len(seam.crossings) for seam in seams):
        summary.append(("Crossings of polygons to avoid", str(crossings)))
    return Page(
        frame=block.grid.frame,
        overview_url=data_url(stretch.picture(small.values, small.valid), "jpeg"),
        overview_frame=block.grid.frame.coarser(small.factor).finer(small.factor),
        seams=seams,
        contrast=contrast,
        crops=crops,
        differences=differences,
        corrections=corrections_html(block, composition.corrections, drawing),
        summary=summary,
        unused=[(PurePath(path).name, reason) for path, reason in unused.items()],
        settings=settings,
    ).html()
