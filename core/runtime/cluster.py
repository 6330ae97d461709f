"""Running a job's units of work on a Dask cluster, whose workers must share our files."""

from __future__ import annotations

import asyncio
import importlib.util
import os
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import SeamweaveError
from .parcels import Parcels, unpack
from .workers import Ticket, Unit

CONNECT_SECONDS = 4


@dataclass(frozen=True)
class Cluster:
    executor: Executor
    ahead: int
    parcels: Parcels
    batch = 32

    def submit(self, unit: Unit, item: Any, ticket: Ticket) -> Future[Any]:
        # As bytes, or the scheduler would unpack, search and hash every scene of every unit.
        return self.executor.submit(partial(_run_packed, self.parcels.pack(partial(unit, item))))


def _run_packed(packed: bytes) -> Any:
    return unpack(packed)()


@contextmanager
def connect(address: str, scratch: Path) -> Iterator[Cluster]:
    """Connect to a scheduler, and check that its workers can do our work."""
    try:
        from distributed import Client
    except ImportError as error:
        raise SeamweaveError(
            f"The scheduler {address} needs Dask, which cannot be imported ({error}). Run "
            'pip install "dask[distributed]" for this Python, or leave the scheduler empty.'
        ) from error
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, asyncio.TimeoutError) as error:
        raise SeamweaveError(
            f"Cannot reach the Dask scheduler {address}: {error}. Check the address and that the "
            "scheduler is running, or leave it empty to work on this machine."
        ) from error
    try:
        _check_workers(client, address, scratch)
        executor = client.get_executor(pure=False)
        try:
            yield Cluster(executor, 2 * sum(client.nthreads().values()) + 1, Parcels(scratch))
        finally:
            executor.shutdown(wait=False)
    finally:
        client.close()


def _check_workers(client: Any, address: str, scratch: Path) -> None:
    package = __name__.partition(".")[0]
    if not client.nthreads():
        raise SeamweaveError(f"The scheduler {address} has no workers. Run: dask worker {address}")
    installed = client.run(importlib.util.find_spec, package)
    installed[address] = client.run_on_scheduler(importlib.util.find_spec, package)
    if lacking := sorted(name for name, found in installed.items() if not found):
        raise SeamweaveError(f"{', '.join(lacking)} cannot import {package}. Install it there.")
    sharing = client.run(os.access, str(scratch), os.W_OK)
    if apart := sorted(name for name, shares in sharing.items() if not shares):
        raise SeamweaveError(
            f"The workers {', '.join(apart)} cannot write to {scratch}. Set the temporary folder "
            "to one that every worker has at the same path."
        )
