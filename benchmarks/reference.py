"""The reference imagery and scoring tools, which live outside the repository."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
SHARED = Path(os.environ.get("SEAMWEAVE_REFERENCE", ROOT.parent / "shared"))
WORK = Path(os.environ.get("SEAMWEAVE_BENCH", ROOT / "build" / "bench"))

#: How often a timed run is repeated. The quickest counts.
ROUNDS = 3

#: The arguments of town.py for each rendered block.
RENDERED = {
    "town": "",
    "town_seed3": "--seed 3",
    "town_seed4": "--seed 4",
    "town_seed5": "--seed 5",
    "big": "--rows 4 --cols 4 --size 4000 --seed 2",
    "rough": "--rough --size 1200",
    "small_100": "--rows 10 --cols 10 --size 640",
    "small_1000": "--rows 25 --cols 40 --size 640",
    "overlap_30": "--rows 10 --cols 10",
    "overlap_80": "--rows 10 --cols 10 --overlap 0.8",
}

sys.path.insert(0, str(ROOT / "scripts"))


def tool(name: str, *arguments: object) -> list[dict[str, Any]]:
    """Run one of the reference tools, and return the JSON lines that it prints."""
    script = SHARED / "tools" / name
    if not script.exists():
        sys.exit(f"{script} is missing. Set SEAMWEAVE_REFERENCE to the reference folder.")
    command = [sys.executable, str(script), *map(str, arguments)]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [json.loads(line) for line in printed.splitlines()]


def folder_of(name: str) -> Path:
    """A set of scenes. A synthetic one is rendered on first use."""
    if name not in RENDERED:
        return SHARED / "data" / name
    if not (WORK / name / "truth" / "buildings.npz").exists():
        tool("town.py", WORK / name, *RENDERED[name].split())
    return WORK / name


def scenes_of(name: str) -> list[str]:
    return sorted(map(str, folder_of(name).glob("*.tif")))
