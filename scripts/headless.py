"""Start QGIS with no window, and load the plugin from this checkout."""

from __future__ import annotations

import importlib.util
import os
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
_kept_alive: list[Any] = []


def import_plugin() -> ModuleType:
    """Import the checkout as `seamweave`, whatever its folder is called."""
    if "seamweave" not in sys.modules:
        spec = importlib.util.spec_from_file_location("seamweave", ROOT / "__init__.py")
        if spec is None or spec.loader is None:
            raise ImportError(f"{ROOT} is not the plugin's folder")
        sys.modules["seamweave"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["seamweave"])
    return sys.modules["seamweave"]


def start_processing() -> ModuleType:
    """Return QGIS's `processing` module, with Seamweave's provider registered."""
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    from qgis.core import QgsApplication

    if QgsApplication.instance() is None:
        _kept_alive.append(QgsApplication([], False))
        QgsApplication.initQgis()
    sys.path.append(str(Path(QgsApplication.pkgDataPath(), "python", "plugins")))
    import processing

    if QgsApplication.processingRegistry().providerById("seamweave") is None:
        _kept_alive.append(import_plugin().classFactory(None))
        _kept_alive[-1].initProcessing()
    return processing
