"""A mosaic as tiles behind a VRT. Workers write the tiles, and an interrupted job resumes.

The tiles' folder is named after the inputs and settings. So a job only ever resumes its own work,
and an earlier mosaic at the same path stays whole until its VRT is replaced.
"""

from __future__ import annotations

import re
import secrets
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from zipfile import BadZipFile

from ..blend.render import Composition, Painting, paint
from ..errors import SeamweaveError
from ..files.containers import write_vrt
from ..files.gdal_calls import WRITE_REMEDY
from ..files.writer import RasterFormat, Tile, write_raster, writing_order
from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..runtime.job import Job, checkpoint

PARTITION = "partition.npz"


@dataclass(frozen=True)
class _TileFile:
    """A unit of work: one file, and what is needed to paint each of its blocks."""

    path: Path
    frame: Window
    layout: RasterFormat
    paintings: Sequence[Painting]


@dataclass(frozen=True)
class TileStore:
    vrt: Path
    key: str

    @property
    def folder(self) -> Path:
        return self.vrt.with_name(f"{self.vrt.stem}_tiles_{self.key}")

    def saved_partition(self) -> TileMap | None:
        path = self.folder / PARTITION
        try:
            return TileMap.load(path) if path.exists() else None
        except (OSError, ValueError, BadZipFile) as error:
            raise SeamweaveError(
                f"Cannot resume from {path}: {error}. Delete that file."
            ) from error

    def save_partition(self, partition: TileMap) -> None:
        draft = _draft_of(self.folder / PARTITION)
        try:
            self.folder.mkdir(exist_ok=True)
            partition.save(draft)
            draft.replace(self.folder / PARTITION)
        except OSError as error:
            raise SeamweaveError(
                f"Cannot write to {self.folder}: {error.strerror}. {WRITE_REMEDY}"
            ) from error

    def write(self, composition: Composition, side: int, draft: Path, job: Job) -> None:
        """Write the tiles of `side` pixels that are not there yet, and the VRT to `draft`."""
        self.folder.mkdir(exist_ok=True)
        layout, block = composition.layout, composition.block
        side = -(-side // layout.tile_size) * layout.tile_size
        frames = {
            self.folder / f"r{frame.top // side}_c{frame.left // side}.tif": frame
            for frame in block.tiles(size=side)
            if composition.partition.values_near(frame)
        }
        missing = [path for path in frames if not path.exists()]
        if len(missing) < len(frames):
            job.info(
                f"Resuming: {len(frames) - len(missing)} of {len(frames)} tiles are already done."
            )

        def task(path: Path) -> _TileFile:
            frame, size = frames[path], layout.tile_size
            own = replace(layout, grid=layout.grid.cut(frame))
            blocks = (
                Window.tile(*key, size) & own.grid.frame for key in own.grid.frame.tiles(size)
            )
            windows = (window.shifted(*frame[:2]) for window in writing_order(blocks, size))
            return _TileFile(path, frame, own, list(map(composition.painting, windows)))

        for _ in job.map(_write_tile, map(task, missing), len(missing)):
            pass
        write_vrt(list(frames), draft, str(self.vrt), layout)

    def tidy(self) -> None:
        """Once the VRT is in place, remove what only resuming needed, and the tiles it replaced."""
        for leftover in (self.folder / PARTITION, *self.folder.glob(".*.partial")):
            leftover.unlink(missing_ok=True)
        ours = re.compile(re.escape(self.vrt.stem) + r"_tiles_[0-9a-f]{12}")
        for folder in self.vrt.parent.iterdir():
            if folder != self.folder and ours.fullmatch(folder.name):
                shutil.rmtree(folder, ignore_errors=True)


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(6)}.partial")


def _write_tile(task: _TileFile) -> None:
    def painted(number: int) -> Tile:
        checkpoint(number / len(task.paintings))
        tile = paint(task.paintings[number])
        return tile._replace(window=tile.window.shifted(-task.frame.top, -task.frame.left))

    draft = _draft_of(task.path)
    try:
        write_raster(
            draft, task.layout, map(painted, range(len(task.paintings))), 1, str(task.path)
        )
        draft.replace(task.path)
    finally:
        draft.unlink(missing_ok=True)
