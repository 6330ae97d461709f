"""All of Seamweave's image processing. Nothing here imports QGIS or Qt.

The names in `__all__` are the public API, described in docs/scripting.md.
"""

import importlib
from typing import Any

from .errors import Cancelled, SeamweaveError

_FUNCTIONS = (
    "mosaic",
    "stitch",
    "register_scenes",
    "align_bands",
    "balance_scenes",
    "update_mosaic",
)
__all__ = ["Cancelled", "SeamweaveError", *_FUNCTIONS]


def __getattr__(name: str) -> Any:
    # On demand, so that a single module can be imported without all the rest, or without scipy.
    if name in _FUNCTIONS:
        return getattr(importlib.import_module(".api", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
