"""Telling the user which packages are missing and how to install them. It needs none to load."""

from __future__ import annotations

import importlib
import sys
from pathlib import Path

#: The name to install, and something that only a recent enough version can import.
REQUIRED = {
    "numpy": ("numpy", "ndarray"),
    "scipy": ("scipy.ndimage", "label"),
    "shapely": ("shapely", "from_wkb"),
    "gdal": ("osgeo.gdal", "Open"),
}
# QGIS's own GEOS takes the place of the wheel's, and a later wheel calls what an old GEOS lacks.
OLD_SHAPELY = "shapely>=2.0,<2.1"


def what_is_missing(qgis_folder: str = "") -> str:
    """A message that names the missing packages and how to install them, or "" if none is."""
    missing = [package for package, probe in REQUIRED.items() if not _imports(*probe)]
    if not missing:
        return ""
    names = " and ".join("shapely 2" if name == "shapely" else name for name in missing)
    steps = "\n".join(install_step(package, qgis_folder) for package in missing)
    return f"Seamweave needs {names}, which this Python cannot import.\n{steps}"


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
    step = f"Install your system's package: on Debian or Ubuntu, sudo apt install python3-{package}"
    if package == "shapely":
        step += (
            "\nWhere that is version 1, as on Debian 12, run: /usr/bin/python3 -m pip install "
            f'--no-deps --target "{qgis_folder}" "{OLD_SHAPELY}"'
        )
    return step


def _beside_numpy(package: str) -> str:
    """pip's arguments, with numpy held at its version: GDAL and QGIS were built against it."""
    numpy = sys.modules.get("numpy")
    return f"{package} numpy=={numpy.__version__}" if numpy and package != "numpy" else package


def _imports(module: str, name: str) -> bool:
    try:
        return hasattr(importlib.import_module(module), name)
    # A package that was built for another numpy raises all sorts.
    except Exception:
        return False
