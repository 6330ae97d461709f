"""A call's settings in words, for the report."""

from __future__ import annotations

from pathlib import PurePath
from typing import Any

from .call import Call


def described_settings(call: Call) -> list[tuple[str, str]]:
    inputs = (d for d in call.algorithm.parameterDefinitions() if not d.isDestination())
    rows = [(definition.description(), _value(call, definition)) for definition in inputs]
    return [("Algorithm", call.algorithm.id()), *(row for row in rows if row[1])]


def _value(call: Call, definition: Any) -> str:
    name, kind = definition.name(), definition.type()
    # Names only: a report gets passed on, and a full source may hold a password.
    if kind in ("multilayer", "raster"):
        return ", ".join(sorted(PurePath(given.path).name for given in call.rasters(name)))
    if kind == "source":
        source = call.features(name)
        return source.sourceName() if source is not None else ""
    if kind == "enum":
        return definition.options()[call.choice(name)]
    if kind == "boolean":
        return "yes" if call.flag(name) else "no"
    return call.text(name)
