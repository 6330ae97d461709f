"""Checking a flight's coverage against its plan: overlaps, rotation, gaps and what to fly again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import options
from ..runtime import shapely2 as shapely
from ..runtime.versions import objects
from .strips import find_strips, is_parallel

#: Notches narrower than this share of a frame are the saw edge of any block, and no gaps.
NOTCH = 0.03
POLYGON = 3


@dataclass(frozen=True)
class Limits:
    forward: float = options.number(
        "Least forward overlap (%)",
        "Between one frame and the next in its strip.",
        60.0,
        (0.0, 95),
        keyword="min_forward",
    )
    side: float = options.number(
        "Least side overlap (%)", "Between adjacent strips.", 30.0, (0.0, 95), keyword="min_side"
    )
    rotation: float = options.number(
        "Most rotation (degrees)",
        "Between a frame's edge and the direction of its strip.",
        10.0,
        (0.0, 45),
        keyword="max_rotation",
    )


class Exposure(NamedTuple):
    name: str
    source: str
    footprint: shapely.Geometry


class Frame(NamedTuple):
    """`forward` is the overlap with the next frame, and `side` the least with an adjacent strip."""

    geometry: shapely.MultiPolygon
    name: str
    source: str
    strip: int | None
    forward: float | None
    side: float | None
    rotation: float | None
    refly: bool
    reason: str


class Gap(NamedTuple):
    """`frames` names those that border it."""

    geometry: shapely.Polygon
    area: float
    frames: str


class Retake(NamedTuple):
    """Where to take another photo."""

    geometry: shapely.Point
    reason: str


class Coverage(NamedTuple):
    frames: list[Frame]
    gaps: list[Gap]
    retakes: list[Retake]


def check_coverage(
    exposures: Sequence[Exposure], limits: Limits, area: shapely.Geometry | None
) -> Coverage:
    """`exposures` are in the order of time or name. `area` is what had to be covered, if known."""
    flight = _Flight(exposures)
    frames, retakes, spanned = [], [], []
    for number, strip in enumerate(flight.strips, 1):
        forwards = [flight.overlap(a, b, flight.step(a, b)) for a, b in zip(strip, strip[1:])]
        for place, k in enumerate(strip):
            name, faults = exposures[k].name, []
            forward = forwards[place] if place < len(forwards) else None
            if (
                least := min(forwards[max(place - 1, 0) : place + 1], default=100)
            ) < limits.forward:
                faults.append(f"forward overlap {least:.0f}%")
            if forward is not None and forward < limits.forward:
                following = strip[place + 1]
                why = f"forward overlap {forward:.0f}% from {name} to {exposures[following].name}"
                retakes += flight.between(k, following, forward, limits.forward, why)
                spanned += [(k, following)] * (forward <= 0)
            beside = flight.beside(k)
            for other, side in beside.items():
                spanned += [(k, other)] * (side <= 0)
                if side < limits.side and (k < other or k not in flight.beside(other)):
                    why = f"side overlap {side:.0f}% from {name} to {exposures[other].name}"
                    retakes += flight.between(k, other, side, limits.side, why)
            narrowest, rotation = min(beside.values(), default=None), flight.rotation(k)
            if narrowest is not None and narrowest < limits.side:
                faults.append(f"side overlap {narrowest:.0f}%")
            if rotation is not None and rotation > limits.rotation:
                faults.append(f"rotation {rotation:.0f} degrees")
                retakes.append(Retake(flight.hulls[k].centroid, f"{faults[-1]} of {name}"))
            shape = shapely.multipolygons(shapely.get_parts(exposures[k].footprint))
            measures = number, forward, narrowest, rotation
            verdict = bool(faults), "; ".join(faults)
            frames.append(Frame(shape, name, exposures[k].source, *measures, *verdict))
    bridges = [shapely.union(flight.hulls[a], flight.hulls[b]).convex_hull for a, b in spanned]
    return Coverage(frames, _gaps(exposures, bridges, area), retakes)


class _Flight:
    """Directions and places are complex numbers."""

    def __init__(self, exposures: Sequence[Exposure]) -> None:
        self.hulls = shapely.convex_hull([exposure.footprint for exposure in exposures])
        centres = shapely.get_coordinates(shapely.centroid(self.hulls))
        self.centres, self.strips = centres @ (1, 1j), find_strips(centres)
        self.strip_of = {k: number for number, strip in enumerate(self.strips) for k in strip}
        self.track: dict[int, complex] = {}
        for strip in self.strips:
            for place, k in enumerate(strip if len(strip) > 1 else ()):
                near = strip[max(place - 2, 0) : place + 3]
                self.track[k] = self.step(near[0], near[-1])

    def step(self, first: int, second: int) -> complex:
        return complex(np.exp(1j * np.angle(self.centres[second] - self.centres[first])))

    def reach(self, k: int, direction: complex) -> float:
        """From a frame's centre to its edge."""
        ends = self.centres[k] + np.array([0, direction * self.hulls[k].length])
        return float(shapely.linestrings(ends.real, ends.imag).intersection(self.hulls[k]).length)

    def overlap(self, first: int, second: int, direction: complex) -> float:
        """In percent of the first frame's length that way; negative across a gap."""
        base = ((self.centres[second] - self.centres[first]) / direction).real
        ahead = self.reach(first, direction)
        length = ahead + self.reach(first, -direction)
        return float(min(100 * (ahead + self.reach(second, -direction) - base) / length, 100))

    def beside(self, k: int) -> dict[int, float]:
        """The nearest frame of the adjacent strip on either side, and the overlap with it."""
        if k not in self.track:
            return {}
        track, own = self.track[k], self.strip_of[k]
        relative, length = (self.centres - self.centres[k]) / track, self.reach(k, track)
        nearest: dict[int, int] = {}
        for number, strip in enumerate(self.strips):
            along = relative.real[strip]
            other = strip[int(abs(along).argmin())]
            abreast = along.min() < length and along.max() > -length
            if number == own or not abreast or not is_parallel(track, self.track.get(other, track)):
                continue
            side = 1 if relative.imag[other] > 0 else -1
            if len(strip) > 1 and (
                side not in nearest or abs(relative.imag[other]) < abs(relative.imag[nearest[side]])
            ):
                nearest[side] = other
        return {other: self.overlap(k, other, 1j * side * track) for side, other in nearest.items()}

    def rotation(self, k: int) -> float | None:
        """The angle from the track to the nearest of the frame's axes, 0 to 45 degrees."""
        if k not in self.track:
            return None
        outline = self.hulls[k].simplify(0.002 * self.hulls[k].length)
        edges = np.diff(shapely.get_coordinates(outline) @ (1, 1j)) / self.track[k]
        return abs(float(np.angle((abs(edges) * np.exp(4j * np.angle(edges))).sum(), deg=True))) / 4

    def between(self, a: int, b: int, overlap: float, least: float, why: str) -> list[Retake]:
        """As few evenly spaced photos between two frames as bring their overlap up to `least`."""
        steps = max(int(np.ceil((100 - overlap) / (100 - least))), 2)
        places = np.linspace(self.centres[a], self.centres[b], steps + 1)[1:-1]
        return [Retake(shapely.Point(place.real, place.imag), why) for place in places]


