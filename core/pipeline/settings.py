"""What a mosaic is asked to do, which results are wanted, and what it gives back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .. import options
from ..balance.solve import Colour
from ..blend.canvas import Blend
from ..blend.linear import LinearBlend
from ..blend.multiband import MultibandBlend
from ..blend.sigmoid import SigmoidBlend
from ..controls.clouds.layer import Cloud
from ..controls.preference import Choosing
from ..controls.steering import Controls, Steering
from ..options import Choice
from ..quality.layers import Place, Seamline
from ..quality.scene_use import SceneUse
from ..register.registration import Aligning
from ..runtime import shapely2 as shapely
from ..scenes.reading import Reading
from ..scenes.shapes import Polygons
from ..seams.fom.method import FomSeam, Repetition
from ..seams.graphcut.method import GraphCut
from ..seams.morphological.method import Morphological
from ..seams.partition import SeamMethod
from ..seams.seam2d.method import Seam2D
from ..seams.voronoi import Voronoi
from .delivery import Delivery

SEAM_METHODS = [
    Choice("graphcut", "Graph cut", GraphCut()),
    Choice("voronoi", "Voronoi", Voronoi()),
    Choice("seam2d", "Two-dimensional seam-point search", Seam2D()),
    Choice("morphological", "Morphological compositing", Morphological()),
    Choice("fom", "FOM-weighted Dijkstra", FomSeam()),
]
BLENDS = [
    Choice("multiband", "Multiband", MultibandBlend()),
    Choice("sigmoid", "Sigmoid", SigmoidBlend()),
    Choice("linear", "Linear", LinearBlend()),
]


@dataclass(frozen=True)
class Settings:
    """An option that is added here, or to any of these groups, becomes an option of the mosaic."""

    along: Polygons | None = options.polygons(
        "Regions",
        'Polygons whose field "source" names each one\'s scene, from a seam algorithm or edited '
        "by hand. Their borders are the seams. Gaps and overlaps are mended.",
        parameter="REGIONS",
        parse=Polygons.with_sources,
    )
    choosing: Choosing = Choosing()
    colour: Colour = Colour()
    seams: SeamMethod = options.choice(
        "Seam method",
        "Graph cut suits nearly everything. Each method's own algorithm has its settings.",
        SEAM_METHODS,
        keyword="seam_method",
    )
    blend: Blend = options.choice(
        "Blend", "Multiband hides brightness steps without ghosts.", BLENDS
    )
    aligning: Aligning = Aligning()
    steering: Steering = Steering()
    controls: Controls = Controls()
    delivery: Delivery = Delivery()
    reading: Reading = Reading()
    #: The side of the tiles that are painted, a power of two. It has no effect on the pixels.
    tile_size: int = 512


class MosaicRegion(NamedTuple):
    """A `Region` that says how its run registered and balanced, for a later blend along it."""

    geometry: shapely.MultiPolygon
    scene: int
    name: str
    source: str
    area: float
    settings: str


@dataclass(frozen=True)
class Checks:
    """The outputs that help to check a mosaic."""

    place_count: int = options.number(
        "Places to list", "The most to list.", 50, (1, 10_000), advanced=True
    )
    places: bool = options.layer_output(
        Place,
        "Places to check",
        "The most visible seams, and cloud that had to be kept, ranked.",
        False,
    )
    report: str = options.file_output(
        "Report",
        "One page with a seam map, the worst places at 1:1, colour differences and settings.",
        pattern="HTML files (*.html)",
    )


@dataclass(frozen=True)
class Wanted:
    """The paths of the files to write, and which layers to return."""

    output: str = options.raster_output(
        "Mosaic", "A tiled, losslessly compressed GeoTIFF.", required=True
    )
    regions: bool = options.layer_output(
        MosaicRegion,
        "Regions",
        "The area that each scene supplies. A blend can follow an edited copy.",
    )
    seamlines: bool = options.layer_output(
        Seamline,
        "Seamlines",
        "One line for each stretch between two scenes, with its length and mismatch.",
    )
    source_map: str = options.raster_output(
        "Source map", "A raster of each pixel's scene, numbered as in the regions' field \"scene\"."
    )
    clouds: bool = options.layer_output(
        Cloud,
        "Clouds",
        'The cloud, shadow and glint that were found. "kept" marks where no scene was clear.',
        False,
    )
    scene_use: bool = options.layer_output(
        SceneUse,
        "Scene use",
        "Each input's footprint, date and share of the mosaic, and why it is unused if it is.",
        False,
    )
    checks: Checks = Checks()
    records: bool = options.layer_output(
        Repetition,
        "Dijkstra passes",
        "Each pass of the tie point seams' search on each stretch: coefficients, sums and path.",
        False,
        keyword="table",
    )
    #: The settings in words, for the report.
    described: Sequence[tuple[str, str]] = ()
    #: The folder to save a project in, and what it should keep besides the settings, by keyword.
    project: str = ""
    kept: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Result:
    """The layers of a mosaic, as lists of named tuples. `crs` is WKT."""

    crs: str
    regions: list[MosaicRegion]
    seamlines: list[Seamline]
    places: list[Place]
    clouds: list[Cloud]
    scene_use: list[SceneUse]
    #: The seam method's own table, if it has one.
    records: Sequence[Any]
