"""Telling the user which packages are missing or too old, and how to install them.

This needs no package to load, and like all that the provider imports, it runs on Python 3.8.
"""

from __future__ import annotations

import importlib
import re
import sys
from pathlib import Path

OLDEST_PYTHON = "3.9"
#: The name to install, a module that loads its compiled code, and the oldest version that works.
REQUIRED = {
    "numpy": ("numpy", "1.20"),
    "scipy": ("scipy.ndimage", "1.5"),
    "shapely": ("shapely.geometry", "1.7"),
    "gdal": ("osgeo.gdal", "3.2"),
}


def numbers_in(version: str) -> tuple[int, ...]:
    """The major and minor numbers of a version such as "1.8.5.post1", to compare."""
    return tuple(map(int, re.findall(r"\d+", version)[:2]))


def what_is_missing(qgis_folder: str = "") -> str:
    """A message that names what is missing or too old and how to get it, or "" if nothing is."""
    newer = "Install a newer QGIS." if qgis_folder else ""
    if sys.version_info < numbers_in(OLDEST_PYTHON):
        found = ".".join(map(str, sys.version_info[:2]))
        return (
            f"Seamweave needs Python {OLDEST_PYTHON} or later, and this is {found}. {newer}".strip()
        )
    versions = {package: _version(module) for package, (module, _) in REQUIRED.items()}
    missing = [package for package, found in versions.items() if not found]
    old = [
        f"{package} {oldest} or later (this is {versions[package]})"
        for package, (_, oldest) in REQUIRED.items()
        if package not in missing and numbers_in(versions[package]) < numbers_in(oldest)
    ]
    lines = []
    if old:
        # QGIS and its packages were built for each other, so they are replaced together.
        lines += [f"Seamweave needs {' and '.join(old)}.", newer or "Install a newer version."]
    if missing:
        lines += [f"Seamweave needs {' and '.join(missing)}, which this Python cannot import."]
        lines += [install_step(package, qgis_folder) for package in missing]
    return "\n".join(lines)


def install_step(package: str, qgis_folder: str = "", platform: str = sys.platform) -> str:
    """`qgis_folder` is the profile's Python folder, if this is in QGIS."""
    if Path(sys.prefix, "conda-meta").is_dir():
        return f"Run: conda install -c conda-forge {package}"
    if not qgis_folder:
        if package == "gdal":
            return (
                "Install GDAL's Python bindings (on Debian, python3-gdal), and make any virtual "
                "environment with --system-site-packages."
            )
        return f"Run: {sys.executable} -m pip install --upgrade {_beside_numpy(package)}"
    if platform == "win32":
        return (
            f"Run OSGeo4W Setup from QGIS's Start menu folder, choose Advanced Install, and select "
            f"python3-{package}."
        )
    if platform == "darwin":
        return (
            "In Terminal, run the python3 that is inside the QGIS app with: "
            f"-m pip install --upgrade {_beside_numpy(package)}"
        )
    return f"Install your system's package: on Debian or Ubuntu, sudo apt install python3-{package}"


def _beside_numpy(package: str) -> str:
    """pip's arguments, with numpy held at its version: GDAL and QGIS were built against it."""
    numpy = sys.modules.get("numpy")
    return f"{package} numpy=={numpy.__version__}" if numpy and package != "numpy" else package


def _version(module: str) -> str:
    """The version of the package that a module is in, or "" if it cannot be imported."""
    try:
        importlib.import_module(module)
        return importlib.import_module(module.partition(".")[0]).__version__
    # A package that was built for another numpy raises all sorts.
    except Exception:
        return ""
