"""A second process that fills numba's cache on disk, while this one works on with the twins.

A thread would not do: numba's compiler is mostly Python, so it would hold the interpreter's lock,
and it would end with a short run. The process finishes what it was asked for, and then exits.
"""

from __future__ import annotations

import importlib
import json
import os
import queue
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from . import interpreter

_lock = threading.Lock()
_running: _Process | None = None


def kind_of(value: Any) -> tuple[Any, ...]:
    """All that numba compiles a separate version for. It is quicker than numba's own `typeof`."""
    if getattr(value, "ndim", 0):
        flags = value.flags
        layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return "array", value.dtype.char, value.ndim, layout, not flags.writeable
    if isinstance(value, tuple):
        return "tuple", *map(kind_of, value)
    return ("numpy", value.dtype.char) if hasattr(value, "dtype") else (type(value).__name__,)


def _numba_type(kind: str, *details: Any) -> Any:
    # Not at the top, as the provider loads this module even if numpy is missing.
    import numpy as np
    from numba import from_dtype, typeof, types

    if kind == "array":
        return types.Array(from_dtype(np.dtype(details[0])), *details[1:])
    if kind == "tuple":
        return types.Tuple([_numba_type(*one) for one in details])
    if kind == "numpy":
        return from_dtype(np.dtype(details[0]))
    return typeof({"bool": False, "int": 0, "float": 0.0}[kind])


def request(function: Callable[..., Any], kinds: tuple[Any, ...]) -> threading.Event:
    """Ask for a kernel. The event is set once it is in the cache, or will not get there."""
    global _running
    over = threading.Event()
    with _lock:
        if _running is None or not _running.asked:
            try:
                _running = _Process()
            except OSError:
                over.set()
                return over
        _running.asked.append(over)
        _running.send([function.__module__, function.__name__, kinds])
    return over


class _Process:
    """It answers each request with a line. It is let go when none is left in `asked`."""

    def __init__(self) -> None:
        self.asked: list[threading.Event] = []
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._process = interpreter.launch()
        self._lines.put(interpreter.greeting(__name__))
        # A pipe may be full while the process starts or compiles, so a thread waits on each.
        for tend, pipe in ((self._write, self._process.stdin), (self._read, self._process.stdout)):
            threading.Thread(target=tend, args=(pipe,), name="compiler", daemon=True).start()

    def send(self, message: Any) -> None:
        self._lines.put(json.dumps(message).encode() + b"\n")

    def _write(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:
            while line := self._lines.get():
                pipe.write(line)
                pipe.flush()

    def _read(self, pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                if line.strip().endswith(b"done"):
                    self._answered(1)
        self._answered(None)
        self._process.wait()

    def _answered(self, count: int | None) -> None:
        with _lock:
            for over in self.asked[:count]:
                over.set()
            del self.asked[:count]
            if not self.asked:
                self._lines.put(b"")


def serve() -> None:
    """The second process's work. After any failure, the first compiles for itself and reports."""
    for line in sys.stdin.buffer:
        module, name, kinds = json.loads(line)
        with suppress(Exception):
            kernel = getattr(importlib.import_module(module), name)
            kernel.dispatcher().compile(tuple(_numba_type(*kind) for kind in kinds))
        # The first process may have ended. Its next run will find the kernels.
        with suppress(OSError):
            os.write(1, b"done\n")
