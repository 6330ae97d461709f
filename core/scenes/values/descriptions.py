"""Merging what the scenes say about a band: its name, colour, metadata and class names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import TypeVar

from ...files.bands import GREY, NO_COLOUR, AttributeTable, Band
from ...runtime.job import Job
from ...runtime.text import listed

Value = TypeVar("Value", str, int)


def merged(bands: Sequence[Band], job: Job) -> Band:
    """One band of the mosaic, from that band of each scene."""
    colours = [band.colour for band in bands]
    # GDAL calls any first band grey, which says less than a colour does.
    named = [colour for colour in colours if colour != GREY]
    shared = set(bands[0].metadata).intersection(*(band.metadata for band in bands))
    by_code = list(zip_longest(*(band.categories for band in bands), fillvalue=""))
    _check_names(dict(enumerate(by_code)), job)
    return replace(
        bands[0],
        name=_commonest((band.name for band in bands), ""),
        colour=_commonest(named, _commonest(colours, NO_COLOUR)),
        unit=_commonest((band.unit for band in bands), ""),
        metadata=tuple(item for item in bands[0].metadata if item in shared),
        categories=tuple(_commonest(names, "") for names in by_code),
        table=_merged_table([band.table for band in bands if band.table], job),
    )


def _merged_table(tables: Sequence[AttributeTable], job: Job) -> AttributeTable | None:
    """Each scene may list only the classes that it holds, so the rows are pooled."""
    if not tables:
        return None
    columns = Counter(table.columns for table in tables).most_common(1)[0][0]
    alike = [table for table in tables if table.columns == columns]
    if len(alike) < len(tables):
        job.warn("The scenes' attribute tables have different columns. The commonest are kept.")
    rows: dict[float, tuple] = {}
    names: dict[float, list[str]] = {}
    for table in alike:
        for code, row in zip(table.codes, table.rows):
            name = table.name_in(row)
            names.setdefault(code, []).append(name)
            if code not in rows or (name and not table.name_in(rows[code])):
                rows[code] = row
    _check_names(names, job)
    return AttributeTable(columns, tuple(rows[code] for code in sorted(rows)))


def _check_names(names: Mapping[float, Sequence[str]], job: Job) -> None:
    clashes = [
        f"{code:g} is {' and '.join(sorted(set(filter(None, given))))}"
        for code, given in names.items()
        if len({name.strip().casefold() for name in given} - {""}) > 1
    ]
    if clashes:
        job.warn(
            f"The scenes give one code different names: {listed(clashes)}. The codes are not "
            "changed; if they mean different things, reclassify the scenes first."
        )


def _commonest(values: Iterable[Value], default: Value) -> Value:
    counts = Counter(value for value in values if value)
    return counts.most_common(1)[0][0] if counts else default
