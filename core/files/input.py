"""A raster as the user names it, before any of it has been read.

Most inputs are one file, read as it is. The others have an `Alias` for a path: a scene that was
delivered as a file for each band, some bands of a file, or a web address that holds a token.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import numpy as np

from ..grid.window import Window

#: Each is a lowest and a highest value.
Ranges = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Part:
    """One band of a file, and what is known of it besides. None leaves what the file says."""

    path: str
    number: int = 1
    name: str | None = None
    #: "red", "green", "blue" or "alpha", or "" for none of them.
    colour: str | None = None
    #: The scale and the offset.
    scaling: tuple[float, float] | None = None
    unit: str | None = None
    nodata: float | None = None
    #: Whether the file's own no-data value is switched off.
    untagged: bool = False


@dataclass(frozen=True)
class View:
    """A raster that is put together from bands of files, at the finest of their pixel sizes."""

    parts: tuple[Part, ...]
    #: When it was taken, in ISO 8601. It becomes the metadata item ACQUISITION_DATE.
    date: str = ""


@dataclass(frozen=True)
class Excerpt:
    """One window of a raster."""

    path: str
    window: Window


class Alias(str):
    """The path that people see, of a raster that is opened in another way.

    It is an ordinary text in messages, layers and comparisons, so those never show a token or a
    VRT's XML. Only `opened` follows it to its `target`. Any text made from it is a plain path
    again, so pass it on whole.
    """

    target: str | View | Excerpt

    def __new__(cls, shown: str, target: str | View | Excerpt) -> Alias:
        alias = super().__new__(cls, shown)
        alias.target = target
        return alias

    def __reduce__(self) -> tuple[type[Alias], tuple[str, str | View | Excerpt]]:
        return Alias, (str(self), self.target)


@dataclass(frozen=True)
class OwnMask:
    """The cloud mask that came with a product, and which of its values or bits are bad."""

    path: str
    values: tuple[tuple[int, int], ...] = ()
    bits: tuple[tuple[int, int], ...] = ()


class Move(Protocol):
    """How a scene was moved, as map coordinates in `crs`."""

    @property
    def crs(self) -> str: ...

    def backward(self, points: np.ndarray) -> np.ndarray:
        """Where the ground that is now at these points was before."""


class Copy(Protocol):
    """How a temporary copy is made, so that a project can make it again."""

    def write(self, path: Path, part: Window | None = None) -> None:
        """Write all of the copy, or at least one window of it."""


@dataclass(frozen=True)
class Input:
    """A raster that the user chose. `crs`, if given, is used instead of the file's own."""

    path: str
    crs: str = ""
    #: For a temporary copy, the user's file that it stands for in messages and results.
    origin: str = ""
    #: The values that the QGIS layer treats as no-data, besides the file's own.
    empty: Ranges = ()
    #: Whether the layer has the file's own no-data value switched off.
    untagged: bool = False
    mask: OwnMask | None = None
    #: For a registered copy. Its masks are still where the scene was.
    move: Move | None = None
    copy: Copy | None = field(default=None, compare=False, repr=False)


def files_of(path: str) -> list[str]:
    """The files or web addresses that a raster is put together from."""
    target = getattr(path, "target", None)
    if isinstance(target, View):
        return list(dict.fromkeys(file for part in target.parts for file in files_of(part.path)))
    return files_of(target.path) if isinstance(target, Excerpt) else [path]


def is_within(values: np.ndarray, ranges: Ranges) -> np.ndarray:
    """Floats are compared as their type holds the ends, which is how QGIS shows them."""
    held = values.dtype.type if values.dtype.kind == "f" else float
    return np.any([(held(low) <= values) & (values <= held(high)) for low, high in ranges], 0)
