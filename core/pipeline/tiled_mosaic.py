"""A mosaic as tiles behind a VRT. Workers write the tiles, and an interrupted job resumes.

The tiles' folder is named after the inputs and settings, so a job only ever resumes its own work.
The folder of a finished mosaic is never written to: that mosaic stays whole until its VRT is
replaced. docs/scaling.md describes the folder, which later releases must still be able to resume.
"""

from __future__ import annotations

import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain
from pathlib import Path
from zipfile import BadZipFile

from ..blend.render import Composition, Painting
from ..errors import SeamweaveError
from ..files.containers import write_vrt
from ..files.gdal_calls import WRITE_REMEDY
from ..files.outputs import discard, move_companions
from ..files.replacing.swap import rename
from ..files.storage.format import TAG, Changes
from ..files.writer import RasterFormat, Tile, write_raster, writing_order
from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..runtime.job import Job, checkpoint
from ..scenes.block import Block
from .fingerprint import what_differs
from .finishing import Painter, paint_only
from .resuming import is_true_partition, look_alike, telling_blocks

#: The seams to resume with. Methods that find more than a partition do not save it.
PARTITION = "partition.npz"
#: The seams that the finished tiles were painted along.
PAINTED_ALONG = "painted_along.npz"
#: Added to a folder's name when the finished mosaic of the same job has that name.
AGAIN = "_2"
VERSION_1_KEY = "[0-9a-f]{12}"
ANY_KEY = f"{VERSION_1_KEY}|[0-9a-f]{{16}}(?:{AGAIN})?"


@dataclass(frozen=True)
class _TileFile:
    """A unit of work: one file, and what is needed to paint each of its blocks."""

    path: Path
    frame: Window
    layout: RasterFormat
    paintings: Sequence[Painting]
    painter: Painter


