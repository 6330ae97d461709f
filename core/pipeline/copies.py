"""The folder of copies that registering and balancing write, one for each input."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count
from pathlib import Path, PurePath

from .. import options
from ..files.input import Input
from ..files.outputs import Outputs
from ..files.storage.format import TAG
from ..scenes.products.search import COPY
from .delivery import overviews

#: By this, a search of a folder tells the copies from their scenes.
METADATA = {TAG: COPY}


@dataclass(frozen=True)
class Copies:
    overviews: bool = overviews()
    output_folder: str = options.folder_output(
        "Output folder",
        "Receives one GeoTIFF for each scene, under the scene's name.",
        required=True,
    )

    def paths(self, inputs: Iterable[Input], outputs: Outputs) -> dict[str, str]:
        """Each input's copy, checked: its stem with .tif. A repeated stem gets _2, _3 and so on."""
        stems = {path: PurePath(path).stem for path in sorted({given.path for given in inputs})}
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
            copies[path] = str(Path(self.output_folder, f"{name}.tif"))
            outputs.check(copies[path])
        return copies
