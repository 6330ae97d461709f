"""Follow the walk-through in the real QGIS desktop, and save its pictures.

    screenshots.py [FOLDER]

It installs the ZIP in a new profile, and fails if a step does, or takes too many clicks. The steps
are in `walkthrough.py`. QGIS runs on a virtual display. Without a folder, no pictures are saved.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from headless import ROOT
from package import write_zip
from sample_block import write_block

START = "import sys; sys.path.insert(0, {scripts!r}); import walkthrough; walkthrough.begin{args!r}"
PATIENCE_SECONDS = 900


def main(pictures: str = "") -> int:
    if pictures:
        os.makedirs(pictures := os.path.abspath(pictures), exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="village-") as name:
        folder = Path(name)
        args = str(write_zip(folder)), write_block(folder / "scenes"), pictures
        start = folder / "start.py"
        start.write_text(START.format(scripts=str(ROOT / "scripts"), args=args))
        display = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1366x768x24 -dpi 96"]
        qgis = ["qgis", "--nologo", "--noversioncheck", "--lang", "en", "--profiles-path", name]
        # QGIS marks a layer in the temporary folder as one that will be lost.
        (temporary := folder / "temporary").mkdir()
        return subprocess.run(
            [*display, *qgis, "--code", str(start)],
            env={**os.environ, "QT_QPA_PLATFORM": "xcb", "TMPDIR": str(temporary)},
            timeout=PATIENCE_SECONDS,
        ).returncode


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:2]))
