"""The files that a project refers to: finding them after a move, and noticing if they change."""

from __future__ import annotations

import os
import re
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...files.access.remote import is_remote, linked
from ...files.opening import files_behind

#: What GDAL puts before the path of an archive or of a file with several rasters.
PREFIX = re.compile(r'(?:/vsi(?:zip|gzip|tar|7z|rar)/\{?)+|[A-Z][A-Z0-9_]+:"?|')
#: A file's checksum is taken over this many pieces, spread evenly, so a small file is read whole.
PIECES, PIECE_BYTES = 256, 1 << 16


def stored_path(path: str, project: Path) -> dict[str, str]:
    """A path as a project holds it: as it is, and from the project's folder if that is possible."""
    if is_remote(path):
        return {"address": str(linked(str(path)))}
    prefix = PREFIX.match(path)[0]  # type: ignore[index]
    folder, name = os.path.split(path[len(prefix) :])
    # Links are followed in folders only, since a scene is named after its own file.
    folder = os.path.realpath(folder)
    found = {"absolute": os.path.abspath(path[len(prefix) :])}
    # Windows has no way from one drive to another.
    with suppress(ValueError):
        found["relative"] = Path(os.path.relpath(folder, project), name).as_posix()
    return found | ({"prefix": prefix} if prefix else {})


def found_path(stored: Mapping[str, str], project: Path) -> str:
    """Where the file is now: moved with the project, or else still where it was."""
    if "address" in stored:
        return linked(stored["address"])
    path = stored["absolute"]
    if "relative" in stored:
        moved = os.path.normpath(project / stored["relative"])
        if os.path.realpath(moved) != os.path.realpath(path) and _missing(moved) <= _missing(path):
            path = moved
    return stored.get("prefix", "") + path


def _missing(path: str) -> int:
    """How many of a path's last parts do not exist. What lies in an archive never does."""
    places = (Path(path), *Path(path).parents)
    if re.search(r'(?<=..)[":}]', path):
        return _missing(re.split(r'(?<=..)[":}]', path)[0])
    return next((k for k, place in enumerate(places) if os.path.exists(place)), len(places) + 99)


class Stamp(NamedTuple):
    """What a file was like. Copying changes its time, and then the checksum decides."""

    path: str
    size: int
    nanoseconds: int
    checksum: int

    @classmethod
    def of(cls, path: str) -> Stamp:
        status, checksum = os.stat(path), 0
        with open(path, "rb", buffering=0) as file:
            for start in range(0, status.st_size, max(status.st_size // PIECES, PIECE_BYTES)):
                file.seek(start)
                checksum = zlib.crc32(file.read(PIECE_BYTES), checksum)
        return cls(path, status.st_size, status.st_mtime_ns, checksum)

    def confirmed(self) -> Stamp | None:
        """The file's present stamp, or None if its content is another, or it has gone."""
        if not os.path.isfile(self.path):
            return None
        status = os.stat(self.path)
        if (status.st_size, status.st_mtime_ns) == (self.size, self.nanoseconds):
            return self
        now = Stamp.of(self.path)
        return now if (now.size, now.checksum) == (self.size, self.checksum) else None


def stamps_of(path: str) -> tuple[Stamp, ...]:
    """One for each local file of a raster, but for those that viewing it in QGIS may write."""
    names = (name for name in files_behind(path) if not name.endswith((".aux.xml", ".ovr")))
    return tuple(map(Stamp.of, sorted(names)))
