"""Further processes on this machine, for jobs with many scenes.

Small units of work are mostly short numpy calls, so threads spend their time waiting for Python's
global interpreter lock. Here all but one of the job's threads pass their units on to a process.

Only *portable* units go there: those that read nothing but the scratch folder and the scenes'
pixels. Another process knows nothing of QGIS's passwords, drivers and files in memory.
"""

from __future__ import annotations

import os
import pickle  # nosec B403
import sys
import threading
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any

from . import compiled, interpreter
from .blas import one_blas_thread
from .parcels import Parcels, unpack
from .workers import Ticket, Unit, run_unit

#: More would only wait for the calling process.
MOST_PROCESSES = 15
DONE, UNCOMPILED, FAILED = range(3)


class Processes:
    """Until a process is ready, and whenever it cannot do a unit, its thread does the work."""

    batch = 8

    def __init__(self, pool: Executor, threads: int, scratch: Path) -> None:
        self.ahead = 2 * threads + 1
        #: Why the processes were given up, or "" if they were not.
        self.failure = ""
        self._pool, self._parcels = pool, Parcels(scratch)
        self._most = min(threads - 1, MOST_PROCESSES)
        self._all: list[_Process] = []
        self._idle: SimpleQueue[_Process] = SimpleQueue()
        self._closed = False

    def __len__(self) -> int:
        return 0 if self.failure else len(self._all)

    def grow(self, wanted: int) -> None:
        """Have this many processes, as far as there are threads for them. This does not wait."""
        while len(self._all) < min(wanted, self._most) and not self.failure:
            try:
                self._all.append(_Process())
            except OSError as error:
                self.failure = str(error)
            else:
                threading.Thread(target=self._greet, args=self._all[-1:], daemon=True).start()

    def submit(self, unit: Unit, item: Any, ticket: Ticket) -> Future[Any]:
        ticket.report = None
        return self._pool.submit(run_unit, partial(self._run, unit), item, ticket)

    def close(self) -> None:
        """End the processes at once. Afterwards none has a file open."""
        self._closed = True
        for process in self._all:
            process.end()

    def _greet(self, process: _Process) -> None:
        setup = partial(compiled.load_only, not compiled.why_uncompiled())
        outcome, answer = process.ask(pickle.dumps(setup), interpreter.greeting(__name__))
        if outcome == DONE:
            self._idle.put(process)
        elif not self._closed:
            self.failure = answer

    def _run(self, unit: Unit, item: Any) -> Any:
        try:
            process = self._idle.get_nowait()
        except Empty:
            return unit(item)
        outcome, answer = process.ask(self._parcels.pack(partial(unit, item)))
        if outcome != FAILED:
            self._idle.put(process)
        if outcome == DONE or self._closed:
            return answer
        # A fault in the input is raised here too. Any other was the process's own.
        result = unit(item)
        if outcome == FAILED:
            self.failure = answer
        return result


class _Process:
    def __init__(self) -> None:
        self._process = interpreter.launch()

    def ask(self, work: bytes, first: bytes = b"") -> tuple[int, Any]:
        """The outcome of packed work, with its result or the cause of its failure."""
        requests: Any = self._process.stdin
        try:
            requests.write(first)
            _send(requests, work)
            return unpack(_receive(self._process.stdout))  # type: ignore[no-any-return]
        # A pipe that `end` has closed gives a ValueError.
        except (OSError, EOFError, ValueError):
            return FAILED, "it ended unexpectedly"

    def end(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:
            pass


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(8, "little"))
    pipe.write(message)
    pipe.flush()


def _receive(pipe: Any) -> bytes:
    size = int.from_bytes(pipe.read(8), "little")
    message: bytes = pipe.read(size)
    if not 0 < size == len(message):
        raise EOFError
    return message


def serve() -> None:
    """A further process's work. It ends with the process that started it, as the pipe closes."""
    # Whatever a library prints must not get among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with one_blas_thread(), suppress(EOFError):
        while True:
            _send(answers, _answer(_receive(sys.stdin.buffer)))


def _answer(work: bytes) -> bytes:
    try:
        return pickle.dumps((DONE, unpack(work)()), pickle.HIGHEST_PROTOCOL)
    except compiled.NotCached:
        return pickle.dumps((UNCOMPILED, None))
    except Exception as error:
        return pickle.dumps((FAILED, f"{type(error).__name__}: {error}"))
