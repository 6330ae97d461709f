"""Choosing the mosaic's type, bands and no-data value from the inputs', whatever their order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..errors import SeamweaveError
from ..files.bands import GREY, NO_COLOUR, RGB, Band, Bands, Palette
from ..files.source import Source
from ..runtime.job import Job
from ..runtime.text import listed
from .reading import Reading

Value = TypeVar("Value", str, int)


def choose_bands(sources: Sequence[Source], job: Job, reading: Reading | None = None) -> Bands:
    """`sources` are sorted by path, which breaks ties."""
    palette = _shared_palette(sources)
    paletted = [source.origin for source in sources if source.bands.palette]
    plain = [source for source in sources if not source.bands.palette]
    expand = bool(paletted) and (palette is None or any(len(s.bands) == 3 for s in plain))
    if expand:
        job.warn(f"The scenes do not share one palette, so {listed(paletted)} are read as RGB.")
    each = [RGB if expand and source.bands.palette else source.bands for source in sources]
    _check_counts(sources, each)
    types = sorted({bands.dtype for bands in each}, key=str)
    dtype = np.result_type(*types)
    merged = tuple(map(_merged, zip(*(bands.each for bands in each))))
    if len({bands.scaling for bands in each}) > 1:
        dtype = np.result_type(dtype, np.float32)
        merged = tuple(replace(band, scale=1.0, offset=0.0) for band in merged)
        job.warn(f"The scenes differ in scale or offset; the result holds real values, as {dtype}.")
    elif len(types) > 1:
        job.warn(f"The scenes mix the types {', '.join(map(str, types))}; the result is {dtype}.")
    if expand:
        return Bands(dtype, merged, None, all(source.bands.categorical for source in sources))
    classes = bool(reading and reading.classes) or any(bands.categorical for bands in each)
    if palette and dtype not in (np.uint8, np.uint16):
        job.warn(f"A GeoTIFF of {dtype} cannot hold the palette. The values are kept as classes.")
        palette = None
    depths = [bands.bits for bands in each]
    return Bands(dtype, merged, palette, classes, max(depths) * all(depths))


def in_one_band_order(sources: Sequence[Source], job: Job) -> list[Source]:
    """Read files that store the same colours in another order, such as BGR, in the commonest."""
    orders = [tuple(band.colour for band in source.bands.each) for source in sources]
    usual, ordered = Counter(orders).most_common(1)[0][0], []
    for source, order in zip(sources, orders):
        if order != usual and sorted(order) == sorted(set(usual)) == sorted(usual):
            picks = [order.index(colour) for colour in usual]
            job.info(f"{source.origin}: the bands are put in the order of the other scenes.")
            source = replace(
                source,
                bands=replace(source.bands, each=tuple(source.bands.each[k] for k in picks)),
                band_numbers=tuple(source.band_numbers[k] for k in picks),
                nodata=tuple(source.nodata[k] for k in picks),
            )
        ordered.append(source)
    return ordered


def common_nodata(sources: Sequence[Source], bands: Bands) -> float | None:
    """The no-data value that all files share, if it means the same in the result."""
    values = {value for source in sources for value in source.nodata}
    converted = any(bands.converts(source.bands) for source in sources)
    return values.pop() if len(values) == 1 and not converted else None


def _check_counts(sources: Sequence[Source], each: Sequence[Bands]) -> None:
    groups: dict[int, list[str]] = {}
    for source, bands in zip(sources, each):
        groups.setdefault(len(bands), []).append(source.origin)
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


def _merged(bands: Sequence[Band]) -> Band:
    colours = [band.colour for band in bands]
    # GDAL calls any first band grey, which says less than a colour does.
    named = [colour for colour in colours if colour != GREY]
    return replace(
        bands[0],
        name=_commonest((band.name for band in bands), ""),
        colour=_commonest(named, _commonest(colours, NO_COLOUR)),
        unit=_commonest((band.unit for band in bands), ""),
    )


def _commonest(values: Iterable[Value], default: Value) -> Value:
    counts = Counter(value for value in values if value)
    return counts.most_common(1)[0][0] if counts else default
