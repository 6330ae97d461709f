"""Putting finished vector layers in their files, and keeping the edits that they replace."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from ..outputs import Outputs, with_sidecars
from .edits import file_has_edits, seal, table_has_edits
from .geopackage import (
    copy_only_table,
    copy_table,
    is_geopackage,
    store_style,
    table_named,
    transaction,
)
from .swap import Swap


class StagedLayer(NamedTuple):
    #: The finished layer, under its file's final name, in a folder that holds nothing else.
    path: Path
    file: str
    #: Its name in a GeoPackage whose other tables stay. Without one, the whole file is replaced.
    table: str = ""
    #: Users are meant to edit it. So an earlier one is kept even if its edits cannot be proved.
    is_for_editing: bool = False
    #: A QGIS style, to be stored in a GeoPackage.
    style: str = ""


def place_layers(layers: list[StagedLayer], outputs: Outputs, warn: Callable[[str], None]) -> None:
    """Hand the layers to `outputs`. Their files must stay until that has been closed."""

    def tell(earlier: str, copy: str) -> None:
        text = f"{earlier} may hold edits of yours, which this run does not have."
        outputs.afterwards(partial(warn, f"{text} They are kept in {copy}."))

    tables: dict[Path, list[StagedLayer]] = {}
    for layer in layers:
        if layer.table:
            tables.setdefault(Path(layer.file).resolve(), []).append(layer)
            continue
        if is_geopackage(layer.file):
            _finish(layer, [], layer.file)
        for part in sorted(layer.path.parent.iterdir()):
            outputs.adopt(part, str(Path(layer.file).with_name(part.name)))
        outputs.before_replacing(partial(_keep_edited_file, layer, tell))
    for target, (first, *others) in tables.items():
        if target.exists():
            sources = [f"{target}|layername={layer.table}" for layer in (first, *others)]
            outputs.along_with(sources, _replacing_tables(target, [first, *others], tell))
        else:
            _finish(first, others, first.file)
            outputs.adopt(first.path, first.file)


def _finish(first: StagedLayer, others: list[StagedLayer], shown_as: str) -> None:
    """Make one new GeoPackage of these layers, in the first one's file."""
    with transaction(first.path, shown_as) as store:
        _sign(store.dataset, store.dataset.GetLayer(0), first.style)
        for layer in others:
            _add(store.dataset, layer)


def _add(store: Any, layer: StagedLayer) -> None:
    _sign(store, copy_only_table(layer.path, store, layer.table), layer.style)


def _sign(store: Any, table: Any, style: str) -> None:
    seal(table)
    if style:
        store_style(store, table, style)


def _keep_edited_file(layer: StagedLayer, tell: Callable[[str, str], None], swap: Swap) -> None:
    earlier = Path(layer.file).resolve()
    if not file_has_edits(earlier, layer.path, layer.is_for_editing):
        return
    # Formats such as MapInfo's have several files, which are those of the new layer.
    parts = {earlier.with_suffix(part.suffix) for part in layer.path.parent.iterdir()}
    endings = {part.name[len(earlier.stem) :] for part in (*parts, *with_sidecars(earlier))}
    stems = (f"{earlier.with_suffix('')}_old{k}" for k in count(1))
    stem = next(one for one in stems if not any(os.path.lexists(one + end) for end in endings))
    for ending in sorted(endings):
        if (part := earlier.with_name(earlier.stem + ending)).exists():
            swap.move(part, Path(stem + ending))
    tell(str(earlier), stem + earlier.suffix)


@contextmanager
def _replacing_tables(
    target: Path, layers: list[StagedLayer], tell: Callable[[str, str], None]
) -> Iterator[None]:
    names = ", ".join(layer.table for layer in layers)
    with transaction(target, f"{names} to {target}") as store:
        for layer in layers:
            if copy := _keep_edited_table(store.dataset, layer):
                tell(f"The layer {layer.table} in {target}", f"its layer {copy}")
            _add(store.dataset, layer)
        yield


def _keep_edited_table(store: Any, layer: StagedLayer) -> str:
    """Return the name of the copy, if one was needed."""
    earlier = table_named(store, layer.table)
    if earlier is None or not table_has_edits(earlier, layer.path, layer.is_for_editing):
        return ""
    names = (f"{layer.table}_old{k}" for k in count(1))
    copy = next(name for name in names if table_named(store, name) is None)
    copy_table(earlier, store, copy)
    return copy
