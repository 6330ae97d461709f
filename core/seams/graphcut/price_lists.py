"""Each scene's prices at one level, kept on disk.

When whole regions move, a scene's prices are asked for in its own move and in each neighbour's, in
every sweep. Reading them takes a fraction of the time that working them out does.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...files.planefile import PlaneFile
from ...grid.window import Window
from ...runtime.job import Job
from ..detail import Detail
from .cost import Offers, Part, Pricing, layer_count
from .graph import Prices

#: The planes after the bands of detail. All are floats, which hold the whole numbers exactly.
OWN, PIXELS, FLAGS = -3, -2, -1
KNOWN, ALLOWED = 1, 2


@dataclass(frozen=True)
class PriceLists:
    """It gives the same offers as the `Pricing` that it was made from."""

    files: Mapping[int, PlaneFile]
    factor: int

    @classmethod
    def of(cls, pricing: Pricing, rim: int, job: Job) -> PriceLists:
        """They reach `rim` cells beyond each scene's frame."""
        folder, scenes = Path(tempfile.mkdtemp(dir=job.scratch)), pricing.scenes
        tasks = ((pricing.only({k: scenes[k]}), rim, folder / str(k)) for k in scenes)
        files = list(job.map(_listed, tasks, len(scenes), portable=True))
        return cls(dict(zip(scenes, files)), pricing.factor)

    def only(self, labels: Iterable[int]) -> PriceLists:
        return PriceLists({label: self.files[label] for label in labels}, self.factor)

    def offers(self, parts: Mapping[int, Part], window: Window) -> Offers:
        layers, bands = layer_count(parts), self.files[next(iter(parts))].planes + OWN
        detail, shape = Detail.blank(layers, bands, window, self.factor), (layers, *window.shape)
        own, pixels, flags = (np.zeros(shape, kind) for kind in (np.float32, np.int32, np.uint8))
        for label, (layer, part) in parts.items():
            planes, at = self.files[label].read(part), (layer, ..., *part.within(window))
            detail.values[at] = planes[:OWN]
            own[at], pixels[at], flags[at] = planes[OWN:]
        np.not_equal(flags & KNOWN, 0, out=detail.known)
        seams = Prices(*detail.flat, own.reshape(layers, -1), window.width)
        return Offers(seams, flags >= ALLOWED, pixels.reshape(layers, -1))


def _listed(task: tuple[Pricing, int, Path]) -> PlaneFile:
    pricing, rim, path = task
    [(label, scene)] = pricing.scenes.items()
    frame = scene.frame.coarser(pricing.factor).grown(rim)
    seams, allowed, pixels = pricing.offers({label: Part(0, frame)}, frame)
    planes = np.empty((seams.detail.shape[1] - OWN, frame.area), np.float32)
    planes[:OWN], planes[OWN] = seams.detail[0], seams.own[0]
    planes[PIXELS] = 0 if pixels is None else pixels[0]
    planes[FLAGS] = KNOWN * seams.known[0] + ALLOWED * allowed.ravel()
    file = PlaneFile(path, frame, len(planes), planes.dtype)
    file.clear()
    file.append(planes.reshape(-1, *frame.shape))
    return file
