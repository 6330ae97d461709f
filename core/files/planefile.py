"""Raw temporary arrays on disk, which hold decoded and reduced scenes for quick reads by window."""

from __future__ import annotations

import mmap
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..grid.window import Window
from ..runtime.scratch import writing_to

ROWS_PER_WRITE = 64
#: Up to this size, reading whole rows is quicker than mapping the file.
COPIED_BYTES = 1 << 20


@dataclass(frozen=True)
class PlaneFile:
    """`planes` arrays that cover `frame`, stored raw and interleaved by row."""

    path: Path
    frame: Window
    planes: int
    dtype: np.dtype

    def clear(self) -> None:
        """Start again. A unit of work is run twice if a cluster loses its worker."""
        try:
            self.path.unlink(missing_ok=True)
        except PermissionError:
            # Windows cannot delete a file that a virus scanner is reading, but can empty it.
            os.truncate(self.path, 0)

    def append(self, strip: np.ndarray) -> None:
        """Add the next rows, given as (planes, rows, columns)."""
        # Plain writes, as a memory map would turn a full disk into a crash.
        with writing_to(self.path.parent), self.path.open("ab") as file:
            for top in range(0, strip.shape[1], ROWS_PER_WRITE):
                rows = strip[:, top : top + ROWS_PER_WRITE].transpose(1, 0, 2)
                file.write(np.ascontiguousarray(rows, self.dtype).data)

    def read(self, window: Window) -> np.ndarray:
        """Return (planes, rows, columns), with zeros beyond the frame."""
        part = window & self.frame
        values = (np.empty if part == window else np.zeros)(
            (self.planes, *window.shape), self.dtype
        )
        if part.area:
            rows = self._rows(part.top - self.frame.top, part.height)
            columns = part.within(self.frame)[1]
            part.crop(values, window)[:] = rows[:, :, columns].transpose(1, 0, 2)
        return values

    def _rows(self, first: int, count: int) -> np.ndarray:
        shape = count, self.planes, self.frame.width
        row_bytes = self.planes * self.frame.width * self.dtype.itemsize
        with open(self.path, "rb") as file:
            if count * row_bytes <= COPIED_BYTES:
                file.seek(first * row_bytes)
                return np.ndarray(shape, self.dtype, file.read(count * row_bytes))
            # Mapped afresh each time, so that the pages do not add up in our memory.
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return np.ndarray(shape, self.dtype, mapped, first * row_bytes)
