"""What every stage gets from its caller: workers, a scratch folder, a log and a progress bar."""

from __future__ import annotations

import os
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate, islice
from pathlib import Path
from typing import Protocol, TypeVar

from .errors import Cancelled

Item = TypeVar("Item")
Result = TypeVar("Result")

POLL_SECONDS = 0.1


class Feedback(Protocol):
    """The part of QgsProcessingFeedback that the core uses."""

    def setProgress(self, progress: float, /) -> None: ...
    def isCanceled(self) -> bool: ...
    def pushInfo(self, info: str, /) -> None: ...
    def pushWarning(self, warning: str, /) -> None: ...


class Silent:
    """Feedback that shows nothing and never cancels."""

    def setProgress(self, progress: float, /) -> None: ...
    def pushInfo(self, info: str, /) -> None: ...
    def pushWarning(self, warning: str, /) -> None: ...

    def isCanceled(self) -> bool:
        return False


@dataclass
class _Ticket:
    """The link between a running unit of work and the thread that waits for it."""

    done: float = 0.0
    abandoned: bool = False


_running = threading.local()


def checkpoint(done: float | None = None) -> None:
    """Let a long unit of work be cancelled here, and optionally report the share it has done."""
    ticket: _Ticket | None = getattr(_running, "ticket", None)
    if ticket is None:
        return
    if ticket.abandoned:
        raise Cancelled
    if done is not None:
        ticket.done = done


def _run(unit: Callable[[Item], Result], item: Item, ticket: _Ticket) -> Result:
    _running.ticket = ticket
    try:
        checkpoint()
        result = unit(item)
        ticket.done = 1.0
        return result
    finally:
        _running.ticket = None


@dataclass(frozen=True)
class Job:
    """One stage's view of a run. It owns the stretch of the progress bar from `start` to `end`."""

    feedback: Feedback
    executor: Executor
    threads: int
    scratch: Path
    start: float = 0.0
    end: float = 100.0

    def split(self, *shares: float) -> list[Job]:
        """Divide this stage's stretch of the progress bar in the given proportions."""
        scale = (self.end - self.start) / (sum(shares) or 1)
        marks = [self.start + scale * mark for mark in accumulate(shares, initial=0)]
        return [replace(self, start=a, end=b) for a, b in zip(marks, marks[1:])]

    def stages(self, **shares: float) -> dict[str, Job]:
        """Like `split`, by name."""
        return dict(zip(shares, self.split(*shares.values())))

    def advance(self, done: float = 1.0) -> None:
        """Show that a share of this stage is done. Raises Cancelled if the user has asked."""
        if self.feedback.isCanceled():
            raise Cancelled
        self.feedback.setProgress(self.start + done * (self.end - self.start))

    def info(self, message: str) -> None:
        self.feedback.pushInfo(message)

    def warn(self, message: str) -> None:
        self.feedback.pushWarning(message)

    def map(
        self, unit: Callable[[Item], Result], items: Iterable[Item], count: int | None = None
    ) -> Iterator[Result]:
        """Run `unit` on each item in parallel, and yield the results in the items' order.

        Only a few items are in flight at once, so memory does not grow with their number. Give
        `count` with a generator of items; it is then consumed as the work proceeds.
        """
        if count is None:
            items = list(items)
            count = len(items)
        waiting = iter(items)
        flight: deque[tuple[Future[Result], _Ticket]] = deque()
        try:
            for finished in range(count):
                for item in islice(waiting, 2 * self.threads + 1 - len(flight)):
                    ticket = _Ticket()
                    flight.append((self.executor.submit(_run, unit, item, ticket), ticket))
                while True:
                    ready = wait([flight[0][0]], POLL_SECONDS).done
                    self.advance((finished + sum(ticket.done for _, ticket in flight)) / count)
                    if ready:
                        break
                yield flight.popleft()[0].result()
        finally:
            for _, ticket in flight:
                ticket.abandoned = True
        self.advance()


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def open_job(
    feedback: Feedback | None = None, threads: int = 0, temp_folder: str | None = None
) -> Iterator[Job]:
    """Start workers and a scratch folder, and remove both afterwards. 0 threads is one per core."""
    threads = threads or available_cores()
    scratch = tempfile.TemporaryDirectory(prefix="seamweave-", dir=temp_folder)
    with scratch, ThreadPoolExecutor(threads, "seamweave") as executor:
        yield Job(feedback or Silent(), executor, threads, Path(scratch.name))
