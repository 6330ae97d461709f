"""Seamweave: seamless mosaics for QGIS. Free software under the GPL, version 2 or later."""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    """QGIS's entry point. The import is here so that `core` can be used without QGIS."""
    from .plugin import SeamweavePlugin

    return SeamweavePlugin(iface)
