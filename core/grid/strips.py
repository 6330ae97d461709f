"""Cutting a window into strips of whole rows, so that a large image need not be held at once."""

from __future__ import annotations

from collections.abc import Iterator

from .window import Window


def strips(window: Window, pixels: int) -> Iterator[Window]:
    """Whole rows of a window, about this many pixels at a time."""
    rows = max(pixels // window.width, 1)
    for top in range(window.top, window.bottom, rows):
        yield Window(top, window.left, top + rows, window.right) & window
