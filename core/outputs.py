"""Output files that appear only when the whole job has succeeded."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterable
from pathlib import Path

from .errors import SeamweaveError

RASTER_SUFFIXES = (".tif", ".tiff")
#: Files that describe an earlier raster at the same path, and would be wrong for the new one.
SIDECARS = (".aux.xml", ".ovr", ".msk")


class Outputs:
    """Hands out a draft beside each output, and puts them all in place if the `with` ends well."""

    def __init__(self, inputs: Iterable[str]) -> None:
        self._inputs = list(inputs)
        self._drafts: dict[Path, Path] = {}

    def __enter__(self) -> Outputs:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if failure is None:
                for target, draft in self._drafts.items():
                    _put_in_place(draft, target)
        finally:
            for draft in self._drafts.values():
                draft.unlink(missing_ok=True)

    def draft(self, path: str) -> Path:
        """The file to write `path`'s content to. Ask before any work, to refuse a bad path."""
        target = Path(path).resolve()
        if target in self._drafts:
            raise SeamweaveError(f"{path} is named for two outputs. Give each its own file.")
        self.check(path)
        # No usual extension, so that what a killed process leaves cannot pass for a result.
        draft = target.with_name(f".seamweave-{secrets.token_hex(6)}.partial")
        self._drafts[target] = draft
        return draft

    def raster_draft(self, path: str) -> Path:
        if Path(path).suffix.lower() not in RASTER_SUFFIXES:
            raise SeamweaveError(f"{path} would be a GeoTIFF. Give it a name that ends in .tif.")
        return self.draft(path)

    def check(self, path: str) -> None:
        """Refuse a path that is an input, or that cannot be written."""
        target = Path(path).resolve()
        if target.exists() and any(os.path.exists(p) and target.samefile(p) for p in self._inputs):
            raise SeamweaveError(f"{path} is also an input. Choose another name for the output.")
        if target.is_dir():
            raise SeamweaveError(f"{path} is a folder. Give the output a file name.")
        probe = target.with_name(f".seamweave-{secrets.token_hex(6)}.partial")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            probe.touch()
            probe.unlink()
        except OSError as error:
            raise SeamweaveError(
                f"Cannot write {path}: {error.strerror}. Choose a folder that you can write to."
            ) from error


def _put_in_place(draft: Path, target: Path) -> None:
    try:
        draft.replace(target)
        for suffix in SIDECARS:
            target.with_name(target.name + suffix).unlink(missing_ok=True)
    except OSError as error:
        raise SeamweaveError(
            f"Cannot replace {target}: {error.strerror}. Close it in other programs, remove it "
            "from the project, or choose another name."
        ) from error