def _gaps(
    exposures: Sequence[Exposure], bridges: list[shapely.Polygon], area: shapely.Geometry | None
) -> list[Gap]:
    """What is bare inside the block, between frames that should meet, or inside the given area."""
    footprints = objects(exposure.footprint for exposure in exposures)
    covered = shapely.union_all(footprints)
    size = float(np.sqrt(np.median(shapely.area(footprints))))
    parts = shapely.get_parts(shapely.union_all([covered, *bridges]))
    enclosed = shapely.union_all(shapely.polygons(shapely.get_exterior_ring(parts)))
    bare = shapely.get_parts(shapely.difference(enclosed if area is None else area, covered))
    bare = bare[(shapely.get_type_id(bare) == POLYGON) & (shapely.area(bare) > (1e-3 * size) ** 2)]
    if area is None:
        holes = ~shapely.intersects(bare, enclosed.boundary.buffer(1e-6 * size))
        cores = shapely.buffer(bare[~holes], -NOTCH * size / 2, join_style="mitre")
        notches = shapely.buffer(cores, NOTCH * size / 2, join_style="mitre")
        bare = np.r_[bare[holes], shapely.get_parts(shapely.intersection(notches, bare[~holes]))]
        bare = bare[shapely.area(bare) > (1e-3 * size) ** 2]
    tree = shapely.STRtree(footprints)
    gaps = []
    for gap in sorted(bare, key=lambda gap: -gap.area):
        around = np.sort(tree.query(gap.buffer(1e-3 * size), "intersects"))
        gaps.append(Gap(gap, gap.area, ", ".join(exposures[k].name for k in around)))
    return gaps
