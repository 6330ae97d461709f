"""A project's seams and places as an editor shows them, and which places are ticked off."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...errors import explaining_failures
from ...files.layer import Feature, read_layer
from ...files.outputs import Outputs, write_text
from .folder import View, view

TICKED = "ticked.json"


class Line(NamedTuple):
    """A seam in the mosaic's CRS, and the names of the scenes on its two sides."""

    wkb: bytes
    scenes: tuple[str, str]


class ListedPlace(NamedTuple):
    x: float
    y: float
    rank: int
    #: "seam", or the kind of cloud that had to be kept.
    kind: str
    scenes: tuple[str, ...]
    in_avoid: bool
    #: About 1 is just seen.
    visibility: float

    @property
    def key(self) -> str:
        """Without the rank, which any edit may change. A place that looks different is new."""
        return f"{self.x:.12g} {self.y:.12g} {self.kind} {self.visibility:.3g}"


class Review(NamedTuple):
    """It holds no file open."""

    view: View
    seams: list[Line]
    #: The worst first.
    places: list[ListedPlace]
    #: The keys of the places that have been ticked off, in any step of the history.
    ticked: set[str]


def review(project: str | os.PathLike[str]) -> Review:
    found = view(project)
    seams, places = (read_layer(found.layers[name]).features for name in ("seamlines", "places"))
    return Review(
        found,
        [Line(seam.shape.wkb, (seam.values["left"], seam.values["right"])) for seam in seams],
        sorted(map(_place, places), key=lambda place: place.rank),
        _ticked(Path(found.folder, TICKED)),
    )


def save_ticks(folder: str | os.PathLike[str], keys: set[str]) -> None:
    """Ticks are no part of the history, so undoing an edit leaves them."""
    path = str(Path(folder, TICKED))
    with explaining_failures(), Outputs(()) as outputs:
        write_text(outputs.draft(path), path, json.dumps(sorted(keys), indent=1))


def _ticked(path: Path) -> set[str]:
    # Lost ticks only make the user look again, so they must not keep the project from opening.
    with suppress(OSError, ValueError, TypeError):
        return set(map(str, json.loads(path.read_text("utf-8"))))
    return set()


def _place(feature: Feature) -> ListedPlace:
    row, point = feature.values, feature.shape
    scenes = tuple(filter(None, (row["left"], row["right"])))
    seen = row["visibility"] or 0.0
    return ListedPlace(
        point.x, point.y, row["rank"], row["kind"], scenes, bool(row["in_avoid"]), seen
    )
