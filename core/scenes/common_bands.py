"""Choosing the mosaic's type, bands and no-data value from the inputs', whatever their order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import SeamweaveError
from ..files.bands import RGB, Bands, Meaning, Palette
from ..files.source import Source
from ..runtime.job import Job
from ..runtime.text import listed
from .reading import Reading
from .values.descriptions import merged
from .values.fill import suspects
from .values.matching import in_one_band_order
from .values.meaning import decide
from .values.units import in_units_of, with_one_unit

__all__ = ["as_part_of", "choose_bands", "common_nodata", "in_one_band_order"]


def choose_bands(sources: Sequence[Source], job: Job, reading: Reading | None = None) -> Bands:
    """`sources` are sorted by path, which breaks ties."""
    reading = reading or Reading()
    sources, palette = _with_one_palette(sources, reading, job)
    _check_counts(sources)
    each = [source.bands for source in sources]
    depths = [bands.bits for bands in each]
    bands = Bands(
        np.result_type(*{bands.dtype for bands in each}),
        tuple(merged(band, job) for band in zip(*(bands.each for bands in each))),
        palette,
        bits=max(depths) * all(depths),
    )
    bands = with_one_unit(sources, decide(sources, bands, reading, job), job)
    bands = _with_one_scale(each, bands, job)
    if palette and bands.dtype not in (np.uint8, np.uint16):
        job.warn(f"A GeoTIFF of {bands.dtype} cannot hold the palette. The values are kept.")
        bands = replace(bands, palette=None)
    bands = replace(bands, classes=bands.categorical, gap=_gap(sources, bands))
    return replace(bands, suspects=suspects(bands) if reading.find_collars else ())


def as_part_of(source: Source, bands: Bands) -> Source:
    """The source with the meanings and units that were chosen for all scenes."""
    if len(source.bands) != len(bands):
        return source
    return replace(source, bands=in_units_of(source.bands, bands).with_meanings(bands.meanings))


def common_nodata(sources: Sequence[Source], bands: Bands) -> float | None:
    """The no-data value that all files share, if it means the same in the result."""
    values = {value for source in sources for value in source.nodata}
    converted = any(bands.converts(source.bands) for source in sources)
    return values.pop() if len(values) == 1 and not converted else None


def _with_one_palette(
    sources: Sequence[Source], reading: Reading, job: Job
) -> tuple[Sequence[Source], Palette | None]:
    """The palette that all share. If there is none, sources with a palette are described as RGB."""
    palette = _shared_palette(sources)
    paletted = [source.origin for source in sources if source.bands.palette]
    if paletted and reading.meaning is Meaning.PICTURE:
        job.info(f"The palettes of {listed(paletted)} are read as RGB, to make a picture.")
    elif paletted and (palette is None or any(len(s.bands) == 3 for s in sources)):
        job.warn(f"The scenes do not share one palette, so {listed(paletted)} are read as RGB.")
    else:
        return sources, palette
    rgb = replace(RGB, classes=all(source.bands.categorical for source in sources))
    return [
        replace(s, bands=rgb, nodata=(None,) * 3) if s.bands.palette else s for s in sources
    ], None


def _with_one_scale(each: Sequence[Bands], bands: Bands, job: Job) -> Bands:
    """Scenes that differ in scale, offset or unit are all read as real values."""
    scalings = {in_units_of(own, bands).scaling for own in each}
    if len(scalings) > 1 or scalings != {bands.scaling}:
        dtype = bands.working_type
        real = tuple(replace(band, scale=1.0, offset=0.0) for band in bands.each)
        if len({own.scaling for own in each}) > 1:
            job.warn(
                f"The scenes differ in scale or offset; the result holds real values, as {dtype}."
            )
        return replace(bands, dtype=dtype, each=real, bits=0)
    if len(types := sorted({str(own.dtype) for own in each})) > 1:
        job.warn(f"The scenes mix the types {', '.join(types)}; the result is {bands.dtype}.")
    return bands


def _gap(sources: Sequence[Source], bands: Bands) -> float | None:
    """The commonest value that marks a gap in one band, or else the far end of the type."""
    if bands.dtype.kind == "f" or len(bands) == 1:
        return None
    marks = Counter(gap for s in sources for gap in as_part_of(s, bands).gaps if gap is not None)
    if marks:
        # Where the scenes differ, 0 is the likeliest to be a value in some of them.
        return max(marks, key=lambda gap: (gap != 0, marks[gap], gap))
    limits = np.iinfo(bands.dtype)
    return None if bands.dtype == np.uint8 else limits.min or limits.max


def _check_counts(sources: Sequence[Source]) -> None:
    groups: dict[int, list[str]] = {}
    for source in sources:
        groups.setdefault(len(source.bands), []).append(source.origin)
    if len(groups) > 1:
        counts = "; ".join(f"{count} in {listed(paths)}" for count, paths in sorted(groups.items()))
        remedy = "Give all scenes the same bands, with Rearrange Bands."
        if any(s.alpha_band and len(s.bands) + 1 in groups for s in sources):
            remedy += ' If a band is wrongly tagged as alpha, tick "Alpha band is data".'
        raise SeamweaveError(f"The scenes have different numbers of data bands: {counts}. {remedy}")


def _shared_palette(sources: Sequence[Source]) -> Palette | None:
    """The longest palette, if the others agree with it. Formats pad palettes with black."""
    palettes = list(dict.fromkeys(s.bands.palette for s in sources if s.bands.palette))
    longest = max(palettes, key=len, default=())
    agree = all(a[:3] == b[:3] for palette in palettes for a, b in zip(palette, longest))
    return longest if longest and agree else None
