"""A short digest of a job's inputs and settings, which tells whether earlier work still holds."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import shapely

from ..files.containers import file_states
from ..files.source import Input, describe


def fingerprint(*values: object) -> str:
    digest = hashlib.sha256()
    # Another release may choose other seams or colours.
    for module in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(module.read_bytes())
    for piece in _pieces(values):
        digest.update(len(piece).to_bytes(8, "little") + piece)
    return digest.hexdigest()[:12]


def _pieces(value: object) -> Iterator[bytes]:
    yield type(value).__name__.encode()
    if isinstance(value, Input):
        source = describe(value)
        header = source.grid, source.bands, source.nodata
        yield repr((value, header, file_states(value.path))).encode()
    elif is_dataclass(value):
        yield from _pieces([getattr(value, field.name) for field in fields(value)])
    elif isinstance(value, (list, tuple, dict)):
        for item in value.items() if isinstance(value, dict) else value:
            yield from _pieces(item)
    elif isinstance(value, shapely.Geometry):
        yield value.wkb
    elif isinstance(value, np.ndarray):
        yield value.tobytes()
    else:
        yield repr(value).encode()
