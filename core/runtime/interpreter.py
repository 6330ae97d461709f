"""Starting another process of this same Python, which runs one of this package's modules."""

from __future__ import annotations

import json
import os
import subprocess  # nosec B404
import sys
from pathlib import Path

#: The plugin's folder need not have the package's name, nor be on the path.
_START = """
import importlib.util as util, json, sys
name, file, module, sys.path[:] = json.loads(sys.stdin.buffer.readline())
spec = util.spec_from_file_location(name, file)
sys.modules[name] = util.module_from_spec(spec)
spec.loader.exec_module(sys.modules[name])
__import__(module, fromlist=["serve"]).serve()
"""


def launch() -> subprocess.Popen[bytes]:
    """The process waits to be sent a `greeting`. Raises OSError if it cannot start."""
    program = _python()
    # No shell, and nothing from the user in the command.
    return subprocess.Popen(  # nosec B603
        [str(program), "-c", _START],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        # Windows cannot delete a folder that a process works in.
        cwd=program.parent,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def greeting(module: str) -> bytes:
    """The line that makes a new process call the function `serve` of a module."""
    name = __name__.partition(".")[0]
    path = [os.path.abspath(folder) for folder in sys.path]
    return json.dumps([name, sys.modules[name].__file__, module, path]).encode() + b"\n"


def _python() -> Path:
    """The program of this same Python. In QGIS, `sys.executable` can be QGIS, or another Python."""
    version = "python{}.{}".format(*sys.version_info)
    folder, own = Path(sys.exec_prefix), Path(sys.executable or "")
    found = [folder / "bin" / version, folder / "python.exe", own.parent / "bin" / version]
    for program in (*found, *[own] * own.name.lower().startswith("python")):
        if program.is_file():
            return program
    raise FileNotFoundError(f"the program {version} was not found")
