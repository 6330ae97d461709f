"""The tile map: a compressed raster of labels or flags that can span the whole mosaic in memory."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from .runs import Runs
from .window import Window

TILE = 512
ONE_TILE = Window.tile(0, 0, TILE)

Key = tuple[int, int]


class TileMap:
    """Run-length coded tiles on an unbounded plane of zeros.

    Its size follows the length of the outlines in it, not their area. Footprints and partitions
    are kept this way.
    """

    def __init__(self, dtype: DTypeLike = np.int32, tiles: dict[Key, Runs] | None = None) -> None:
        self.dtype = np.dtype(dtype)
        self._tiles = tiles or {}

    @classmethod
    def from_parts(
        cls, parts: Iterable[tuple[Window, np.ndarray]], dtype: DTypeLike = np.int32
    ) -> TileMap:
        tilemap = cls(dtype)
        for window, values in parts:
            tilemap.write(window, values)
        return tilemap

    @classmethod
    def filled(cls, window: Window, value: int, dtype: DTypeLike = np.int32) -> TileMap:
        """A map with one value in all the tiles that `window` touches."""
        runs = Runs.filled(value, TILE * TILE, dtype)
        return cls(dtype, dict.fromkeys(window.tiles(TILE), runs))

    def read(self, window: Window) -> np.ndarray:
        return _decoded(self._touching(window), window, self.dtype)

    def mask(self, window: Window) -> np.ndarray:
        """Where a window is not 0. Quicker than reading it and comparing."""
        flags = {k: Runs(runs.values != 0, runs.ends) for k, runs in self._touching(window).items()}
        return _decoded(flags, window, np.dtype(bool))

    def at(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """The values of single pixels."""
        values = np.zeros(len(rows), self.dtype)
        keys = (rows // TILE).astype(np.int64) << 32 | cols // TILE & 0xFFFFFFFF
        for _, members in grouped(keys):
            if runs := self._tiles.get(
                (int(rows[members[0]]) // TILE, int(cols[members[0]]) // TILE)
            ):
                offsets = rows[members] % TILE * TILE + cols[members] % TILE
                values[members] = runs.values[runs.ends.searchsorted(offsets, "right")]
        return values

    def write(self, window: Window, values: np.ndarray) -> None:
        for key in window.tiles(TILE):
            tile = Window.tile(*key, TILE)
            part = tile & window
            rows = Window(part.top, tile.left, part.bottom, tile.right)
            if part == rows:
                merged = part.crop(values, window).astype(self.dtype, copy=False)
            else:
                merged = self.read(rows)
                merged[part.within(rows)] = part.crop(values, window)
            runs = Runs.encode(merged)
            if rows != tile:
                before = self._tiles.get(key) or Runs.filled(0, TILE * TILE, self.dtype)
                runs = before.replaced((rows.top - tile.top) * TILE, runs)
            if runs.values.any():
                self._tiles[key] = runs
            else:
                self._tiles.pop(key, None)

    def update(self, other: TileMap) -> None:
        """Take over another map's tiles, whole."""
        self._tiles.update(other._tiles)

    def uniform(self, window: Window) -> int:
        """The value that fills every tile that `window` touches, or 0 if there is none."""
        tiles = [self._tiles.get(key) for key in window.tiles(TILE)]
        values = {int(runs.values[0]) if runs and len(runs.values) == 1 else 0 for runs in tiles}
        return values.pop() if len(values) == 1 else 0

    def near(self, window: Window) -> TileMap:
        """A cheap snapshot that holds at least `window`, for a worker to read."""
        return TileMap(self.dtype, self._touching(window))

    def copy(self) -> TileMap:
        return TileMap(self.dtype, dict(self._tiles))

    def values_near(self, window: Window) -> list[int]:
        """The non-zero values in the tiles that `window` touches, ascending."""
        found = [runs.values for runs in self._touching(window).values()]
        return _non_zero(np.concatenate(found)) if found else []

    def tile_keys(self, size: int = TILE, margin: int = 0) -> list[Key]:
        """The row and column of each tile of `size` within `margin` of a stored tile."""
        stored = (Window.tile(*key, TILE).grown(margin) for key in self._tiles)
        return sorted({key for window in stored for key in window.tiles(size)})

    def windows(self, size: int = TILE) -> list[Window]:
        """Tiles that hold all non-zero values between them."""
        return [Window.tile(*key, size) for key in self.tile_keys(size)]

    def counts(self) -> dict[int, int]:
        """The number of pixels of each non-zero value."""
        counts: dict[int, int] = {}
        for runs in self._tiles.values():
            lengths = runs.lengths
            for value in _non_zero(runs.values):
                counts[value] = counts.get(value, 0) + int(lengths[runs.values == value].sum())
        return counts

    def save(self, path: Path) -> None:
        with path.open("wb") as file:
            np.savez(file, **self.__getstate__())

    @classmethod
    def load(cls, path: Path) -> TileMap:
        tilemap = cls()
        with np.load(path) as file:
            tilemap.__setstate__(dict(file))
        return tilemap

    def __getstate__(self) -> dict[str, np.ndarray]:
        """Pack all tiles into four arrays: many small ones are slow to send to a cluster."""
        stored = [Runs(np.empty(0, self.dtype), np.empty(0, np.int32)), *self._tiles.values()]
        return {
            "keys": np.array(list(self._tiles)),
            "sizes": np.array([len(runs.ends) for runs in stored[1:]]),
            "values": np.concatenate([runs.values for runs in stored]),
            "ends": np.concatenate([runs.ends for runs in stored]),
        }

    def __setstate__(self, state: dict[str, np.ndarray]) -> None:
        values, ends, breaks = state["values"], state["ends"], state["sizes"].cumsum().tolist()
        self.dtype = values.dtype
        self._tiles = {
            (row, col): Runs(values[start:stop], ends[start:stop])
            for (row, col), start, stop in zip(state["keys"].tolist(), [0, *breaks], breaks)
        }

    def __bool__(self) -> bool:
        return bool(self._tiles)

    def _touching(self, window: Window) -> dict[Key, Runs]:
        return {key: self._tiles[key] for key in window.tiles(TILE) if key in self._tiles}


