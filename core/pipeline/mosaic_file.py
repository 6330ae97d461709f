"""Writing a mosaic in the format that was asked for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from ..blend.render import Composition, Painting
from ..errors import SeamweaveError
from ..files.containers import copy_as_cog
from ..files.outputs import Outputs
from ..files.source import Input
from ..files.storage.encoding import Encoding
from ..files.storage.format import Changes
from ..files.writer import Packed, Packer, write_packed, writing_order
from ..runtime.job import Job
from .delivery import Format
from .fingerprint import fingerprint
from .finishing import Painter, paint_and_count, paint_only, tell_changes
from .settings import Settings
from .tiled_mosaic import TileStore
from .version1 import version_1_keys


class MosaicFile:
    """Made before any work, so that a bad path or format is refused at once."""

    def __init__(
        self, path: str, inputs: Sequence[Input], settings: Settings, outputs: Outputs
    ) -> None:
        self._path, self._settings = path, settings
        narrowed = (
            settings.reading.extent or settings.controls.clip or settings.controls.masks.rasters
        )
        settings.delivery.check(
            inputs, settings.reading, whole=not (narrowed or any(given.mask for given in inputs))
        )
        #: Set for tiles with a VRT, which can resume.
        self.store: TileStore | None = None
        if Path(path).suffix.lower() == ".vrt":
            if settings.delivery.format == Format.COG:
                raise SeamweaveError(f"{path} would be a COG. Give it a name that ends in .tif.")
            self._draft = outputs.draft(path)
            key, old_keys = fingerprint(inputs, settings), version_1_keys(inputs, settings)
            self.store = TileStore(Path(path).resolve(), key, old_keys)
            outputs.afterwards(self.store.tidy)
        elif settings.delivery.format == Format.TILES:
            raise SeamweaveError(f"{path} would list tiles. Give it a name that ends in .vrt.")
        else:
            self._draft = outputs.raster_draft(path)

    def write(self, composition: Composition, job: Job) -> None:
        delivery, layout = self._settings.delivery, composition.layout
        painter = paint_and_count if delivery.may_change_values else paint_only
        if delivery.overviews and not layout.overviews:
            job.info(
                "The mosaic has no overviews, as this old GDAL cannot write them if no-data is "
                "NaN. To get them, set a no-data value."
            )
        if self.store:
            side = delivery.tile_file_size
            changes = self.store.write(composition, side, self._draft, job, painter)
        else:
            changes = self._write_one_file(composition, painter, job)
        tell_changes(changes, layout, job)

    def _write_one_file(self, composition: Composition, painter: Painter, job: Job) -> Changes:
        layout, is_cog = composition.layout, self._settings.delivery.format == Format.COG
        painting, copying = job.split(2, is_cog)
        plain = job.scratch / "plain.tif" if is_cog else self._draft
        windows = writing_order(composition.block.tiles(size=layout.tile_size), layout.tile_size)
        shown_as = str(plain) if is_cog else self._path
        changes = Changes()

        def tiles(packer: Packer) -> Iterator[Packed | None]:
            nonlocal changes
            unit, paintings = partial(_packed, painter, packer), map(composition.painting, windows)
            for packed, more in painting.map(unit, paintings, len(windows), portable=True):
                changes = changes.plus(more)
                yield packed

        # A COG is copied from a lossless file, so that JPEG is encoded only once.
        write_packed(plain, layout, tiles, job.threads, shown_as, Encoding() if is_cog else None)
        if is_cog:
            copy_as_cog(plain, self._draft, self._path, layout, copying)
        return changes


def _packed(painter: Painter, packer: Packer, painting: Painting) -> tuple[Packed | None, Changes]:
    tile, changes = painter(painting)
    return packer(tile), changes
