"""Temporary folders whose removal never fails a job, and closing what a failed job had open."""

from __future__ import annotations

import gc
import os
import shutil
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import SeamweaveError


@contextmanager
def scratch_folder(parent: str | None) -> Iterator[Path]:
    """A new folder in `parent`, or in the system's temporary folder."""
    try:
        folder = Path(tempfile.mkdtemp(prefix="seamweave-", dir=parent)).resolve()
    except OSError as error:
        raise SeamweaveError(
            f"Cannot use the temporary folder {parent or tempfile.gettempdir()}: {error.strerror}. "
            "Choose another."
        ) from error
    try:
        with closing_on_failure():
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        if os.path.exists(folder):
            # Windows cannot delete a file that an array in a reference cycle still maps.
            gc.collect()
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Explain a failure to write temporary data."""
    try:
        yield
    except OSError as error:
        raise SeamweaveError(
            f"Cannot write temporary data to {folder}: {error.strerror}. "
            "Free some space there, or choose another temporary folder."
        ) from error


@contextmanager
def closing_on_failure() -> Iterator[None]:
    """Drop the variables of the functions that failed.

    An error's traceback keeps them alive, and with them open files, mapped arrays and unfinished
    generators, for as long as anyone keeps the error.
    """
    try:
        yield
    except BaseException as failure:
        error: BaseException | None = failure
        while error is not None:
            traceback.clear_frames(error.__traceback__)
            error = error.__context__
        raise
