"""The scan: the one full read of each input, which turns it into a `Scene`.

It records where the input has data, and stores reduced copies in the scratch folder, so that
balancing and the coarse seam search need not read the input again.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..files.bands import Meaning
from ..files.planefile import PlaneFile
from ..files.reader import CACHED_BYTES, SourceReader, open_source
from ..grid import cells
from ..grid.distance import smooth_depth
from ..grid.footprint import FULL, Footprint, as_cover
from ..grid.gaps import incomplete
from ..grid.limiting import Ranges, ranges_of, widened
from ..grid.tilemap import TILE, TileMap
from ..grid.window import Window
from ..runtime.job import checkpoint
from .placement import Placement
from .scene import Scene
from .values.black import black_patches
from .values.fill import FillWatcher

#: Factors of reduced copies: the finest that is stored, and the coarsest that every scene has.
FINEST_STORED, ALWAYS_STORED = 4, 8

FLOAT = np.dtype(np.float32)


@dataclass(frozen=True)
class Scan:
    placement: Placement
    #: The path that this scene's scratch files start with.
    prefix: Path
    coarsest: int
    keep_decoded: bool
    nodata: float | None

    @property
    def memory(self) -> int:
        """The bytes that this scan needs: a few copies of one strip, and GDAL's cache."""
        bands = self.placement.bands
        per_pixel = len(bands) * (3 * bands.dtype.itemsize + 4 * (bands.dtype != np.uint8)) + 6
        return TILE * self.placement.frame.width * per_pixel + CACHED_BYTES


def scan(task: Scan) -> Scene | None:
    """Returns None if the source has no data on the grid. One with untagged fill is read twice."""
    placement = task.placement
    with open_source(placement.source) as reader:
        watcher = FillWatcher(reader, placement.bands.suspects)
        scene, fills = _scan(task, watcher), watcher.fills()
    black = 0 in fills and placement.source.bands.photo
    if empty := tuple(value for value in fills if value or not black):
        placement = placement.without(empty)
        with open_source(placement.source) as reader:
            scene = _scan(replace(task, placement=placement), reader)
    if scene and black:
        patches = black_patches(scene.footprint, scene.pixels, not placement.aligned)
        return replace(with_clear_pixels(scene, patches), blacked_out=True) if patches else scene
    return scene


def _scan(task: Scan, reader: SourceReader) -> Scene | None:
    """Read a source strip by strip."""
    placement, bands, gaps = task.placement, task.placement.bands, task.placement.source.gaps
    top_factor = max(task.coarsest, ALWAYS_STORED)
    padded = (placement.frame & placement.grid.frame).coarser(top_factor).finer(top_factor)
    factors = [2**k for k in range(top_factor.bit_length()) if 2**k >= FINEST_STORED]
    reduced = {
        factor: PlaneFile(_named(task, factor), padded.coarser(factor), len(bands) + 2, FLOAT)
        for factor in factors
    }
    decoded = PlaneFile(_named(task, 1), padded, len(bands), bands.dtype)
    for file in (decoded, *reduced.values()):
        file.clear()
    cover, frame, uses_nodata, has_gaps = TileMap(np.uint8), None, False, False
    ranges: Ranges = {}
    for strip in _strips(padded):
        pixels, valid = placement.read(reader, strip)
        cover.write(strip, as_cover(valid))
        box = strip.around(valid)
        if box.area:
            frame = frame | box if frame else box
        if task.nodata is not None and not uses_nodata:
            uses_nodata = _holds(pixels, valid, task.nodata, gaps)
        if task.keep_decoded:
            decoded.append(pixels)
        if (lacking := incomplete(pixels, valid, gaps)) is not None:
            has_gaps, valid = True, valid & ~lacking
        ranges = widened(ranges, ranges_of(pixels, valid, bands.holding(Meaning.MEASUREMENTS)))
        _append_reduced(reduced, pixels, valid)
    if frame is None:
        return None
    footprint = Footprint.build(cover, top_factor)
    depth_factor = max(task.coarsest // 2, 1)
    return Scene(
        placement=placement,
        footprint=footprint,
        frame=frame,
        reduced=reduced,
        decoded=decoded if task.keep_decoded else None,
        edge_distance=edge_distance(footprint, frame, depth_factor, _named(task, "depth")),
        edge_distance_factor=depth_factor,
        uses_nodata=uses_nodata,
        has_gaps=has_gaps,
        ranges=ranges,
    )


def with_clear_pixels(scene: Scene, masked: TileMap) -> Scene:
    """The scene with new reduced copies, which leave out the pixels where `masked` is not 0."""
    reduced = {
        f: replace(file, path=Path(f"{file.path}-clear")) for f, file in scene.reduced.items()
    }
    for file in reduced.values():
        file.clear()
    scene = replace(scene, masked=masked)
    for strip in _strips(reduced[FINEST_STORED].frame.finer(FINEST_STORED)):
        _append_reduced(reduced, scene.pixels(strip), scene.clear(strip))
    return replace(scene, reduced=reduced)


def _holds(
    pixels: np.ndarray, valid: np.ndarray, value: float, gaps: tuple[float | None, ...]
) -> bool:
    """Whether a band of a valid pixel has this value, and not as a gap. Empty pixels are 0."""
    if value in gaps:
        pixels = pixels[[gap != value for gap in gaps]]
    if value == 0:
        return np.count_nonzero(pixels) < len(pixels) * np.count_nonzero(valid)
    return bool((pixels == pixels.dtype.type(value)).any())


def _strips(frame: Window) -> Iterator[Window]:
    for top in range(frame.top // TILE * TILE, frame.bottom, TILE):
        strip = Window(top, frame.left, top + TILE, frame.right) & frame
        yield strip
        checkpoint((strip.bottom - frame.top) / frame.height)


def _append_reduced(files: dict[int, PlaneFile], pixels: np.ndarray, valid: np.ndarray) -> None:
    summary = cells.reduce(pixels, valid, FINEST_STORED)
    for factor, file in files.items():
        summary = summary if factor == FINEST_STORED else cells.halve(summary)
        file.append(summary)


def _named(task: Scan, suffix: object) -> Path:
    return task.prefix.with_name(f"{task.prefix.name}-{suffix}")


def edge_distance(footprint: Footprint, frame: Window, factor: int, path: Path) -> PlaneFile:
    window = frame.coarser(factor).grown(8)
    distance = smooth_depth(footprint.cover(window, factor) != FULL, factor)
    file = PlaneFile(path, window, 1, FLOAT)
    file.clear()
    file.append(distance[None])
    return file
