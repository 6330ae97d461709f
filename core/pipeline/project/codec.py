"""Plain dataclasses and arrays as JSON with a block of raw numbers, and back. No pickle is used.

An object is written as its fields by name, with its kind under "$". Only the kinds that a `Codec`
is given can be read. A field that a class has gained since takes its default, and one that it has
lost is ignored. So a stored class may be renamed, moved or given a field with a default, but a
field that is renamed or changes its meaning needs a migration, and a new version of the format.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np

from ...files.input import Alias
from ...files.planefile import PlaneFile
from ...grid.tilemap import TileMap
from ...grid.window import Window
from ...runtime import shapely2 as shapely
from .paths import found_path, stored_path

KIND = "$"
#: The fields that hold a path, in any class.
PATHS = ("path", "origin")


@dataclass(frozen=True)
class Planes:
    """What a `PlaneFile` held, in memory."""

    frame: Window
    values: np.ndarray

    def read(self, window: Window) -> np.ndarray:
        found = np.zeros((len(self.values), *window.shape), self.values.dtype)
        if (part := window & self.frame).area:
            part.crop(found, window)[:] = part.crop(self.values, self.frame)
        return found


@dataclass
class Codec:
    """Writes or reads one document. Its arrays lie end to end in `numbers`."""

    #: The classes, by the name that they are stored under.
    kinds: Mapping[str, Any]
    #: The folder that paths are relative to.
    project: Path
    numbers: bytearray | bytes = field(default_factory=bytearray)
    #: Web addresses with their tokens, by the address without.
    links: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._names = {kind: name for name, kind in self.kinds.items()}
        self._maps: dict[int, tuple[TileMap, Any]] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        elif isinstance(value, PlaneFile):
            value = Planes(value.frame, value.read(value.frame))
        if name := self._names.get(type(value)):
            if isinstance(value, Enum):
                return {KIND: name, "name": value.name}
            members = ((key, getattr(value, key)) for key in _fields(type(value)))
            return {KIND: name} | {
                key: self.path(item) if key in PATHS and item else self.encode(item)
                for key, item in members
            }
        if isinstance(value, float) and not math.isfinite(value):
            return {KIND: "float", "value": str(value)}
        if value is None or isinstance(value, (bool, int, float, str)):
            return value
        if type(value) in (list, tuple):
            return list(map(self.encode, value))
        if isinstance(value, Mapping):
            return {KIND: "map", "items": self.encode(list(value.items()))}
        if isinstance(value, np.dtype):
            return {KIND: "type", "name": value.name}
        if isinstance(value, shapely.Geometry):
            return {KIND: "shape", "wkb": self.encode(np.frombuffer(value.wkb, np.uint8))}
        if isinstance(value, TileMap):
            if id(value) not in self._maps:
                arrays = {key: self.encode(one) for key, one in value.__getstate__().items()}
                self._maps[id(value)] = value, {KIND: "tilemap", **arrays}
            return self._maps[id(value)][1]
        if isinstance(value, np.ndarray):
            start, kind = len(self.numbers), value.dtype.newbyteorder("<")
            self.numbers += value.astype(kind, copy=False).tobytes()
            return {KIND: "array", "type": kind.str, "shape": list(value.shape), "start": start}
        raise TypeError(f"A project cannot hold {type(value).__name__}: add it to KINDS.")

    def path(self, path: str) -> dict[str, Any]:
        """The target of a web address is left out, as that is where its token is."""
        stored = {KIND: "path", **stored_path(str(path), self.project)}
        if isinstance(path, Alias) and not isinstance(path.target, str):
            return stored | {"target": self.encode(path.target)}
        return stored

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(self.decode, value))
        if not isinstance(value, dict):
            return value
        name, given = value[KIND], {k: self.decode(v) for k, v in value.items() if k != KIND}
        if name == "path":
            path = found_path(given, self.project)
            return Alias(path, given["target"]) if "target" in given else self.links.get(path, path)
        if name == "array":
            count = math.prod(given["shape"])
            flat = np.frombuffer(self.numbers, given["type"], count, given["start"])
            return flat.reshape(given["shape"]).copy()
        if name in _READERS:
            return _READERS[name](given)
        kind = self.kinds[name]
        if issubclass(kind, Enum):
            return kind[given["name"]]
        return kind(**{key: given[key] for key in _fields(kind) if key in given})


def _fields(kind: Any) -> list[str]:
    return list(kind._fields) if issubclass(kind, tuple) else [f.name for f in fields(kind)]


def _tilemap(arrays: dict[str, np.ndarray]) -> TileMap:
    tilemap = TileMap()
    tilemap.__setstate__(arrays)
    return tilemap


_READERS: dict[str, Any] = {
    "float": lambda given: float(given["value"]),
    "map": lambda given: dict(given["items"]),
    "type": lambda given: np.dtype(given["name"]),
    "shape": lambda given: shapely.from_wkb(given["wkb"].tobytes()),
    "tilemap": _tilemap,
}
