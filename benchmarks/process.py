"""Measuring one algorithm in a process of its own, from QGIS's start to its exit."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import reference  # noqa: F401  (it puts scripts/ on the path)

from headless import import_plugin, start_processing  # isort: skip

import_plugin()

from seamweave.core.pipeline.delivery import Format  # noqa: E402

SUFFIXES = {"OUTPUT": ".tif", "REGIONS": ".gpkg", "SEAMLINES": ".gpkg"}
TILES = Format.TILES
#: As in a user's QGIS, Python does not compile the plugin again at each start.
WITH_BYTECODE = {"PYTHONDONTWRITEBYTECODE": ""}


def measure(
    algorithm: str, values: dict[str, Any], outputs: list[str], runs: int = 1, **environment: str
) -> dict[str, float]:
    """`seconds` and `peak_mb` are the process's. The `run_` figures are the last call's.

    Memory and processor time include those of the further processes that a job starts.
    """
    with tempfile.TemporaryDirectory() as scratch:
        suffixes = SUFFIXES | ({"OUTPUT": ".vrt"} if values.get("FORMAT") == TILES else {})
        paths = {name: str(Path(scratch, name + suffixes[name])) for name in outputs}
        start, stolen = time.perf_counter(), _stolen_seconds()
        done = subprocess.run(
            [sys.executable, __file__],
            input=json.dumps([algorithm, values | paths, runs]),
            # A run that began on the twins would not give the figures of a warm one.
            env={"SEAMWEAVE_NUMBA": "wait"} | os.environ | WITH_BYTECODE | environment,
            stdout=subprocess.PIPE,
            text=True,
            check=True,
        )
        figures = {"seconds": round(time.perf_counter() - start, 2)}
        figures["stolen_seconds"] = round(_stolen_seconds() - stolen, 1)
        if "OUTPUT" in paths:
            size = sum(file.stat().st_size for file in Path(scratch).rglob("*.tif"))
            figures["output_mb"] = round(size / 1e6, 1)
    return figures | json.loads(done.stdout.splitlines()[-1])


def _stolen_seconds() -> float:
    """The processor time that a virtual machine's host has given to others."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def _peak_mb(process: str = "self") -> int:
    # Not ru_maxrss, which starts from the parent's peak.
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) // 1024


def _watch_children(peaks: dict[str, int]) -> None:
    while True:
        time.sleep(0.5)
        # A process may end at any moment.
        with suppress(OSError, IndexError):
            for children in Path("/proc/self/task").glob("*/children"):
                peaks.update({child: _peak_mb(child) for child in children.read_text().split()})


def _cpu_seconds() -> float:
    return sum(os.times()[:4])


def _run() -> None:
    algorithm, values, runs = json.load(sys.stdin)
    processing = start_processing()
    idle = _peak_mb()
    peaks: dict[str, int] = {}
    threading.Thread(target=_watch_children, args=(peaks,), daemon=True).start()
    for _ in range(runs):
        peaks.clear()
        start, before = time.perf_counter(), _cpu_seconds()
        processing.run(f"seamweave:{algorithm}", values)
        seconds, cpu = time.perf_counter() - start, _cpu_seconds() - before
    times = {"run_seconds": round(seconds, 2), "run_cpu": round(cpu, 2)}
    print(json.dumps({**times, "peak_mb": _peak_mb() + sum(peaks.values()), "idle_mb": idle}))


if __name__ == "__main__":
    _run()
