"""Checking output paths, and writing to drafts that replace them only if the whole job succeeds."""

from __future__ import annotations

import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from ..errors import SeamweaveError
from .opening import files_behind

RASTER_SUFFIXES = (".tif", ".tiff")
#: Files that describe an earlier output at the same path, and would be wrong for the new one.
SIDECARS = (".aux.xml", ".ovr", ".msk", ".msk.ovr", ".vat.dbf", "-wal", "-shm", "-journal")
SHAPEFILE_SIDECARS = (".prj", ".qpj", ".cpg", ".qix", ".sbn", ".sbx")
# No usual extension, so that what a killed process leaves cannot pass for a result.
DRAFT = ".seamweave-{}.partial"
#: A draft that has not changed for this long was left by a killed process.
ABANDONED_SECONDS = 7 * 24 * 3600


class Outputs:
    """Hands out a draft beside each output, and puts them all in place if the `with` ends well."""

    def __init__(self, inputs: Iterable[str]) -> None:
        self._inputs = list(inputs)
        self._drafts: dict[Path, Path] = {}
        self._claimed: set[Path] = set()
        self._checked_folders: set[Path] = set()
        self._last_steps: list[Callable[[], None]] = []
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
                    action()
        finally:
            for draft in self._drafts.values():
                discard(draft)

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
        self.check(path)
        try:
            shutil.copyfile(finished, self._new_draft(Path(path).resolve()))
        except OSError as error:
            raise SeamweaveError(
                f"Cannot write {path}: {error.strerror}. Check that the disk has room."
            ) from error

    def at_the_end(self, step: Callable[[], None]) -> None:
        """Put off what cannot be drafted, such as a database table, until all else is written."""
        self._last_steps.append(step)

    def afterwards(self, action: Callable[[], None]) -> None:
        """Run `action` once all outputs are in place, to remove what they have replaced."""
        self._tidying.append(action)

    def check(self, path: str) -> None:
        """Refuse a path that is an input, or that cannot be written."""
        if os.path.isfile(path) and _identity(path) in self._input_files:
            raise SeamweaveError(f"{path} is also an input. Choose another name for the output.")
        self.check_writable(path)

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

    @cached_property
    def _input_files(self) -> set[object]:
        return {_identity(name) for path in set(self._inputs) for name in files_behind(path)}

    def _new_draft(self, target: Path) -> Path:
        self._drafts[target] = target.with_name(DRAFT.format(secrets.token_hex(6)))
        return self._drafts[target]

    def _put_in_place(self) -> None:
        for target, draft in self._drafts.items():
            stale = [target.with_name(target.name + suffix) for suffix in SIDECARS]
            if target.suffix.lower() == ".shp":
                stale += map(target.with_suffix, SHAPEFILE_SIDECARS)
            try:
                draft.replace(target)
                for sidecar in stale:
                    if sidecar not in self._drafts and os.path.exists(sidecar):
                        sidecar.unlink()
                move_companions(draft, target)
            except OSError as error:
                raise SeamweaveError(
                    f"Cannot replace {target}: {error.strerror}. Close it in other programs, "
                    "remove it from the project, or choose another name."
                ) from error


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
    probe.unlink()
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
