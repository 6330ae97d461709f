"""Windows' rule for files, on Linux: one that is open cannot be deleted, renamed or replaced.

The rule binds Python's `os`, `pathlib` and `shutil`, and sees every file that this process has
open, through GDAL, SQLite and QGIS too. It sees mapped arrays, as Python keeps their files open.
It does not bind GDAL's own deleting and renaming, or other processes.
"""

import errno
import os
import sys
from contextlib import contextmanager, suppress

DESCRIPTORS = "/proc/self/fd"
_lifted = []


def open_files():
    """The paths of all that this process has open. Empty where the system does not tell."""
    paths = set()
    with suppress(FileNotFoundError):
        for number in os.listdir(DESCRIPTORS):
            with suppress(OSError):
                paths.add(os.readlink(f"{DESCRIPTORS}/{number}"))
    return paths


def open_in(*folders):
    """The open files in these folders, at any depth. One that was deleted counts too."""
    starts = tuple(os.path.join(os.path.realpath(folder), "") for folder in folders)
    return {path for path in open_files() if path.startswith(starts) and not os.path.isdir(path)}


def enforce():
    """Apply the rule until the process ends."""
    if os.path.isdir(DESCRIPTORS):
        sys.addaudithook(_audit)


@contextmanager
def lifted():
    """For setting up what only Linux and macOS allow."""
    _lifted.append(True)
    try:
        yield
    finally:
        _lifted.pop()


def _audit(event, arguments):
    if event == "os.remove":
        _refuse_if_open(*arguments)
    elif event == "os.rename":
        source, target, source_folder, target_folder = arguments
        _refuse_if_open(source, source_folder)
        _refuse_if_open(target, target_folder)


def _refuse_if_open(name, folder_descriptor):
    folder, name = os.path.split(os.fsdecode(name))
    if folder_descriptor not in (None, -1):
        folder = os.path.join(f"{DESCRIPTORS}/{folder_descriptor}", folder)
    path = os.path.join(os.path.realpath(folder), name)
    if not _lifted and (path in open_files() or (os.path.isdir(path) and open_in(path))):
        raise PermissionError(errno.EACCES, "The file is being used by another process", path)
