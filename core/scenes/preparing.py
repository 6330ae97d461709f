"""The first steps in opening a block: read the headers, skip empty files, and find collars."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import SeamweaveError
from ..files.access.remote import retrying
from ..files.input import Input, Ranges, is_within
from ..files.reader import open_source
from ..files.source import Collar, Source, read_header
from ..grid.tilemap import TileMap
from ..runtime.job import Job
from ..runtime.text import listed
from .collar import find_collar
from .limits import MAX_SCENE_PIXELS, MAX_SIDE, check_scene_count
from .reading import Reading


def read_headers(inputs: Sequence[Input], reading: Reading, job: Job) -> list[Source]:
    """One source for each distinct file, sorted by path."""
    if not inputs:
        raise SeamweaveError("There are no input rasters. Choose at least one.")
    check_scene_count(len(inputs))
    found = list(job.map(_header, [(given, reading) for given in distinct(inputs)]))
    if doubtful := [source.origin for source, doubt in found if doubt]:
        job.warn(
            f"The alpha band of {listed(doubtful)} looks like data, such as near-infrared. It is "
            'used as transparency and left out; to keep it, tick "Alpha band is data".'
        )
    return [source for source, _ in found]


def distinct(inputs: Sequence[Input]) -> list[Input]:
    """Each file once, sorted by path. Of two layers of one file, that with settings counts."""
    found: dict[str, Input] = {}
    for given in sorted(inputs, key=lambda g: (not g.crs, not g.empty, g.path, g.crs, g.empty)):
        key = os.path.realpath(given.path) if os.path.exists(given.path) else given.path
        found.setdefault(key, given)
    return sorted(found.values(), key=lambda given: (given.origin or given.path, given.path))


def without_misfit_blanks(
    sources: Sequence[Source], reading: Reading, folder: Path, job: Job
) -> list[Source]:
    """Leave out empty files before their headers can cause an error or change the result.

    If all headers agree, nothing is read: the scan finds the empty files.
    """
    kinds = {
        (s.grid.crs, f"{s.grid.pixel_area:.3g} {s.nodata}", s.bands, s.unplaced) for s in sources
    }
    if len(kinds) > 1:
        tasks = [(source, reading, folder / f"blank-{k}") for k, source in enumerate(sources)]
        sources = skip_empty(sources, list(job.map(_has_data, tasks)), job)
    if unplaced := [source for source in sources if source.unplaced]:
        others = listed([source.origin for source in unplaced[1:]])
        raise SeamweaveError(unplaced[0].unplaced + (others and f" Also not placed: {others}."))
    return list(sources)


def skip_empty(sources: Sequence[Source], has_data: Sequence[bool], job: Job) -> list[Source]:
    if not any(has_data):
        raise SeamweaveError(
            f"There is no data in {listed([source.origin for source in sources])}: every pixel is "
            "no-data, transparent or collar. Check the no-data value, the mask and the extent."
        )
    for source, found in zip(sources, has_data):
        if not found:
            job.warn(f"{source.origin} has no data, and is skipped.")
    return [source for source, found in zip(sources, has_data) if found]


def with_collars(
    sources: Sequence[Source], inputs: Mapping[str, Input], reading: Reading, folder: Path, job: Job
) -> list[Source]:
    """Mark what is empty though no tag says so: collars, and the layers' further no-data values."""
    finding, marking = job.split(1, any(given.empty for given in inputs.values()))
    tasks = [(source, reading, folder / f"collar-{k}") for k, source in enumerate(sources)]
    sources = list(finding.map(_with_collar, tasks, portable=all(one.plain for one in sources)))
    for source in sources:
        if source.collar:
            share = sum(source.collar.pixels.counts().values()) / source.grid.frame.area
            job.info(f"{source.origin}: dropped a collar, {share:.1%} of the frame.")
    pairs = [(source, inputs[source.origin].empty) for source in sources]
    return list(marking.map(_without_values, pairs)) if any(e for _, e in pairs) else sources


def _header(task: tuple[Input, Reading]) -> tuple[Source, bool]:
    return retrying(task[0].path, partial(_checked_header, *task))


def _checked_header(given: Input, reading: Reading) -> tuple[Source, bool]:
    source = read_header(given, reading.alpha_is_data, reading.classes)
    # What goes into the results must not hold a token, even out of sight.
    source = replace(source, origin=str(source.origin))
    if not source.alpha_band:
        return source, False
    with open_source(source) as reader:
        return source, reader.alpha_looks_like_data()


def _with_collar(task: tuple[Source, Reading, Path]) -> Source:
    return replace(task[0], collar=retrying(task[0].path, partial(find_collar, *task)))


def _without_values(task: tuple[Source, Ranges]) -> Source:
    return retrying(task[0].path, partial(_with_values_as_collar, *task))


def _with_values_as_collar(source: Source, empty: Ranges) -> Source:
    """Add to the collar the pixels whose bands all hold one of the values, or are no-data."""
    if not empty:
        return source
    collar, pixels = source.collar or Collar(TileMap(np.uint8)), TileMap(np.uint8)
    ranges = (*empty, *((value, value) for value in source.nodata if value is not None))
    with open_source(source) as reader:
        for strip in reader.strips():
            values = reader.read(strip, source.bands.dtype)[0]
            found = (is_within(values, ranges) | np.isnan(values)).all(0)
            pixels.write(strip, (found | (collar.pixels.read(strip) > 0)).astype(np.uint8))
    return replace(source, collar=replace(collar, pixels=pixels))


def _has_data(task: tuple[Source, Reading, Path]) -> bool:
    return retrying(task[0].path, partial(_holds_data, *task))


def _holds_data(source: Source, reading: Reading, scratch: Path) -> bool:
    if max(source.grid.frame.shape) > MAX_SIDE or source.grid.frame.area > MAX_SCENE_PIXELS:
        # Too large to search. The check of the limits deals with it.
        return True
    with open_source(source) as reader:
        if not reader.is_uniform():
            return True
    # A blank file with no tag is all collar.
    with open_source(_with_collar((source, replace(reading, collar_colour=()), scratch))) as reader:
        return reader.has_data()
