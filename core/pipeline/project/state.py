"""What a project holds for each step of its history: a `State`, and a `Record` of each scene.

All windows are on the grid of the first run. That grid never moves, so that nothing stored has to
be converted: a mosaic that grows to the north or west has negative rows or columns.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any, NamedTuple, cast

import numpy as np

from ...files import bands, input, source
from ...files.georeference import ControlPoints
from ...files.photo import Photo
from ...files.storage.encoding import Encoding
from ...files.storage.format import RasterFormat
from ...files.warp import Warp
from ...grid.footprint import Footprint
from ...grid.grid import Grid
from ...grid.limiting import Ranges
from ...grid.tilemap import TileMap
from ...grid.window import Window
from ...quality.places import Spot
from ...register.adjustment.tin import Tin
from ...register.registration import Moved
from ...register.resampling import Pose
from ...register.scene_copy import SceneCopy
from ...register.stitching import PhotoCopy
from ...runtime import shapely2 as shapely
from ...scenes.block import Block
from ...scenes.correction import Correction
from ...scenes.placement import Placement
from ...scenes.reading import Extent
from ...scenes.shapes import Polygons
from ...scenes.sheets.neat_line import Margin
from ...seams.fom.bent import Field, LiftedCorrection
from .codec import Planes
from .paths import Stamp


@dataclass(frozen=True)
class Enlarged(Grid):
    """A grid whose frame starts at (`top`, `left`), and still ends at (`height`, `width`)."""

    top: int = 0
    left: int = 0

    @classmethod
    def of(cls, grid: Grid, frame: Window) -> Enlarged:
        return cls(grid.transform, frame.bottom, frame.right, grid.crs, frame.top, frame.left)

    @property
    def frame(self) -> Window:
        return Window(self.top, self.left, self.height, self.width)


@dataclass(frozen=True)
class Record:
    """What the first run learnt of one scene. With it, any window is read again without a scan."""

    #: For a temporary copy, it says how to make that again.
    given: input.Input
    placement: Placement
    #: Where the file has data, and what masks and clipping leave of that.
    scanned: Footprint
    usable: Footprint
    #: The footprint that the reduced copies were made with.
    reduced_from: TileMap
    #: The doubtful pixels that masks and rims give, and those with the found clouds too.
    ranks: TileMap | None
    masked: TileMap | None
    clouds: TileMap | None
    has_gaps: bool
    has_mask: bool
    #: The equaliser's.
    gain: np.ndarray
    offset: np.ndarray
    correction: Correction | None
    #: The shifts by which tie point seams have mended it.
    bend: Field | None = None


class Entry(NamedTuple):
    """What is known of a scene without reading its record."""

    path: str
    frame: Window
    stamps: tuple[Stamp, ...]
    #: Its place in the user's list.
    position: int
    #: The step whose file holds its record.
    step: str

    @property
    def name(self) -> str:
        return PurePath(self.path).stem


class Measured(NamedTuple):
    """The disagreement at each pixel edge of the seams. `outlines.py` makes the sorted keys."""

    keys: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class State:
    grid: Grid
    bands: bands.Bands
    nodata: float | None
    coarsest: int
    #: These two stay as the first run found them, or adding a scene would change every seam.
    ranges: Ranges
    texture: float
    layout: RasterFormat
    #: By label. A scene keeps its label, so there are gaps once some are removed.
    scenes: Mapping[int, Entry]
    partition: TileMap
    #: The label that the user has chosen for each pixel, or 0.
    pinned: TileMap
    #: The polygons to avoid, in (column, row) coordinates.
    avoid: Sequence[shapely.Geometry]
    measured: Measured
    spots: Sequence[Spot]
    left_out: tuple[str, ...] = ()

    def with_frame(self, frame: Window) -> State:
        layout = replace(self.layout, grid=self.grid.cut(frame))
        return replace(self, grid=Enlarged.of(self.grid, frame), layout=layout)

    def near(self, window: Window) -> list[int]:
        return [label for label, entry in self.scenes.items() if (entry.frame & window).area]

    @property
    def listing(self) -> Block:
        """A block for the functions that need only the grid and the scenes' names and frames."""
        scenes = cast(Any, dict(self.scenes))
        return Block(self.grid, self.bands, scenes, self.coarsest, self.nodata, self.left_out)


#: The classes that a project holds, by the names that they have in its files. Never change a name.
KINDS = {
    "attribute-table": bands.AttributeTable,
    "band": bands.Band,
    "bands": bands.Bands,
    "collar": source.Collar,
    "column": bands.Column,
    "control-points": ControlPoints,
    "correction": Correction,
    "encoding": Encoding,
    "enlarged-grid": Enlarged,
    "entry": Entry,
    "excerpt": input.Excerpt,
    "extent": Extent,
    "field": Field,
    "footprint": Footprint,
    "format": RasterFormat,
    "grid": Grid,
    "input": input.Input,
    "lifted-correction": LiftedCorrection,
    "margin": Margin,
    "meaning": bands.Meaning,
    "measured": Measured,
    "move": Moved,
    "own-mask": input.OwnMask,
    "part": input.Part,
    "photo": Photo,
    "photo-copy": PhotoCopy,
    "placement": Placement,
    "planes": Planes,
    "polygons": Polygons,
    "pose": Pose,
    "record": Record,
    "scene-copy": SceneCopy,
    "source": source.Source,
    "spot": Spot,
    "stamp": Stamp,
    "state": State,
    "tin": Tin,
    "view": input.View,
    "warp": Warp,
    "window": Window,
}
