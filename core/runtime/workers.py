"""The workers behind `Job.map`, and the checkpoints at which a running unit can be cancelled."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any, Protocol

from ..errors import Cancelled

Unit = Callable[[Any], Any]


@dataclass
class Ticket:
    """The link between a running unit of work and the thread that waits for it."""

    done: float = 0.0
    abandoned: bool = False
    #: Set if the unit runs in the waiting thread itself, which then cannot poll.
    report: Callable[[], None] | None = None


class Workers(Protocol):
    @property
    def ahead(self) -> int:
        """How many units to keep in flight."""

    @property
    def batch(self) -> int:
        """The most items to hand over at once, where handing over takes time."""

    def submit(self, unit: Unit, item: Any, ticket: Ticket) -> Future[Any]: ...


@dataclass(frozen=True)
class Threads:
    pool: Executor
    ahead: int
    batch = 1

    def submit(self, unit: Unit, item: Any, ticket: Ticket) -> Future[Any]:
        ticket.report = None
        return self.pool.submit(run_unit, unit, item, ticket)


class CallingThread:
    ahead = batch = 1

    def submit(self, unit: Unit, item: Any, ticket: Ticket) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(run_unit(unit, item, ticket))
        return future


_running = threading.local()


def checkpoint(done: float | None = None) -> None:
    """Let a long unit of work be cancelled here, and optionally report the share it has done."""
    ticket: Ticket | None = getattr(_running, "ticket", None)
    if ticket is None:
        return
    if ticket.abandoned:
        raise Cancelled
    if done is not None:
        ticket.done = max(done, ticket.done)
    if ticket.report:
        ticket.report()


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_unit(unit: Unit, item: Any, ticket: Ticket) -> Any:
    _running.ticket = ticket
    try:
        checkpoint()
        result = unit(item)
        ticket.done = 1.0
        return result
    finally:
        _running.ticket = None