def _decoded(tiles: dict[Key, Runs], window: Window, dtype: np.dtype) -> np.ndarray:
    values = np.zeros(window.shape, dtype)
    for (row, col), runs in tiles.items():
        seen = window.shifted(-row * TILE, -col * TILE)
        part = seen & ONE_TILE
        runs.paste(TILE, part, values, part.top - seen.top, part.left - seen.left)
    return values


def labels_in(labels: np.ndarray) -> list[int]:
    """The non-zero values of an array with long runs, ascending. Much faster than np.unique."""
    return _non_zero(Runs.encode(labels).values) if labels.size else []


def boxes_in(labels: np.ndarray, window: Window) -> dict[int, Window]:
    """Like `labels_in` for an array that covers `window`, with the box around each label."""
    if not labels.size:
        return {}
    runs = Runs.encode(labels)
    (tops, lefts), (lows, rights) = (
        np.divmod(at, window.width) for at in (runs.ends - runs.lengths, runs.ends - 1)
    )
    # A run that goes on in the next row touches both sides.
    wraps = tops != lows
    lefts[wraps], rights[wraps] = 0, window.width - 1
    sides, boxes = np.array([tops, lefts, -1 - lows, -1 - rights]), {}
    for label in _non_zero(runs.values):
        top, left, bottom, right = sides.compress(runs.values == label, 1).min(1).tolist()
        boxes[label] = Window(top, left, -bottom, -right).shifted(window.top, window.left)
    return boxes


def grouped(keys: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each distinct key, ascending, with the positions that hold it."""
    order = np.argsort(keys, kind="stable")
    ranked = keys[order]
    starts = np.flatnonzero(np.append(len(keys) > 0, ranked[1:] != ranked[:-1]))
    return zip(ranked[starts].tolist(), np.split(order, starts[1:]))


def _non_zero(values: np.ndarray) -> list[int]:
    return sorted(set(values.tolist()) - {0})
