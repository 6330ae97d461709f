"""The key of a tiled run: a short digest that tells whether earlier work belongs to this job.

Later releases must work out the same key for the same job. So it is made only from the user's files
and from options by their public names, and what is written here must never change.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from ..files.containers import file_states
from ..files.source import Input, read_header
from ..options import chosen
from ..register.tiepoints.layer import TieLayer
from ..runtime import shapely2 as shapely
from ..scenes.shapes import Polygons
from .settings import Settings

#: The digits in each half of a key.
HALF = 8


def fingerprint(inputs: Sequence[Input], settings: Settings) -> str:
    """The first half stands for the scenes, and the second for the options that were changed."""
    options = chosen(settings)
    if options.get("prefer") == "first-listed":
        options["order"] = [given.origin or given.path for given in inputs]
    halves = (json.dumps(_plain(part), sort_keys=True) for part in (inputs, options))
    return "".join(_digest([half.encode()])[:HALF] for half in halves)


def what_differs(other: str, key: str) -> str:
    """For the log: what the job with the `other` key had."""
    if len(other) < len(key):
        return "is from Seamweave 0.1.0, and had other settings, or other or registered scenes"
    if other[:HALF] == key[:HALF]:
        return "had other settings, or a file that they name has changed"
    return "had other scenes, or one has since been changed or moved"


def _plain(value: Any) -> Any:
    """A value as JSON's types. All numbers become floats, and rasters lose their order."""
    if isinstance(value, Input):
        return _raster(value)
    if isinstance(value, Polygons):
        return [value.crs, _digest(shapely.to_wkb(value.shapes, byte_order=1)), value.sources]
    if isinstance(value, TieLayer):
        return [value.crs, value.values.tolist(), value.sources]
    if isinstance(value, dict):
        return {keyword: _plain(item) for keyword, item in value.items()}
    if isinstance(value, (list, tuple)):
        items = list(map(_plain, value))
        return sorted(items) if value and isinstance(value[0], Input) else items
    if isinstance(value, (int, float)):
        return float(value)
    return value if value is None or isinstance(value, str) else repr(value)


def _raster(given: Input) -> str:
    if given.origin:
        # A temporary copy has a new name and time in each run, so only its content tells.
        with open(given.path, "rb") as file:
            return json.dumps([given.origin, _digest(iter(partial(file.read, 1 << 20), b""))])
    # An .aux.xml file can change the header, and its time says nothing.
    source = read_header(given)
    bands = [(b.name, b.colour, b.scale, b.offset, b.unit) for b in source.bands.each]
    header = source.grid.transform, source.grid.crs, source.nodata, bands, source.bands.palette
    # These are added only where there are any, so that other scenes keep their key.
    more = [*given.empty, *(file_states(given.mask.path) if given.mask else ())]
    return json.dumps([given.path, file_states(given.path), _plain(header), *more])


def _digest(pieces: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    return digest.hexdigest()
