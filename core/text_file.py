"""Writing a text output."""

from __future__ import annotations

from pathlib import Path

from .errors import SeamweaveError


def write_text(draft: Path, shown_as: str, text: str) -> None:
    try:
        draft.write_bytes(text.encode("utf-8", "replace"))
    except OSError as error:
        raise SeamweaveError(
            f"Cannot write {shown_as}: {error.strerror}. Free some space."
        ) from error
