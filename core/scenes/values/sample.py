"""Telling what bands hold from a few small patches of their values, where the header does not say.

Classes are a few codes, in flat patches or in no order. Heights and other fields are smooth, and
radar is all speckle. A picture lies between these two, and shows the same detail in each band.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...files.access.remote import retrying
from ...files.bands import Meaning
from ...files.reader import STRIP_BYTES, SourceReader, open_source
from ...files.source import Source
from ...grid.strips import strips
from ...grid.window import Window
from ...runtime.job import checkpoint
from .fill import LOW_FILLS

SIDE, ACROSS = 80, 3
#: If all patches are flat, this many more pixels are searched for one that is not.
SEARCHED = 64 << 20
#: So few values are codes however they lie, and up to MANY_CODES are if they lie in flat patches.
FEW_CODES, MANY_CODES = 20, 64
#: Roughness is the mean difference between neighbours, over that between pixels 16 apart. It is
#: 0.06 to 0.15 in terrain and 0.15 to 0.7 in photos. Several bands that show the same detail are a
#: picture even if they are soft, but one band alone has to be sharp.
SOFT, SHARP = 0.11, 0.2
#: From 4 to 16 pixels apart, squared differences grow 16 times on a slope, and under 7 in photos.
SLOPING = 9


class Finding(NamedTuple):
    """What one band of one scene looks like."""

    #: None if the band is flat.
    meaning: Meaning | None
    #: Its values, if there are few.
    codes: frozenset[float]


def examine(task: tuple[Source, Window, Sequence[int]]) -> list[Finding]:
    """Judge some bands of a source, given by their index, from inside a window."""
    source, area, wanted = task
    patches = retrying(source.path, partial(_patches, source, area, wanted))
    findings = [_as_classes(band, source) for band in patches]
    rest = [k for k, finding in enumerate(findings) if finding.meaning is Meaning.PICTURE]
    if rest and source.bands.dtype != np.uint8 and _are_measured(patches[rest], source.bands.dtype):
        for k in rest:
            findings[k] = findings[k]._replace(meaning=Meaning.MEASUREMENTS)
    return findings


def _patches(source: Source, area: Window, wanted: Sequence[int]) -> np.ndarray:
    with open_source(source) as reader:
        patches = np.stack([_read(reader, window, wanted) for window in _windows(area)], 1)
        if _varies(patches):
            return patches
        return next(_varied_patches(reader, area, wanted), patches)


def are_layers_of_classes(source: Source, area: Window) -> bool:
    """Whether bands that are tagged as colours hold codes, as GDAL tags any three bands of bytes.

    One patch shows that a photo does not. A drawn map is flat too, but has light tints.
    """
    every = range(len(source.bands))
    row, col = (area.top + area.bottom) // 2, (area.left + area.right) // 2
    middle = examine((source, Window(row, col, row, col).grown(SIDE // 2) & area, every))
    return not any(finding.meaning is Meaning.PICTURE for finding in middle) and all(
        finding.meaning is Meaning.CLASSES and max(finding.codes - {255}, default=0) < 128
        for finding in examine((source, area, every))
    )


def _windows(area: Window) -> list[Window]:
    """Patches of one size, spread evenly over the area."""
    height, width = (side if side < 2 * SIDE else SIDE for side in area.shape)

    def starts(first: int, room: int, side: int) -> list[int]:
        count = min(room // side, ACROSS)
        return [first + room * (2 * k + 1) // (2 * count) - side // 2 for k in range(count)]

    return [
        Window(top, left, top + height, left + width)
        for top in starts(area.top, area.height, height)
        for left in starts(area.left, area.width, width)
    ]


def _read(reader: SourceReader, window: Window, wanted: Sequence[int]) -> np.ndarray:
    """The values as floats, with NaN where they are empty or may be fill."""
    pixels, valid = reader.read(window, reader.source.bands.working_type)
    values = pixels[list(wanted)]
    values[~valid | np.isin(values, LOW_FILLS)] = np.nan
    return values


def _varies(values: np.ndarray) -> bool:
    flat = values.reshape(len(values), -1)
    return bool((np.fmin.reduce(flat, 1) < np.fmax.reduce(flat, 1)).any())


def _varied_patches(
    reader: SourceReader, area: Window, wanted: Sequence[int]
) -> Iterator[np.ndarray]:
    """Patches round the odd pixels of a scene that is mostly flat or empty, such as a mask."""
    searched = 0
    for strip in strips(area, STRIP_BYTES // (4 * len(reader.source.bands))):
        checkpoint()
        searched += strip.area
        if searched > SEARCHED:
            return
        values = _read(reader, strip, wanted)
        if _varies(values):
            known = np.isfinite(values).all(0)
            first = values.reshape(len(values), -1)[:, known.argmax(), None, None]
            odd = np.flatnonzero(known & (values != first).any(0))
            if len(odd):
                row, col = divmod(int(odd[len(odd) // 2]), strip.width)
                spot = Window(row, col, row, col).shifted(strip.top, strip.left)
                yield _read(reader, spot.grown(SIDE) & area, wanted)[:, None]


def _steps(values: np.ndarray, lag: int) -> np.ndarray:
    """Differences between pixels this far apart along rows and columns, for each band."""
    pairs = values[..., lag:] - values[..., :-lag], values[..., lag:, :] - values[..., :-lag, :]
    return np.concatenate([part.reshape(len(values), -1) for part in pairs], 1)


def _as_classes(band: np.ndarray, source: Source) -> Finding:
    """CLASSES, None for a band that is too flat to tell, and otherwise PICTURE."""
    known = np.isfinite(band)
    codes = np.unique(band[known])
    few = frozenset(codes.tolist() if len(codes) <= 2 * MANY_CODES else ())
    # One value and black or white may be a blank scene in its collar.
    others = few - {0, 255, 65535}
    if len(codes) < 2 or (len(codes) == 2 and len(others) == 1 and max(others) > FEW_CODES):
        return Finding(None, few)
    whole = (codes == codes.round()).all() and not source.lossy
    if not whole or known.sum() < 16 * len(codes):
        return Finding(Meaning.PICTURE, few)
    jumps = np.abs(_steps(np.where(known, np.searchsorted(codes, band), np.nan)[None], 1))
    jumps = jumps[np.isfinite(jumps)]
    flat, gaps = (jumps == 0).sum() / max(len(jumps), 1), np.diff(codes)
    # Rounding a smooth quantity, or a photo to a few grey levels, gives evenly spaced values.
    ladder = (gaps <= 1.5 * gaps.min()).mean() >= 0.8
    if len(codes) <= FEW_CODES:
        rounded = ladder and gaps.min() == 1 and codes[0] > 1 and (len(codes) > 8 or flat < 0.7)
        is_classes = not rounded
    elif len(codes) <= MANY_CODES and not ladder:
        is_classes = flat >= (0.5 if source.bands.dtype == np.uint8 else 0.25)
    elif flat < 0.5 or flat == 1 or (source.bands.dtype == np.uint8 and not few):
        is_classes = False
    else:
        # Many codes, as of parcels or crops, show by having no order.
        is_classes = np.median(jumps[jumps > 0]) >= max(len(codes) / 7, 4)
    return Finding(Meaning.CLASSES if is_classes else Meaning.PICTURE, few)


def _are_measured(values: np.ndarray, dtype: np.dtype) -> bool:
    """Whether these bands, taken together, are measurements rather than a picture."""
    count, unsigned = len(values), dtype.kind == "u"
    if count == 1 and dtype != np.uint16:
        return True
    # Collars and zeroed clouds would count as detail.
    values = np.where((values == 0).all(0) | (values == 65535).all(0), np.nan, values)
    level = _mean(np.abs(values))
    near, middle, far = (_mean(np.abs(_steps(values, lag))) for lag in (1, 4, 16))
    if not far.any():
        return False
    textured = far > 0
    roughness = np.median(near[textured] / far[textured])
    contrast = np.median(near[textured] / level[textured])
    speckled = near.sum() >= 0.85 * middle.sum() and contrast > 0.2
    alike = _likeness(values) if count > 1 else 0
    # Cloud is as smooth as a field of measurements, and its steps outweigh those of the ground.
    if count >= 3 and alike > 0.7 and not speckled:
        is_light = alike < 0.9995 and np.nanmin(values) > -0.2 * level.min()
        if dtype == np.uint16 or (is_light and _roughest(values) >= SHARP):
            return False
    # On a slope, differences keep growing with distance, whatever noise lies on top.
    noise, short, long = (np.square(steps).sum() for steps in (near, middle, far))
    if long > 4 * noise and long - noise > SLOPING * (short - noise):
        return True
    if count == 1:
        return bool(roughness < SHARP or speckled or far[0] < 0.01 * level[0])
    if roughness < SOFT or (speckled and (alike < 0.5 or contrast > 0.55)):
        return True
    # No two colours are as alike as a surface model and its terrain model.
    if roughness < SHARP and alike > 0.9995:
        return True
    if unsigned:
        return False
    # Reflectance dips a little below zero over water, but no further.
    negative = (values < -0.2 * level.reshape(-1, 1, 1, 1)).sum() > 0.1 * np.isfinite(values).sum()
    return bool(negative or alike < 0.4 or (count == 2 and roughness < SHARP))


def _roughest(values: np.ndarray) -> float:
    """The roughness of the roughest patch, in (bands, patches, rows, columns)."""
    near, far = (_mean(np.abs(_steps(values.swapaxes(0, 1), lag))) for lag in (1, 16))
    return float((near[far > 0] / far[far > 0]).max(initial=0))


def _mean(values: np.ndarray) -> np.ndarray:
    """Each band's mean, without its NaNs."""
    flat = values.reshape(len(values), -1)
    return np.nansum(flat, 1, float) / np.maximum(np.isfinite(flat).sum(1), 1)


def _likeness(values: np.ndarray) -> float:
    """How well the detail of neighbouring bands correlates, from 0 to 1."""
    detail = np.nan_to_num(_steps(values, 2)).astype(float)
    sizes = np.sqrt(np.square(detail).sum(1))
    products = np.abs((detail[1:] * detail[:-1]).sum(1))
    return float(np.median(products / np.maximum(sizes[1:] * sizes[:-1], 1e-300)))
