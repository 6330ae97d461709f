"""Naming the copies that an algorithm writes, one for each input."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import count
from pathlib import Path, PurePath


def copy_paths(folder: str, inputs: Iterable[str]) -> dict[str, str]:
    """Each input's copy: its stem with .tif. A repeated stem gets _2, _3 and so on."""
    stems = {path: PurePath(path).stem for path in sorted(set(inputs))}
    # Folded, because most desktop file systems ignore case.
    natural = {stem.casefold() for stem in stems.values()}
    taken: set[str] = set()
    copies = {}
    for path, stem in stems.items():
        name = stem
        if name.casefold() in taken:
            numbered = (f"{stem}_{number}" for number in count(2))
            name = next(n for n in numbered if n.casefold() not in taken | natural)
        taken.add(name.casefold())
        copies[path] = str(Path(folder, f"{name}.tif"))
    return copies
