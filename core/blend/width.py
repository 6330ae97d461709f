"""The option that all blends share. Each has its own default."""

from __future__ import annotations

from typing import Any

from .. import options

MAX_BLEND_WIDTH = 1024


def blend_width(default: int | None) -> Any:
    help = "The pixels on each side of a seam that are blended; 0 is a hard cut."
    help += " If not set, the blend's own default is used." * (default is None)
    label = "Blend width (pixels)"
    return options.number(label, help, default, (0, MAX_BLEND_WIDTH), keyword="blend_width")
