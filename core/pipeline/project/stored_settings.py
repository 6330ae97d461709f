"""A mosaic's settings by their public keywords, which keep their meaning in every release."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

from ...options import Kind, Option, chosen, listed
from ..settings import Settings

Group = TypeVar("Group")

#: What these gave is in the project's partition and its edits.
APPLIED = ("along", "force", "avoid")


def stored(settings: Settings) -> dict[str, Any]:
    """The options that were changed, and the blend, whose default a release might change."""
    options = {option.keyword: option for option in listed(settings, settings.seams)}
    found = {
        keyword: value
        for keyword, value in chosen(settings).items()
        if keyword not in APPLIED and getattr(options.get(keyword), "kind", "") != Kind.POINTS
    }
    # A blend may bring a seam method of its own, which has no word to be restored by.
    if found.get("seam_method") not in [choice.word for choice in options["seam_method"].choices]:
        found.pop("seam_method", None)
    blend = options["blend"].choice_of(settings.blend).word
    return found | {"blend": blend, "blend_width": settings.blend.width}


def restored(defaults: Group, values: Mapping[str, Any]) -> Group:
    """Like `options.build`, for values that are already parsed, and choices by their word."""
    changes = {}
    for name in (field.name for field in fields(defaults)):  # type: ignore[arg-type]
        option, value = vars(type(defaults)).get(name), getattr(defaults, name)
        option = option if isinstance(option, Option) else None
        if option and option.keyword in values:
            value = values[option.keyword]
            value = {c.word: c.value for c in option.choices}[value] if option.choices else value
        is_group = is_dataclass(value) and (not option or option.kind is Kind.CHOICE)
        changes[name] = restored(value, values) if is_group else value
    return replace(defaults, **changes)  # type: ignore[type-var]
