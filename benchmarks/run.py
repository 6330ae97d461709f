"""Run the benchmarks one after another. Nothing else should be running."""

from __future__ import annotations

import subprocess
import sys
from pathlib import Path

BENCHMARKS = (
    "quality.py",
    "tone.py",
    "clouds.py",
    "speed.py",
    "published_seams.py",
    "tie_points.py",
    "stitching.py",
    "bands.py",
)

if __name__ == "__main__":
    for name in BENCHMARKS:
        print(f"== {name}", flush=True)
        subprocess.run([sys.executable, Path(__file__).with_name(name)], check=True)
