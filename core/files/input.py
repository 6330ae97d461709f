"""A raster as the user names it, before any of it has been read."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Input:
    """A raster that the user chose. `crs`, if given, is used instead of the file's own."""

    path: str
    crs: str = ""
    #: For a temporary copy, the user's file that it stands for in messages and results.
    origin: str = ""
