"""A program in this process, such as QGIS, that may be showing the files that a job replaces."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from .swap import is_held, refuse_held


class Viewer:
    """This one shows nothing. A source is a path, or `path|layername=NAME` for one table."""

    def refuse_unsaved(self, source: str) -> None:
        """Raise SeamweaveError if the user is in the middle of editing the source."""

    def released(self, sources: Iterable[str]) -> AbstractContextManager[None]:
        """Close the sources, and open them again however the `with` block ends."""
        return nullcontext()

    def check(self, path: Path, sidecars: Sequence[Path] = ()) -> None:
        """Refuse a file that could not be replaced, even once the viewer has closed it."""
        self.refuse_unsaved(str(path))
        if any(map(is_held, [path, *sidecars])):
            # Only with the viewer out of the way does it show whether another program has it.
            with self.released([str(path)]):
                refuse_held([path, *sidecars])
