"""Scratch rasters: written strip by strip, read by window, with no decoding."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import SeamweaveError
from .window import Window


@dataclass(frozen=True)
class PlaneFile:
    """`planes` arrays that cover `frame`, stored raw and interleaved by row."""

    path: Path
    frame: Window
    planes: int
    dtype: np.dtype

    def append(self, strip: np.ndarray) -> None:
        """Add the next rows, given as (planes, rows, columns)."""
        rows = np.ascontiguousarray(strip.transpose(1, 0, 2), self.dtype)
        try:
            # Plain writes, as a memory map would turn a full disk into a crash.
            with self.path.open("ab") as file:
                file.write(rows.data)
        except OSError as error:
            raise SeamweaveError(
                f"Cannot write temporary data to {self.path.parent}: {error.strerror}. "
                "Free some space there, or choose another temporary folder."
            ) from error

    def read(self, window: Window) -> np.ndarray:
        """Return (planes, rows, columns), with zeros beyond the frame."""
        values = np.zeros((self.planes, *window.shape), self.dtype)
        part = window & self.frame
        if part.area:
            row_bytes = self.planes * self.frame.width * self.dtype.itemsize
            offset = (part.top - self.frame.top) * row_bytes
            shape = (part.height, self.planes, self.frame.width)
            rows = np.memmap(self.path, self.dtype, "r", offset, shape)
            columns = part.within(self.frame)[1]
            part.crop(values, window)[:] = rows[:, :, columns].transpose(1, 0, 2)
        return values
