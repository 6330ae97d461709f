"""The regions that result when a stretch of a seam is dragged to a new place."""

from __future__ import annotations

import os
from collections.abc import Sequence

from ...errors import SeamweaveError
from ...files.layer import read_layer
from ...runtime import shapely2 as shapely
from .folder import view

Points = Sequence[tuple[float, float]]


def dragged_regions(
    project: str | os.PathLike[str], old: Points, new: Points
) -> list[tuple[str, bytes]]:
    """All regions, each as its source and its WKB, for the update's REGIONS.

    `old` is a stretch of a seam, and `new` its new course between the same two ends, in the
    mosaic's CRS. The ground between them goes to the scene on the far side of the old seam.
    """
    features = read_layer(view(project).layers["regions"]).features
    regions = {feature.values["source"]: feature.shape for feature in features}
    stretch = shapely.LineString(old)
    # The margin takes up the rounding of a point that was computed on the seam.
    along = shapely.buffer(stretch, stretch.length / 1e6, quad_segs=1)
    shares = {k: (shape & along).area for k, shape in regions.items() if shape.intersects(along)}
    sides = sorted(shares, key=shares.__getitem__)[-2:]
    if len(sides) < 2 or shares[sides[0]] < 0.4 * along.area:
        raise SeamweaveError("That seam has moved since it was dragged. Drag it again.")
    swept = shapely.make_valid(shapely.Polygon([*old, *reversed(new)]))
    # The two courses may cross, and then each side gains some ground.
    lobes = [lobe for lobe in shapely.get_parts(shapely.get_parts(swept)) if lobe.area]
    gains: dict[str, list[shapely.Geometry]] = {source: [] for source in sides}
    for lobe in lobes:
        rim = lobe & along
        gains[min(sides, key=lambda source: (regions[source] & rim).area)].append(lobe)
    for winner, won in gains.items():
        ground = shapely.union_all(won)
        for source, shape in regions.items() if won else ():
            if source == winner:
                regions[source] = shape | ground
            elif shape.intersects(ground):
                regions[source] = shape - ground
    return [(source, shape.wkb) for source, shape in regions.items() if shape.area]
