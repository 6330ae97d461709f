"""Telling from a few small patches whether a file may be a scan, and reading one that may be."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...files.bands import Bands, Meaning
from ...files.planefile import PlaneFile
from ...files.reader import SourceReader
from ...grid.window import Window
from ...runtime.job import checkpoint

#: Patches of this side are read at these shares of the way from a corner to the opposite one.
PATCH, STEPS = 12, (0.0, 0.02, 0.05, 0.09)
#: Of 255: paper is at least this bright, and most of a patch of it is within GRAIN of its median.
DULLEST, GRAIN = 150, 10
#: The longest side of the reduced copy, in cells.
REDUCED_SIDE = 1600
STRIP_PIXELS = 2 << 20


class Scan(NamedTuple):
    """A file as 8-bit colours. Empty pixels are black."""

    #: (bands, rows, columns). Each cell is as dark as its darkest pixel, so thin lines survive.
    reduced: np.ndarray
    factor: int
    #: Each pixel's darkest band.
    grey: PlaneFile


def may_be_printed(bands: Bands) -> bool:
    if bands.palette:
        return True
    ruled_out = bands.classes or bands.holding(Meaning.MEASUREMENTS)
    return bands.dtype in (np.uint8, np.uint16) and len(bands) in (1, 3) and not ruled_out


def has_paper_in_its_corners(reader: SourceReader) -> bool:
    """Most photos fail at the first corner, so this reads little, and only the top of a JPEG."""
    height, width = reader.source.grid.frame.shape
    if min(height, width) < 8 * PATCH:
        return False

    def is_paper(down: float, across: float) -> bool:
        row, col = int(down * (height - PATCH)), int(across * (width - PATCH))
        patch = _colours(reader, Window(row, col, row + PATCH, col + PATCH)).reshape(-1, PATCH**2)
        colour = np.median(patch, 1)
        plain = (abs(patch - colour[:, None]).max(0) <= GRAIN).mean() > 0.5
        # Old paper is yellow, which takes up to a third off its blue.
        return bool(plain and colour.max() >= DULLEST and colour.min() >= 0.55 * colour.max())

    corners = ((0, 0), (0, 1), (1, 0), (1, 1))
    return all(any(is_paper(abs(r - step), abs(c - step)) for step in STEPS) for r, c in corners)


def read_scan(reader: SourceReader, scratch: Path) -> Scan:
    frame = reader.source.grid.frame
    factor = -(-max(frame.shape) // REDUCED_SIDE)
    grey, parts = PlaneFile(scratch, frame, 1, np.dtype(np.uint8)), []
    grey.clear()
    rows = factor * max(STRIP_PIXELS // (frame.width * factor), 1)
    for top in range(0, frame.height, rows):
        checkpoint()
        colours = _colours(reader, Window(top, 0, top + rows, frame.width) & frame)
        grey.append(colours.min(0)[None])
        for axis in (1, 2):
            colours = np.minimum.reduceat(colours, np.arange(0, colours.shape[axis], factor), axis)
        parts.append(colours)
    return Scan(np.concatenate(parts, 1), factor, grey)


def _colours(reader: SourceReader, window: Window) -> np.ndarray:
    bands = reader.source.bands
    pixels, valid = reader.read(window, bands.dtype)
    if bands.palette:
        table = np.array(bands.palette, np.uint8)[:, :3].T
        return table.take(pixels[0].astype(np.intp), 1, mode="clip") * valid
    if bands.dtype == np.uint8:
        return pixels
    return (pixels >> max((bands.bits or 16) - 8, 0)).astype(np.uint8)
