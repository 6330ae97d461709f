"""Moving several files so that all the moves happen, or none.

Windows cannot rename, replace or delete a file that any program has open, so any move may fail.
"""

from __future__ import annotations

import os
import secrets
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path

from ...errors import SeamweaveError

#: What a replaced file is called until all have been replaced.
EARLIER = ".seamweave-{}.earlier"
#: Virus scanners and indexers hold a new file for a moment. These are the pauses between tries.
PAUSES = (0.02, 0.1, 0.3, 0.6)


def is_held(path: Path) -> bool:
    """Whether an open file stands in the way. Renaming a file to itself changes nothing."""
    try:
        os.replace(path, path)
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


def refuse_held(paths: Iterable[Path]) -> None:
    for path in paths:
        try:
            _patiently(partial(os.replace, path, path))
        except PermissionError as error:
            raise _cannot_replace(path, error) from error
        except OSError:
            # It is not there, or its file system refuses this test. The real move will tell.
            continue


def rename(source: Path, target: Path, shown_as: Path | None = None) -> None:
    """Move one file, over `target` if that is there."""
    try:
        _patiently(partial(source.replace, target))
    except OSError as error:
        raise _cannot_replace(shown_as or target, error) from error


def _cannot_replace(path: Path, error: OSError) -> SeamweaveError:
    return SeamweaveError(
        f"Cannot replace {path}: {(error.strerror or str(error)).rstrip('.')}. Close it in other "
        "programs, and try again."
    )


class Swap:
    """Moves files, and moves them all back unless the `with` block ends well."""

    def __init__(self) -> None:
        #: For each step, the file to move back and its place. None stands for deleting the file.
        self._undoing: list[tuple[Path, Path | None]] = []
        self._earlier: list[Path] = []

    def __enter__(self) -> Swap:
        return self

    def __exit__(self, _: object, failure: BaseException | None, __: object) -> None:
        if failure is not None and (stranded := self._undo()):
            raise SeamweaveError(f"{failure} Put these back yourself: {'; '.join(stranded)}.")
        for path in self._earlier:
            with suppress(OSError):
                path.unlink()

    def move(self, source: Path, target: Path) -> None:
        """Move a file to a name that is free."""
        rename(source, target, source)
        self._undoing.append((target, source))

    def remove(self, path: Path) -> None:
        if os.path.lexists(path):
            self.move(path, self._aside(path))

    def replace(self, draft: Path, target: Path) -> None:
        earlier: Path | None = self._aside(target)
        try:
            # With a second name for the old file, there is no moment at which the target is gone.
            os.link(target, self._earlier[-1])
        except OSError:
            earlier = None
            self.remove(target)
        rename(draft, target)
        self._undoing.append((earlier, target) if earlier else (target, None))

    def _aside(self, path: Path) -> Path:
        self._earlier.append(path.with_name(EARLIER.format(secrets.token_hex(6))))
        return self._earlier[-1]

    def _undo(self) -> list[str]:
        """Return what could not be undone, in words."""
        stranded = []
        for path, place in reversed(self._undoing):
            try:
                _patiently(partial(path.replace, place) if place else path.unlink)
            except OSError:
                stranded.append(f"rename {path} to {place.name}" if place else f"delete {path}")
        return stranded


def _patiently(action: Callable[[], object]) -> None:
    for pause in PAUSES:
        with suppress(PermissionError):
            action()
            return
        time.sleep(pause)
    action()
