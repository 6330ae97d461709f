"""Reading photos for stitching: their pixels, and orientation, GPS and time from EXIF and XMP."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from ..grid.gaps import one_mark
from ..grid.window import Window
from ..runtime.job import checkpoint
from .bands import Bands, Meaning
from .gdal_calls import read_bands, thread_options
from .opening import opened
from .planefile import PlaneFile
from .reader import open_source
from .source import Source

STRIP_PIXELS = 1 << 20
#: For each EXIF orientation: whether to transpose, then mirror left to right, then top to bottom.
TURNS = {
    1: (False, False, False),
    2: (False, True, False),
    3: (False, True, True),
    4: (False, False, True),
    5: (True, False, False),
    6: (True, True, False),
    7: (True, True, True),
    8: (True, False, True),
}


@dataclass(frozen=True)
class Photo:
    source: Source
    orientation: int
    #: Longitude and latitude in degrees.
    position: tuple[float, float] | None
    #: When it was taken, as text that sorts by time; "" if unknown.
    time: str
    #: The camera's angle above the horizon in degrees, if a gimbal recorded it.
    pitch: float | None

    @property
    def path(self) -> str:
        return self.source.origin

    @property
    def file_name(self) -> str:
        return PurePath(self.path).name

    def strips(self, factor: int, bands: Bands) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield values and validity from the top, as stored, in whole cells of `factor` pixels.

        A strip in which some valid pixel lacks a band is of floats, with NaN there.
        """
        source = self.source
        height, width = (side // factor for side in source.grid.frame.shape)
        # libjpeg only warns of a truncated file, and fills the rest with grey.
        with thread_options(GDAL_ERROR_ON_LIBJPEG_WARNING="TRUE"), open_source(source) as reader:
            quick = _decoded_factor(reader.dataset, source, factor)
            rest = factor // quick
            step = max(STRIP_PIXELS // (width * rest * rest), 1)
            for top in range(0, height, step):
                checkpoint()
                window = Window(top, 0, min(top + step, height), width).finer(rest)
                if quick > 1:
                    pixels = _overview(reader.dataset, quick, window, source)
                    valid = np.ones(window.shape, bool)
                else:
                    pixels, valid = reader.read_with_nan(window)
                pixels = pixels.astype(np.result_type(pixels, bands.dtype), copy=False)
                if bands.converts(source.bands):
                    pixels = bands.convert(pixels, source.bands)
                yield _reduced(pixels, valid, rest, bands)

    def upright(self, plane: np.ndarray) -> np.ndarray:
        """Turn stored rows and columns the way that the photo is meant to be seen."""
        transpose, mirror, flip = TURNS[self.orientation]
        return (plane.T if transpose else plane)[:: -1 if flip else 1, :: -1 if mirror else 1]

    def to_upright(self, shape: tuple[int, int]) -> np.ndarray:
        """The matrix that turns points as `upright` turns pixels. `shape` is the upright one."""
        transpose, mirror, flip = TURNS[self.orientation]
        height, width = shape
        mirrors = [[1 - 2 * mirror, 0, width * mirror], [0, 1 - 2 * flip, height * flip], [0, 0, 1]]
        return np.array(mirrors, float)[:, [1, 0, 2] if transpose else [0, 1, 2]]


@dataclass(frozen=True)
class Decoded:
    """A photo's `strips` in the scratch folder, from where they can be read by window."""

    pixels: PlaneFile
    mask: PlaneFile

    @classmethod
    def empty(cls, photo: Photo, factor: int, bands: Bands, prefix: Path) -> Decoded:
        height, width = photo.source.grid.frame.shape
        frame = Window(0, 0, height // factor, width // factor)
        dtype = bands.dtype if one_mark(photo.source.gaps) is None else bands.working_type
        decoded = cls(
            PlaneFile(prefix.with_suffix(".pixels"), frame, len(bands), dtype),
            PlaneFile(prefix.with_suffix(".valid"), frame, 1, np.dtype(bool)),
        )
        decoded.clear()
        return decoded

    def append(self, values: np.ndarray, valid: np.ndarray) -> None:
        self.pixels.append(values)
        self.mask.append(valid[None])

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        return self.pixels.read(window), self.mask.read(window)[0]

    def clear(self) -> None:
        self.pixels.clear()
        self.mask.clear()


def read_photo(source: Source) -> Photo:
    with opened(source.path) as file:
        # JPEG keeps the tags in the default domain, and TIFF in its own.
        tags = {**(file.dataset.GetMetadata("EXIF") or {}), **file.dataset.GetMetadata()}
        xmp = "".join(file.dataset.GetMetadata_List("xml:XMP") or ())
    orientation = next(iter(_numbers(tags.get("EXIF_Orientation", ""))), 1)
    pitch = re.search(r'GimbalPitchDegree(?:="|>)\s*([-+]?\d+(?:\.\d*)?)', xmp)
    return Photo(
        source,
        int(orientation) if orientation in TURNS else 1,
        _position(tags),
        tags.get("EXIF_DateTimeOriginal", ""),
        float(pitch[1]) if pitch else None,
    )


def _numbers(text: str) -> list[float]:
    return [float(found) for found in re.findall(r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?", text)]


def _position(tags: dict[str, str]) -> tuple[float, float] | None:
    angles = []
    for name, negative, limit in (("Longitude", "W", 180), ("Latitude", "S", 90)):
        parts = _numbers(tags.get(f"EXIF_GPS{name}", ""))
        angle = math.fsum(part / 60**k for k, part in enumerate(parts[:3]))
        if not parts or abs(angle) > limit:
            return None
        angles.append(-angle if tags.get(f"EXIF_GPS{name}Ref", "").startswith(negative) else angle)
    # Receivers with no fix write zeros.
    return (angles[0], angles[1]) if any(angles) else None


def _decoded_factor(dataset: Any, source: Source, factor: int) -> int:
    """The largest reduction, up to `factor`, that the JPEG decoder does by itself."""
    masked = source.masked_bands or any(value is not None for value in source.nodata)
    if dataset.GetDriver().ShortName != "JPEG" or masked:
        return 1
    band, quick = dataset.GetRasterBand(1), 1
    for level in range(min(band.GetOverviewCount(), factor.bit_length() - 1)):
        # The last overview may be the EXIF thumbnail.
        if band.GetOverview(level).XSize != -(-source.grid.width // (2 * quick)):
            break
        quick *= 2
    return quick


def _overview(dataset: Any, factor: int, window: Window, source: Source) -> np.ndarray:
    reduced = dataset.GetRasterBand(1).GetOverview(factor.bit_length() - 2).GetDataset()
    return read_bands(reduced, window, source.band_numbers, source.bands.dtype)


def _reduced(
    pixels: np.ndarray, valid: np.ndarray, factor: int, bands: Bands
) -> tuple[np.ndarray, np.ndarray]:
    if factor == 1:
        return pixels, valid
    cells = (valid.shape[0] // factor, factor, valid.shape[1] // factor, factor)
    valid = valid.reshape(cells).all(1).all(2)
    middles, classes = (
        pixels[:, factor // 2 :: factor, factor // 2 :: factor],
        bands.holding(Meaning.CLASSES),
    )
    if bands.categorical:
        return middles, valid
    means = bands.cast(pixels.reshape(-1, *cells).mean(2, bands.working_type).mean(3))
    means[classes] = middles[classes]
    return means, valid
