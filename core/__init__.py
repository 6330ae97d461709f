"""All of Seamweave's image processing. Nothing here imports QGIS or Qt.

The names in `__all__` are the public API, described in docs/scripting.md.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .errors import Cancelled, SeamweaveError

if TYPE_CHECKING:
    from .api import mosaic

__all__ = ["Cancelled", "SeamweaveError", "mosaic"]


def __getattr__(name: str) -> Any:
    # On demand, so that a single module can be imported without all the rest, or without scipy.
    if name == "mosaic":
        from .api import mosaic

        return mosaic
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
