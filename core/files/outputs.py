"""Checking output paths, and writing to drafts that replace them only if the whole job succeeds."""

from __future__ import annotations

import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack, suppress
from functools import cached_property
from pathlib import Path

from ..errors import SeamweaveError
from .opening import files_behind
from .replacing.swap import Swap, refuse_held
from .replacing.viewer import Viewer

RASTER_SUFFIXES = (".tif", ".tiff")
#: Files that describe an earlier output at the same path, and would be wrong for the new one.
SIDECARS = (".aux.xml", ".ovr", ".msk", ".msk.ovr", ".vat.dbf", "-wal", "-shm", "-journal")
SHAPEFILE_SIDECARS = (".shx", ".dbf", ".prj", ".qpj", ".cpg", ".qix", ".sbn", ".sbx")
# No usual extension, so that what a killed process leaves cannot pass for a result.
DRAFT = ".seamweave-{}.partial"
#: A draft that has not changed for this long was left by a killed process.
ABANDONED_SECONDS = 7 * 24 * 3600


class Outputs:
    """Hands out a draft beside each output. If the `with` ends well, all are put in place."""

    def __init__(self, inputs: Iterable[str], viewer: Viewer | None = None) -> None:
        self._inputs = list(inputs)
        self.viewer = viewer or Viewer()
        self._drafts: dict[Path, Path] = {}
        self._claimed: set[Path] = set()
        self._checked_folders: set[Path] = set()
        self._last_steps: list[Callable[[], None]] = []
        self._first_moves: list[Callable[[Swap], None]] = []
        self._transactions: list[AbstractContextManager[None]] = []
        self._changed_in_place: list[str] = []
        self._tidying: list[Callable[[], None]] = []

    def __enter__(self) -> Outputs:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if failure is None:
                for step in self._last_steps:
                    step()
                self._put_in_place()
                for action in self._tidying:
                    with suppress(OSError):
                        action()
        finally:
            for draft in self._drafts.values():
                discard(draft)
            # These refer back to us. The cycles would keep the viewer, and its open files, alive.
            self._last_steps, self._first_moves, self._transactions, self._tidying = [], [], [], []

    def draft(self, path: str) -> Path:
        """The file to write `path`'s content to. Ask before any work, to refuse a bad path."""
        self.claim(path)
        return self._new_draft(Path(path).resolve())

    def raster_draft(self, path: str) -> Path:
        if Path(path).suffix.lower() not in RASTER_SUFFIXES:
            raise SeamweaveError(f"{path} would be a GeoTIFF. Give it a name that ends in .tif.")
        return self.draft(path)

    def claim(self, path: str) -> None:
        self.reserve(path)
        self.check(path)

    def reserve(self, path: str) -> None:
        """Keep any other output from using a path."""
        target = Path(path).resolve()
        if target in self._claimed:
            raise SeamweaveError(f"{path} is named for two outputs. Give each its own file.")
        self._claimed.add(target)

    def adopt(self, finished: Path, path: str) -> None:
        """Make a file that was written elsewhere the draft of `path`."""
        if Path(path).resolve() not in self._claimed:
            self._refuse_input(path)
            self.check_writable(path)
        try:
            shutil.copyfile(finished, self._new_draft(Path(path).resolve()))
        except OSError as error:
            raise SeamweaveError(
                f"Cannot write {path}: {error.strerror}. Check that the disk has room."
            ) from error

    def at_the_end(self, step: Callable[[], None]) -> None:
        """Run `step` once all drafts are written, before any is put in place."""
        self._last_steps.append(step)

    def before_replacing(self, moves: Callable[[Swap], None]) -> None:
        """Let `moves` take earlier files out of the way. They are put back if anything fails."""
        self._first_moves.append(moves)

    def along_with(self, sources: Iterable[str], transaction: AbstractContextManager[None]) -> None:
        """Change what cannot be drafted, such as a database table, together with the files.

        The files are replaced inside `transaction`, and put back if that fails as it ends.
        """
        self._changed_in_place += sources
        self._transactions.append(transaction)

    def afterwards(self, action: Callable[[], None]) -> None:
        """Run `action` once all outputs are in place, to remove what they have replaced."""
        self._tidying.append(action)

    def check(self, path: str) -> None:
        """Refuse a path that is an input, or that cannot be written or replaced."""
        self._refuse_input(path)
        self.check_writable(path)
        target, *sidecars = with_sidecars(Path(path).resolve())
        self.viewer.check(target, sidecars)

    def check_writable(self, path: str) -> None:
        if path.startswith("/vsi"):
            raise SeamweaveError(f"{path} is not on a disk. Write the output to an ordinary file.")
        try:
            target = Path(path).resolve()
            if target.is_dir():
                raise SeamweaveError(f"{path} is a folder. Give the output a file name.")
            if target.exists() and not os.access(target, os.W_OK):
                raise SeamweaveError(f"{path} is read-only. Choose another name for the output.")
            if target.parent not in self._checked_folders:
                _prepare(target.parent)
                self._checked_folders.add(target.parent)
        except OSError as error:
            raise SeamweaveError(
                f"Cannot write {path}: {error.strerror}. Choose a folder that you can write to."
            ) from error

    def _refuse_input(self, path: str) -> None:
        if os.path.isfile(path) and _identity(path) in self._input_files:
            raise SeamweaveError(f"{path} is also an input. Choose another name for the output.")

    @cached_property
    def _input_files(self) -> set[object]:
        return {_identity(name) for path in set(self._inputs) for name in files_behind(path)}

    def _new_draft(self, target: Path) -> Path:
        self._drafts[target] = target.with_name(DRAFT.format(secrets.token_hex(6)))
        return self._drafts[target]

    def _put_in_place(self) -> None:
        sources = [*map(str, self._drafts), *self._changed_in_place]
        # Released first, as QGIS writes a raster's statistics to a sidecar when it closes it.
        with self.viewer.released(sources), Swap() as swap, ExitStack() as transactions:
            refuse_held(path for target in self._drafts for path in with_sidecars(target))
            for moves in self._first_moves:
                moves(swap)
            for transaction in self._transactions:
                transactions.enter_context(transaction)
            for target, draft in self._drafts.items():
                for sidecar in with_sidecars(target)[1:]:
                    if sidecar not in self._drafts:
                        swap.remove(sidecar)
                swap.replace(draft, target)
                for written, place in zip(companions(draft), companions(target)):
                    if written.exists():
                        swap.replace(written, place)


