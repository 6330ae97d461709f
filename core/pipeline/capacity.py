"""Whether the type, depth and no-data value that the user chose can hold the scenes' values.

The values are looked at twice: a sample of the files before any work, so that most wrong choices
are refused at once, and all of them after the scan, before anything is painted.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ..errors import SeamweaveError
from ..files.access.remote import retrying
from ..files.bands import Bands, Meaning
from ..files.reader import open_source
from ..files.source import Source
from ..files.storage.format import RasterFormat
from ..grid.window import Window
from ..runtime.job import Job, checkpoint
from ..scenes.block import Block
from ..scenes.collar import FILL_VALUES
from ..scenes.scene import Scene

#: The values that are read before any work, and the files that they are shared between.
SAMPLED_VALUES, SAMPLED_FILES = 1 << 24, 16
#: Fractions that all lie this near 0, such as reflectances, do not survive rounding.
ONLY_FRACTIONS = 2


class Spread(NamedTuple):
    """What some valid pixels hold."""

    low: float = np.inf
    high: float = -np.inf
    fractions: bool = False
    #: Some band is missing from a valid pixel.
    gaps: bool = False
    #: The bands, from 0, in which a value would be stored as the no-data value.
    clashing: frozenset[int] = frozenset()

    @classmethod
    def of(cls, values: np.ndarray, layout: RasterFormat) -> Spread:
        """`values` is (bands, pixels), and NaN where a band is missing."""
        missing = np.isnan(values)
        if missing.all():
            return cls()
        floats = values.dtype.kind == "f"
        whole = np.rint(values) if floats else values
        with np.errstate(over="ignore"):
            stored = values.astype(layout.bands.dtype) if layout.bands.dtype.kind == "f" else whole
        return cls(
            np.nanmin(values).item(),
            np.nanmax(values).item(),
            floats and bool(((whole != values) & ~missing).any()),
            bool(missing.any()),
            frozenset(np.flatnonzero((stored == _or_nan(layout.nodata)).any(1)).tolist()),
        )

    def plus(self, other: Spread) -> Spread:
        return Spread(
            min(self.low, other.low),
            max(self.high, other.high),
            self.fractions or other.fractions,
            self.gaps or other.gaps,
            self.clashing | other.clashing,
        )


def _or_nan(value: float | None) -> float:
    return np.nan if value is None else value


def exact_limits(bands: Bands, layout: RasterFormat) -> tuple[float, float]:
    """The range in which the file holds these bands' values. Floats skip large whole numbers."""
    if layout.bands.dtype.kind == "f" and bands.dtype.kind != "f":
        largest = 2 ** (np.finfo(layout.bands.dtype).nmant + 1)
        return -largest, largest
    return layout.limits


def check_range(spread: Spread, name: str, bands: Bands, layout: RasterFormat) -> None:
    low, high = exact_limits(bands, layout)
    slack = 0.5 * (bands.dtype.kind == "f")
    if spread.low < low - slack or spread.high > high + slack:
        value = spread.high if spread.high > high + slack else spread.low
        kind = f"{layout.bits} bits" if layout.bits else layout.bands.dtype
        raise SeamweaveError(
            f"{name} has the value {value:.10g}, but the output type, {kind}, holds {low:.10g} to "
            f"{high:.10g}. Choose a larger type, or rescale the scenes first."
        )


def check_fractions(spread: Spread, layout: RasterFormat) -> None:
    """`spread` must be that of all the values."""
    small = max(-spread.low, spread.high) <= ONLY_FRACTIONS
    if spread.fractions and small and layout.bands.dtype.kind != "f":
        raise SeamweaveError(
            f"The values run from {spread.low:.3g} to {spread.high:.3g}, and would be lost by "
            f"rounding them to {layout.bands.dtype}. Choose Float32, or rescale the scenes first."
        )


def check_clashes(spread: Spread, name: str, bands: Bands, layout: RasterFormat) -> None:
    """Only in a picture can a value be moved off the no-data value without harm."""
    for k in sorted(spread.clashing):
        if bands.meanings[k] is not Meaning.PICTURE:
            raise SeamweaveError(
                f"{name} has the value {layout.nodata:.10g} in band {k + 1}, which holds "
                f"{bands.meanings[k].value}. It cannot also mean no data: choose another no-data "
                "value, or none."
            )


def _read(source: Source, window: Window) -> tuple[np.ndarray, np.ndarray]:
    with open_source(source) as reader:
        return reader.read(window, source.bands.working_type)


def sampled(sources: Sequence[Source], layout: RasterFormat) -> Iterator[tuple[Source, Spread]]:
    """The values of some files, from the middle of each. Small files are read whole."""
    chosen = sources[:: -(-len(sources) // SAMPLED_FILES)]
    for source in chosen:
        frame = source.grid.frame
        half = int(np.sqrt(SAMPLED_VALUES / len(chosen) / len(source.bands))) // 2
        middle = Window(*(frame.height // 2, frame.width // 2) * 2).grown(half) & frame
        pixels, valid = retrying(source.path, partial(_read, source, middle))
        # Collars and fill are not known yet, so whatever may be either is left for the scan.
        extremes = [] if source.bands.dtype.kind == "f" else [np.iinfo(source.bands.dtype).max]
        fill = np.isin(pixels, [*FILL_VALUES, *filter(None, layout.bands.suspects), *extremes]).any(
            0
        )
        fill |= (pixels == 0).all(0)
        yield source, Spread.of(pixels[:, valid & ~fill], layout)


def scanned(block: Block, layout: RasterFormat, job: Job) -> dict[str, Spread]:
    """The values of each scene, by its path."""
    scenes = list(block.scenes.values())
    spreads = job.map(_spread_of, [(scene, layout) for scene in scenes])
    return {scene.path: spread for scene, spread in zip(scenes, spreads)}


def total(spreads: Sequence[Spread]) -> Spread:
    return reduce(Spread.plus, spreads, Spread())


def _spread_of(task: tuple[Scene, RasterFormat]) -> Spread:
    (scene, layout), spread = task, Spread()
    for window in scene.footprint.levels[1].windows():
        checkpoint()
        values = scene.pixels(window)[:, scene.footprint.mask(window)]
        spread = spread.plus(Spread.of(values, layout))
    return spread
