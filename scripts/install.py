"""Link this checkout into a QGIS profile, with the packages from .venv that QGIS's Python lacks."""

from __future__ import annotations

import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from headless import ROOT
from qgis.core import Qgis
from qgis.PyQt.QtCore import QSettings

QGIS_PYTHON = "/usr/bin/python3"
#: What must import, and the packages that provide it.
NEEDED = {"import numba": ["numba", "llvmlite"]}


def install(profile_name: str) -> None:
    series = f"QGIS{Qgis.versionInt() // 10_000}"
    data = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share")
    profile = data / "QGIS" / series / "profiles" / profile_name
    link = profile / "python/plugins/seamweave"
    if link.is_symlink():
        link.unlink()
    elif link.exists():
        sys.exit(f"{link} holds another copy. Uninstall it in QGIS's plugin manager first.")
    link.parent.mkdir(parents=True, exist_ok=True)
    add_packages(profile / "python")
    link.symlink_to(ROOT)
    settings = QSettings(str(profile / "QGIS" / f"{series}.ini"), QSettings.Format.IniFormat)
    settings.setValue("PythonPlugins/seamweave", True)
    settings.sync()
    print(f"Linked {link} and enabled it. Start QGIS, and open Processing > Toolbox.")


def add_packages(folder: Path) -> None:
    """QGIS imports from `folder` before the system's packages, whose numpy must stay."""
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    for probe, packages in NEEDED.items():
        tried = subprocess.run([QGIS_PYTHON, "-c", probe], env=environment, capture_output=True)
        if tried.returncode:
            pinned = [f"{package}=={version(package)}" for package in packages]
            print(f"Installing {' and '.join(pinned)} in {folder}")
            pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--upgrade"]
            subprocess.run([*pip, "--target", str(folder), *pinned], check=True)


if __name__ == "__main__":
    install(sys.argv[1])
