"""The flight check, for photos as they come off the aircraft or for georeferenced scenes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import options
from ..errors import SeamweaveError
from ..files.crs import period
from ..files.input import Input
from ..files.outputs import Outputs
from ..grid.grid import Grid
from ..overlap.outlines import outline_of
from ..quality.coverage import Coverage, Exposure, Frame, Gap, Limits, Retake, check_coverage
from ..register.layout import Layout, lay_out
from ..register.stitching import use_gps
from ..runtime import shapely2 as shapely
from ..runtime.job import Job
from ..runtime.text import listed
from ..scenes.block import open_block
from ..scenes.preparing import read_headers
from ..scenes.reading import Reading
from ..scenes.shapes import Polygons, to_map
from ..scenes.strays import check_layer


@dataclass(frozen=True)
class FlightCheck:
    limits: Limits = Limits()
    area: Polygons | None = options.polygons(
        "Area to cover",
        "Whatever is bare inside these polygons is a gap. Without them, frames that are "
        "missing from the end of a strip go unnoticed.",
        parse=Polygons.of,
    )
    use_gps: bool = use_gps(advanced=True)
    frames: bool = options.layer_output(
        Frame,
        "Footprints",
        "Each frame with its strip, overlaps and rotation, and whether to fly it again.",
        keyword="footprints",
    )
    gaps: bool = options.layer_output(Gap, "Gaps", "The ground that no frame shows.")
    retakes: bool = options.layer_output(Retake, "Retakes", "Where to take more photos, and why.")


class Flight(NamedTuple):
    crs: str
    frames: list[Frame]
    gaps: list[Gap]
    retakes: list[Retake]


def check_flight(
    inputs: Sequence[Input], settings: FlightCheck, outputs: Outputs, job: Job
) -> Flight:
    limits, area = settings.limits, settings.area
    reading, placing = job.split(1, 30)
    sources = read_headers(inputs, Reading(), reading)
    photos = [source.origin for source in sources if source.unplaced]
    if 0 < len(photos) < len(sources):
        raise SeamweaveError(
            f"{listed(photos)}: no georeferencing, but the other rasters have it. Check photos "
            "and scenes separately."
        )
    layout = lay_out(inputs, settings.use_gps, False, placing) if photos else None
    exposures, grid = (_of_photos(layout), layout.grid) if layout else _of_scenes(inputs, placing)
    if area and photos and not grid.crs:
        raise SeamweaveError(
            f"{area.name} cannot be compared with photos that GPS does not place. Leave it out."
        )
    if area:
        check_layer(area, grid, job)
    wanted = shapely.union_all(area.on(grid)) if area and area.shapes else None
    # Angles are true only where a step east is as long as a step north.
    _, across, _, north, _, down = grid.transform
    squeeze = abs(across / down) * (np.cos(np.radians(north)) if period(grid.crs) == 360 else 1)

    def scaled(shape: shapely.Geometry, factor: float) -> shapely.Geometry:
        return shapely.transform(shape, lambda points: points * (factor, 1))

    def on_map(shape: shapely.Geometry) -> shapely.Geometry:
        return to_map(scaled(shape, 1 / squeeze), grid)

    exposures = [one._replace(footprint=scaled(one.footprint, squeeze)) for one in exposures]
    found = check_coverage(exposures, limits, None if wanted is None else scaled(wanted, squeeze))
    gaps = [gap._replace(geometry=on_map(gap.geometry)) for gap in found.gaps]
    coverage = Coverage(
        [frame._replace(geometry=on_map(frame.geometry)) for frame in found.frames],
        [gap._replace(area=gap.geometry.area) for gap in gaps],
        [retake._replace(geometry=on_map(retake.geometry)) for retake in found.retakes],
    )
    if layout:
        _add_left_out(coverage, layout)
    _summarise(coverage, job)
    return Flight(grid.crs, *coverage)


def _in_counting_order(name: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _of_photos(layout: Layout) -> list[Exposure]:
    footprints, photos = layout.group.footprints(), layout.photos
    order = sorted(footprints, key=lambda k: (photos[k].time, _in_counting_order(photos[k].path)))
    return [Exposure(photos[k].source.name, photos[k].path, footprints[k]) for k in order]


def _of_scenes(inputs: Sequence[Input], job: Job) -> tuple[list[Exposure], Grid]:
    scanning, outlining = job.split(5, 1)
    block = open_block(inputs, Reading(resampling="near"), scanning)
    scenes = sorted(block.scenes.values(), key=lambda scene: _in_counting_order(scene.path))
    outlines = outlining.map(outline_of, [scene.footprint.levels[1] for scene in scenes])
    return [Exposure(s.name, s.path, shape) for s, shape in zip(scenes, outlines)], block.grid


def _add_left_out(coverage: Coverage, layout: Layout) -> None:
    """A photo that could not be placed has no footprint, but GPS may say where to take it again."""
    for view, why in sorted(layout.left_out.items()):
        photo, nowhere = layout.photos[view], shapely.MultiPolygon()
        row = Frame(nowhere, photo.source.name, photo.path, None, None, None, None, True, why)
        coverage.frames.append(row)
        place = layout.positions.points[view] * (1, -1) + layout.positions.origin
        if layout.grid.crs and np.isfinite(place).all():
            coverage.retakes.append(Retake(shapely.Point(place), f"{photo.source.name}: {why}"))


def _summarise(coverage: Coverage, job: Job) -> None:
    frames = coverage.frames
    strips = len({frame.strip for frame in frames} - {None})
    parts = [f"{len(frames)} frames in {strips} strips."]
    for kind in ("forward", "side"):
        if values := [value for f in frames if (value := getattr(f, kind)) is not None]:
            parts.append(f"The least {kind} overlap is {min(values):.0f}%.")
    job.info(" ".join(parts))
    if coverage.gaps:
        area = sum(gap.area for gap in coverage.gaps)
        job.warn(f"Gaps: {len(coverage.gaps)}, of {area:,.6g} square map units in all.")
    if flagged := [frame.name for frame in frames if frame.refly]:
        job.warn(f"Fly again at {listed(flagged, 10)}.")
    elif not coverage.gaps:
        job.info("The flight meets the limits, and has no gaps.")
    job.advance()