class TileStore:
    """The folder of one job's tiles. `version_1_keys` are those that 0.1.0 had for the job."""

    def __init__(self, vrt: Path, key: str, version_1_keys: Iterable[str] = ()) -> None:
        self.vrt, self.key = vrt, key
        listing = vrt.read_text("utf-8", "replace") if vrt.is_file() else ""
        finished = set(re.findall(rf"_tiles_({ANY_KEY})[/\\]r\d", listing))
        self.folder = vrt.with_name(f"{vrt.stem}_tiles_{key}{AGAIN * (key in finished)}")
        interrupted = {k: folder for k, folder in self._folders().items() if k not in finished}
        self._news = [] if self.folder.exists() else self._take_over(interrupted, version_1_keys)

    def _folders(self) -> dict[str, Path]:
        """All the tile folders of this VRT, by key."""
        ours = re.compile(rf"{re.escape(self.vrt.stem)}_tiles_({ANY_KEY})")
        found = ((ours.fullmatch(path.name), path) for path in sorted(self.vrt.parent.iterdir()))
        return {match[1]: path for match, path in found if match and path.is_dir()}

    def _take_over(self, interrupted: dict[str, Path], version_1_keys: Iterable[str]) -> list[str]:
        """Rename the folder that holds this job under another key. Return lines for the log."""
        # Those of version 1 are slow to work out, and come from a generator.
        has_old = any(re.fullmatch(VERSION_1_KEY, key) for key in interrupted)
        keys = chain([self.key, self.key + AGAIN], version_1_keys if has_old else ())
        for folder in filter(None, map(interrupted.get, keys)):
            with self._writing():
                # Version 1 kept no other record of what it painted along.
                if (folder / PARTITION).exists() and not (folder / PAINTED_ALONG).exists():
                    self._save(self._load(folder / PARTITION), folder / PAINTED_ALONG)
                folder.rename(self.folder)
            return [f"Taking over the interrupted run in {folder.name}, now {self.folder.name}."]
        return [
            f"Starting afresh: the interrupted run in {folder.name} {what_differs(key, self.key)}. "
            "That folder is deleted once this mosaic is finished."
            for key, folder in interrupted.items()
        ]

    def saved_partition(self, block: Block, job: Job) -> TileMap | None:
        """The seams that an interrupted run saved, if they still fit the scenes."""
        for line in self._news:
            job.info(line)
        saved = self._load(self.folder / PARTITION)
        if saved and not is_true_partition(saved, block, replace(job, end=job.start)):
            job.info("The saved seams no longer fit the scenes, so they are found again.")
            with self._writing():
                (self.folder / PARTITION).unlink()
            return None
        return saved or None

    def save_partition(self, partition: TileMap) -> None:
        self._save(partition, self.folder / PARTITION)

    def write(
        self,
        composition: Composition,
        side: int,
        draft: Path,
        job: Job,
        painter: Painter = paint_only,
    ) -> Changes:
        """Write the tiles of `side` pixels that are not there yet, and the VRT to `draft`."""
        layout, partition = composition.layout, composition.partition
        size = layout.tile_size
        side = -(-side // size) * size
        frames = {
            self.folder / f"r{frame.top // side}_c{frame.left // side}.tif": frame
            for frame in composition.block.tiles(size=side)
            if partition.values_near(frame)
        }

        def task(path: Path, earlier: TileMap | None = None) -> _TileFile:
            """All of a tile, or just a sample if it was painted along the `earlier` seams."""
            frame = frames[path]
            own = replace(
                layout, grid=layout.grid.cut(frame), metadata={**layout.metadata, TAG: "tile"}
            )
            blocks = (
                Window.tile(*key, size) & own.grid.frame for key in own.grid.frame.tiles(size)
            )
            windows = [window.shifted(*frame[:2]) for window in writing_order(blocks, size)]
            if earlier is not None:
                windows = telling_blocks(windows, partition, earlier)
            return _TileFile(path, frame, own, list(map(composition.painting, windows)), painter)

        done = [path for path in frames if path.exists()]
        checking, painting = job.split(len(done) / 8, len(frames))
        earlier = self._load(self.folder / PAINTED_ALONG)
        samples = (task(path, earlier) for path in done)
        # Every check runs to its end, as Windows cannot delete a tile that one still has open.
        alike = list(checking.map(_is_painted_alike, samples, len(done)))
        if not all(alike):
            job.info(
                f"The {len(done)} tiles of the interrupted run are damaged, or are not as this "
                "version of Seamweave paints them, so they are painted again."
            )
            done = []
        elif done:
            job.info(f"Resuming: {len(done)} of {len(frames)} tiles are already done.")
        with self._writing():
            for path in set(self.folder.glob("r*_c*.tif")) - set(done):
                path.unlink()
        self._save(partition, self.folder / PAINTED_ALONG)

        missing = [path for path in frames if not path.exists()]
        counts = list(painting.map(_write_tile, map(task, missing), len(missing), portable=True))
        write_vrt(list(frames), draft, str(self.vrt), layout)
        return reduce(Changes.plus, counts, Changes())

    def tidy(self) -> None:
        """Once the VRT is in place, remove what only resuming needed, and the tiles it replaced."""
        for leftover in (*self.folder.glob("*.npz"), *self.folder.glob(".*.partial*")):
            discard(leftover)
        for folder in set(self._folders().values()) - {self.folder}:
            shutil.rmtree(folder, ignore_errors=True)

    @staticmethod
    def _load(path: Path) -> TileMap:
        """An empty map if there is no such file."""
        try:
            return TileMap.load(path) if path.exists() else TileMap()
        except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
            raise SeamweaveError(
                f"Cannot resume from {path}: {error}. Delete that file."
            ) from error

    def _save(self, partition: TileMap, path: Path) -> None:
        draft = _draft_of(path)
        with self._writing():
            path.parent.mkdir(exist_ok=True)
            partition.save(draft)
            draft.replace(path)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise SeamweaveError(
                f"Cannot write to {self.folder}: {error.strerror}. {WRITE_REMEDY}"
            ) from error


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(6)}.partial")


@contextmanager
def _painted(task: _TileFile) -> Iterator[tuple[Path, Changes]]:
    """A temporary file that holds the task's blocks, and what its format changed in them."""
    changes = Changes()

    def painted(number: int) -> Tile:
        nonlocal changes
        checkpoint(number / len(task.paintings))
        tile, more = task.painter(task.paintings[number])
        changes = changes.plus(more)
        return tile._replace(window=tile.window.shifted(-task.frame.top, -task.frame.left))

    draft = _draft_of(task.path)
    try:
        write_raster(
            draft, task.layout, map(painted, range(len(task.paintings))), 1, str(task.path)
        )
        yield draft, changes
    finally:
        discard(draft)


def _write_tile(task: _TileFile) -> Changes:
    with _painted(task) as (draft, changes):
        # The tile comes last, since a run that resumes takes it as a sign that all is there.
        move_companions(draft, task.path)
        rename(draft, task.path)
    return changes


def _is_painted_alike(task: _TileFile) -> bool:
    top, left = task.frame[:2]
    windows = [painting.canvas.window.shifted(-top, -left) for painting in task.paintings]
    # Through a file, so that the headers are compared too, and both sides are encoded alike.
    with _painted(task) as (draft, _):
        return look_alike(draft, task.path, windows)
