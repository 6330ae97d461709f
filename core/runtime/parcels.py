"""Packing units of work for another process. What many share goes through the scratch folder, once.

Such a class sets `sent_once = True`, and its objects must never change. The pickles are those of
this run alone, in a folder that only its user can open.
"""

from __future__ import annotations

import io
import pickle  # nosec B403
import threading
import weakref
from functools import lru_cache
from pathlib import Path
from typing import Any

from .scratch import writing_to

#: A worker keeps this many shared objects unpacked.
KEPT = 128


class Parcels:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._stored: dict[int, str] = {}
        self._count = 0
        self._lock = threading.Lock()

    def pack(self, work: object) -> bytes:
        packed = io.BytesIO()
        with self._lock:
            _Packer(packed, self).dump(work)
        return packed.getvalue()

    def path_of(self, shared: object) -> str:
        if id(shared) not in self._stored:
            self._count += 1
            path = self._folder / f"parcel-{self._count}"
            with writing_to(self._folder):
                path.write_bytes(pickle.dumps(shared))
            self._stored[id(shared)] = str(path)
            # Another object may get the same id later.
            weakref.finalize(shared, self._stored.pop, id(shared))
        return self._stored[id(shared)]


class _Packer(pickle.Pickler):
    def __init__(self, file: io.BytesIO, parcels: Parcels) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._parcels = parcels

    def reducer_override(self, obj: Any) -> Any:
        if getattr(type(obj), "sent_once", False):
            return _fetch, (self._parcels.path_of(obj),)
        return NotImplemented


def unpack(packed: bytes) -> Any:
    return pickle.loads(packed)  # nosec B301


@lru_cache(KEPT)
def _fetch(path: str) -> Any:
    return unpack(Path(path).read_bytes())