def with_sidecars(target: Path) -> list[Path]:
    """An output, and the files beside it that go when it is replaced."""
    paths = [target.with_name(target.name + suffix) for suffix in ("", *SIDECARS)]
    if target.suffix.lower() == ".shp":
        paths += map(target.with_suffix, SHAPEFILE_SIDECARS)
    # A name may be too long to take a suffix, which os.path treats as not being there.
    return [target, *filter(os.path.lexists, paths[1:])]


def companions(raster: Path) -> tuple[Path, Path]:
    """The files that GDAL may write beside a GeoTIFF: its .aux.xml sidecar, and a world file."""
    return raster.with_name(f"{raster.name}.aux.xml"), raster.with_suffix(".tfw")


def move_companions(draft: Path, target: Path) -> None:
    for written, place in zip(companions(draft), companions(target)):
        if written.exists():
            written.replace(place)


def discard(draft: Path) -> None:
    """Remove a draft with its companions, if they are still there."""
    for path in (draft, *companions(draft)):
        with suppress(OSError):
            path.unlink()


def _identity(path: str) -> object:
    """Equal for all names of one file. Some network drives number no files."""
    status = os.stat(path)
    return (status.st_dev, status.st_ino) if status.st_ino else Path(path).resolve()


def _prepare(folder: Path) -> None:
    """Make sure that a folder exists and takes files, and clear it of abandoned drafts."""
    folder.mkdir(parents=True, exist_ok=True)
    probe = folder / DRAFT.format(secrets.token_hex(6))
    probe.touch()
    discard(probe)
    for draft in folder.glob(DRAFT.format("*") + "*"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > ABANDONED_SECONDS:
                draft.unlink()


def write_text(draft: Path, shown_as: str, text: str) -> None:
    try:
        draft.write_bytes(text.encode("utf-8", "replace"))
    except OSError as error:
        raise SeamweaveError(
            f"Cannot write {shown_as}: {error.strerror}. Free some space."
        ) from error
