"""Resampling an input whose pixels do not line up with the mosaic's grid.

It is done in fixed tiles, so that a pixel's value does not depend on the window that was asked for.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from osgeo import gdal

from ..grid import shifting
from ..grid.gaps import incomplete, with_marks, with_nan
from ..grid.grid import Grid, enclosing, outline
from ..grid.limiting import keep_possible
from ..grid.window import Window
from ..runtime.job import checkpoint
from .bands import Bands, Meaning
from .crs import horizontal, period, reproject_where_possible
from .gdal_calls import VERSION, in_memory, quietly, read_bands, required, write
from .locating import ALIGNED, middle_of, pixel_steps
from .source import Source

TILE, TILE_BYTES = 512, 32 << 20
#: Beyond this reduction, a plain mean is as good as a kernel and needs no margin.
AVERAGED_FROM = 8
#: The spacing, in pixels, of the exactly transformed points that the rest are interpolated from.
MESH = 16
#: Each band has its own gaps. An older GDAL takes the word PARTIAL for YES.
BY_BAND = "PARTIAL" if VERSION >= (3, 4) else "NO"
#: A scene's frame is this much larger, in pixels, so that rounding opens no gap between tiles.
OVERLAP = 0.03
#: A plain shift is known to one part in this many of a pixel.
SHIFT_STEPS = 1 << 14

Read = Callable[[Window], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Warp:
    source: Source
    grid: Grid
    bands: Bands
    kernel: str
    #: The source's columns and rows that one pixel of the grid spans.
    reduction: tuple[float, float]

    @classmethod
    def of(cls, source: Source, grid: Grid, bands: Bands, resampling: str) -> Warp:
        steps = pixel_steps(source, grid.crs) / (grid.transform[1], grid.transform[5])
        across, down = np.linalg.norm(np.linalg.pinv(steps), axis=0).tolist()
        # A scene that is only flipped or turned on its side keeps its values.
        corners = grid.to_pixels(source.to_map(outline(source.grid.frame, 1)))
        permuted = (
            source.grid.crs == grid.crs
            and np.allclose(np.sort(np.abs(steps), None), (0, 0, 1, 1), 0, 1e-6)
            and np.abs(corners - corners.round()).max() < ALIGNED
        )
        if bands.categorical or permuted:
            resampling = "near"
        elif resampling != "near" and max(across, down) > AVERAGED_FROM:
            resampling = "average"
        return cls(source, grid, bands, resampling, (across, down))

    @cached_property
    def _shift(self) -> np.ndarray | None:
        """The (rows, columns) that take a pixel of the grid to the source, if all move alike."""
        source, corners = self.source, outline(self.source.grid.frame, 1)
        if source.control_points or source.grid.crs != self.grid.crs:
            return None
        shifts = (corners - self.grid.to_pixels(source.to_map(corners)))[:, ::-1]
        if self.kernel not in shifting.KERNELS or np.ptp(shifts, axis=0).max() > ALIGNED:
            return None
        # Rounded, so that the values stay the same when the grid grows by whole pixels.
        return np.round(shifts.mean(0) * SHIFT_STEPS) / SHIFT_STEPS

    def tiles(
        self, window: Window, frame: Window, read: Read
    ) -> Iterator[tuple[Window, np.ndarray, np.ndarray]]:
        """Yield the tiles of `frame` that `window` touches, with their pixels and validity."""
        pixel_bytes = (len(self.bands) + 1) * self.bands.working_type.itemsize
        fitting = np.sqrt(TILE_BYTES / pixel_bytes) / max(*self.reduction, 1)
        size = min(1 << int(np.log2(max(fitting, 1))), TILE)
        for key in window.tiles(size):
            checkpoint()
            tile = Window.tile(*key, size) & frame & self.grid.frame
            if found := self._tile(tile, read):
                yield tile, *found

    def _tile(self, tile: Window, read: Read) -> tuple[np.ndarray, np.ndarray] | None:
        needed = self._needed(tile)
        inside = needed & self.source.grid.frame
        if not inside.area:
            return None
        pixels, known = read(inside)
        if not known.any():
            return None
        gaps, whole = self.source.gaps, self.bands.dtype.kind != "f"
        if whole and incomplete(pixels, known, gaps) is not None:
            pixels = with_nan(pixels, known, gaps)
        if needed != inside:
            # Repeat the edge, and decide below where the frame ends: GDAL's test leaves gaps.
            pads = np.abs(np.subtract(needed, inside)).reshape(2, 2).T
            pixels, known = np.pad(pixels, ((0, 0), *pads), "edge"), np.pad(known, pads, "edge")
        values, valid = self._resample(pixels, known, needed, tile, self.kernel)
        if self.kernel != "near":
            self._keep_possible(values, pixels, known, needed, tile)
        if needed != inside:
            valid &= self._in_frame(tile)
        if not valid.all():
            np.copyto(values, 0, where=~valid)
        if not whole or all(gap is None for gap in gaps):
            return self.bands.cast(values), valid
        return with_marks(self.bands.cast(np.nan_to_num(values)), values, valid, gaps), valid

    def _needed(self, tile: Window) -> Window:
        """The window of the source that a tile is made from. It may reach past the frame."""
        if self._shift is not None:
            moved = tile.shifted(*np.floor(self._shift).astype(int).tolist())
            return moved.grown(shifting.BEFORE) | moved.shifted(shifting.AFTER, shifting.AFTER)
        own, mesh = self.source.grid.frame, self._mesh(tile)
        points = mesh[np.isfinite(mesh).all(-1)]
        if not len(points):
            return Window(0, 0, 0, 0)
        widest = max(*self.reduction, 1)
        margin = int(3 * widest + 2) if widest <= AVERAGED_FROM else int(widest / 2 + 2)
        # Near a pole or the edge of the map, the mesh can miss what lies between its points.
        leap = max(np.abs(np.diff(mesh[..., 0], axis=axis)).max() for axis in (0, 1))
        jumps = bool(leap > max(own.width / 2, 2 * MESH * widest))
        rough = jumps or len(points) < mesh[..., 0].size
        needed = enclosing(points).grown(margin + rough * int(MESH * widest))
        if jumps:
            needed = needed._replace(left=-margin, right=own.right + margin)
        return needed & own.grown(margin)

    def _keep_possible(
        self,
        values: np.ndarray,
        pixels: np.ndarray,
        known: np.ndarray,
        window: Window,
        tile: Window,
    ) -> None:
        """Undo, in `values`, what the kernel did to classes, and its overshoots."""
        classes = self.bands.holding(Meaning.CLASSES)
        bounded = self.bands.bounded if self.kernel == "cubic" else []
        if classes or bounded:
            index = np.arange(window.area, dtype=np.float32 if window.area < 1 << 24 else float)
            numbered = index.reshape(1, *window.shape), np.ones(window.shape, bool)
            nearest = self._resample(*numbered, window, tile, "near")[0][0].astype(np.intp)
            reach = int(np.ceil(max(*self.reduction, 1) - ALIGNED))
            keep_possible(values, pixels, known, nearest, classes, bounded, reach)

    def _resample(
        self, pixels: np.ndarray, known: np.ndarray, window: Window, tile: Window, kernel: str
    ) -> tuple[np.ndarray, np.ndarray]:
        """A tile's values, as floats, and its validity, from those of a window of the source."""
        if self._shift is not None:
            down, across = (self._shift % 1).tolist()
            return shifting.shifted(pixels, known, (down, across), kernel)
        source, count, dtype = self.source, len(pixels), np.result_type(pixels, np.float32)
        opaque = bool(known.all())
        # A band that is missing from a valid pixel must not spread to its neighbours.
        gaps = bool(np.isnan(pixels.min()))
        planes = np.empty((count + (not opaque), *window.shape), dtype)
        planes[:count], planes[count:] = pixels, known * np.uint8(255)
        origin = in_memory(window.shape, len(planes), dtype)
        write(origin, Window(0, 0, *window.shape), planes)
        target = in_memory(tile.shape, count + 1, dtype)
        for number in range(1, count + 1) if gaps else ():
            target.GetRasterBand(number).Fill(np.nan)
        options = gdal.WarpOptions(
            resampleAlg=kernel,
            # Stated, because GDAL would otherwise guess the kernel's size tile by tile.
            warpOptions=[
                *(f"{axis}SCALE={min(1 / step, 1)}" for axis, step in zip("XY", self.reduction)),
                *("SRC_ALPHA_MAX=255", "DST_ALPHA_MAX=255", f"UNIFIED_SRC_NODATA={BY_BAND}"),
                # All of `origin` is needed; GDAL's own estimate falls short near a pole.
                f"SOURCE_EXTRA={max(window.shape)}",
            ],
            errorThreshold=0.01,
            srcAlpha=not opaque,
            dstAlpha=True,
            srcNodata="nan" if gaps else None,
            dstNodata="nan" if gaps else None,
        )
        crs = "" if source.grid.crs == self.grid.crs else horizontal(source.grid.crs)
        target.SetGeoTransform(self.grid.cut(tile).transform)
        if crs:
            target.SetProjection(horizontal(self.grid.crs))
        if source.control_points:
            origin.SetGCPs(source.control_points.within(window), crs)
        else:
            origin.SetGeoTransform(source.grid.cut(window).transform)
            origin.SetProjection(crs)
        if crs and (turn := period(crs)) and source.grid.transform[2] == 0:
            self._warp_across_antimeridian(target, origin, options, turn)
        else:
            _warp(target, origin, options)
        result = read_bands(target, Window(0, 0, *tile.shape), tuple(range(1, count + 2)), dtype)
        return result[:-1], result[-1] > 0

    def _warp_across_antimeridian(
        self, target: Any, origin: Any, options: Any, turn: float
    ) -> None:
        """Warp again with the source moved round the globe, if it passes the antimeridian.

        PROJ only gives positions within half a turn of 0, so it would never reach that part.
        """
        _warp(target, origin, options)
        if self.source.control_points:
            return
        x, *rest = origin.GetGeoTransform()
        ends = x, x + rest[0] * origin.RasterXSize
        for shift, beyond in ((-turn, max(ends) > turn / 2), (turn, min(ends) < -turn / 2)):
            if beyond and turn != 360:
                origin.SetGeoTransform((x + shift, *rest))
                _warp(target, origin, options)

    def _mesh(self, tile: Window) -> np.ndarray:
        """The source's (column, row) at every MESH pixels of a tile, from edge to edge."""
        rows, cols = (
            np.linspace(start, stop, -((start - stop) // MESH) + 1)
            for start, stop in ((tile.top, tile.bottom), (tile.left, tile.right))
        )
        own = self.source.grid
        points = self.grid.to_map(np.stack(np.meshgrid(cols, rows), -1).reshape(-1, 2))
        points = reproject_where_possible(points, self.grid.crs, own.crs)
        if own.crs != self.grid.crs and (turn := period(own.crs)):
            points[:, 0] += turn * np.round((middle_of(own) - points[:, 0]) / turn)
        return self.source.to_pixels(points).reshape(len(rows), len(cols), 2)

    def _in_frame(self, tile: Window) -> np.ndarray:
        """Whether each pixel's centre is in the source's frame.

        The grid's outermost pixels count if the frame reaches them at all, so that a last row
        which is less than half covered is not lost.
        """
        own, grid = self.source.grid, self.grid
        rows, cols = np.arange(tile.top, tile.bottom) + 0.5, np.arange(tile.left, tile.right) + 0.5
        slack, sides = OVERLAP * np.array(self.reduction), (own.width, own.height)
        mesh = self._mesh(tile)

        def test(rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
            at: Sequence[np.ndarray]
            if self._shift is not None:
                at = cols + self._shift[1], rows[:, None] + self._shift[0]
            else:
                lines = _interpolated(mesh, (rows - tile.top) / tile.height, 0)
                points = _interpolated(lines, (cols - tile.left) / tile.width, 1)
                at = points[..., 0], points[..., 1]
            across, down = ((at[k] < -slack[k]) | (at[k] > sides[k] + slack[k]) for k in (0, 1))
            return ~(across | down)

        inside = test(rows, cols)
        if tile != tile & grid.frame.grown(-1):
            inside |= test(rows.clip(1, grid.height - 1), cols.clip(1, grid.width - 1))
        return inside


def _interpolated(mesh: np.ndarray, shares: np.ndarray, axis: int) -> np.ndarray:
    """Linear interpolation along an axis, at positions from 0 to 1."""
    places = shares * (mesh.shape[axis] - 1)
    before = np.clip(places.astype(int), 0, mesh.shape[axis] - 2)
    weights = (places - before).reshape(-1, *[1] * (2 - axis))
    return mesh.take(before, axis) + np.diff(mesh, axis=axis).take(before, axis) * weights


def _warp(target: Any, origin: Any, options: Any) -> None:
    """PROJ reports each point that is off the map as an error, but such pixels are just empty."""
    done = False
    with quietly():
        done = bool(gdal.Warp(target, origin, options=options))
    required(done or None)
