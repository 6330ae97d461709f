"""An input as JSON's types and back, for keeping it in a file. A token is never kept."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from ..input import Alias, Input, OwnMask, Part, View
from .remote import linked

KINDS: dict[str, Any] = {kind.__name__.lower(): kind for kind in (Input, OwnMask, Part, View)}


def to_json(value: Any) -> Any:
    """Takes what the user chose, and not a temporary copy. Fields at their default are left out."""
    if isinstance(value, Alias) and isinstance(value.target, View):
        return {"kind": "alias", "path": str(value), "view": to_json(value.target)}
    if type(value) in KINDS.values():
        changed = (f.name for f in fields(value) if getattr(value, f.name) != f.default)
        kind = type(value).__name__.lower()
        return {"kind": kind, **{name: to_json(getattr(value, name)) for name in changed}}
    if isinstance(value, tuple):
        return list(map(to_json, value))
    return str(value) if isinstance(value, str) else value


def from_json(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(from_json, value))
    if not isinstance(value, dict):
        return value
    given = {name: from_json(item) for name, item in value.items() if name != "kind"}
    if value["kind"] == "alias":
        return Alias(given["path"], given["view"])
    if "path" in given:
        given["path"] = linked(given["path"])
    return KINDS[value["kind"]](**given)
