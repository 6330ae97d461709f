"""Flood fill from the edge of an image too large for memory, strip by strip. It finds collars."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import ndimage
from scipy.sparse.csgraph import connected_components

from ..runtime.job import checkpoint
from ..runtime.versions import sparse
from .tilemap import TileMap
from .window import Window

STRIP_PIXELS = 4 << 20


class Flood:
    """The patches of `mask_of(window)` that could reach the edge of `frame`.

    Call `sums` to measure them, and then `mask` to draw those that are wanted.
    """

    def __init__(self, frame: Window, mask_of: Callable[[Window], np.ndarray]) -> None:
        self._frame = frame
        self._mask_of = mask_of
        self._patch_of = np.zeros(0, int)

    def sums(self, measure: Callable[[np.ndarray, Window, int], np.ndarray]) -> np.ndarray:
        """Measure each patch across all strips, giving (measures, patches).

        `measure(labels, strip, count)` gets one strip's patches, numbered from 1 to `count`, and
        returns (measures, count + 1), in which column 0 is the background.
        """
        parts, links, start = [], [np.zeros((2, 0), int)], 0
        above = np.zeros(self._frame.width, int)
        for strip, labels, count in self._strips():
            parts.append(measure(labels, strip, count)[:, 1:])
            first, last = (np.where(row > 0, row + start, 0) for row in labels[[0, -1]])
            links.append(np.array([above, first])[:, (above > 0) & (first > 0)] - 1)
            above, start = last, start + count
        pairs = np.concatenate(links, 1)
        graph = sparse.coo_matrix((np.ones(pairs.shape[1]), tuple(pairs)), (start + 1, start + 1))
        self._patch_of = connected_components(graph, directed=False)[1][:start]
        return np.array([np.bincount(self._patch_of, row) for row in np.concatenate(parts, 1)])

    def mask(self, wanted: np.ndarray, margin: int = 0) -> TileMap:
        """The wanted patches, and all within `margin` pixels of them."""
        drawn, start = TileMap(np.uint8), 0
        for strip, labels, count in self._strips():
            chosen = np.r_[False, wanted[self._patch_of[start : start + count]]][labels]
            start += count
            if margin:
                chosen = ndimage.maximum_filter(np.pad(chosen, margin), 2 * margin + 1)
            window = strip.grown(margin) & self._frame
            drawn.write(window, drawn.read(window) | window.crop(chosen, strip.grown(margin)))
        return drawn

    def _strips(self) -> Iterator[tuple[Window, np.ndarray, int]]:
        frame = self._frame
        rows = max(STRIP_PIXELS // frame.width, 32)
        for top in range(frame.top, frame.bottom, rows):
            checkpoint()
            strip = Window(top, frame.left, top + rows, frame.right) & frame
            labels, count = ndimage.label(self._mask_of(strip))
            # A patch wholly inside a strip cannot reach the edge, and there may be millions.
            reaching = np.zeros(count + 1, bool)
            reaching[labels[[0, -1]]] = reaching[labels[:, [0, -1]]] = True
            reaching[0] = False
            numbers = (np.cumsum(reaching) * reaching).astype(np.int32)
            yield strip, numbers[labels], int(reaching.sum())
