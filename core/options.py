"""Defining an option once, for QGIS, the Python API, the command and the manual.

An option is a field of a frozen settings class, and stands beside the code that uses it:

    @dataclass(frozen=True)
    class Morphological:
        radius: int = options.number("Radius (pixels)", "What it is for.", 1, (1, 16))

That gives the parameter RADIUS, the keyword `radius` and the flag --radius. `listed` finds the
options of a settings object, and `build` fills one from what the user gave.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from enum import Enum
from typing import Any, NamedTuple, TypeVar

Settings = TypeVar("Settings")
#: What the user gave, by keyword. An option that is absent or None keeps its default.
Values = Mapping[str, Any]

Kind = Enum(
    "Kind",
    "NUMBER FLAG CHOICE TEXT COLOUR CRS EXTENT FOLDER RASTER RASTERS POLYGONS POINTS "
    "RASTER_OUTPUT FILE_OUTPUT FOLDER_OUTPUT LAYER_OUTPUT",
)


class Choice(NamedTuple):
    """One answer: its word in the API and the command, its title in QGIS, and what it gives."""

    word: str
    title: str
    value: Any


@dataclass
class Option:
    kind: Kind
    label: str
    help: str
    default: Any = None
    #: The name in the API, if it is not the field's, and in QGIS, if it is not that in capitals.
    keyword: str = ""
    parameter: str = ""
    #: Dialogs show it under Advanced.
    advanced: bool = False
    required: bool = False
    #: The keyword of an option that may be given instead of this required one.
    instead: str = ""
    #: Turns what the user gave, such as a text or a `Layer`, into the field's value.
    parse: Callable[[Any], Any] | None = None
    #: A number's least and greatest value. It is a whole number if the least is an int.
    limits: tuple[float, float] = (0, 0)
    #: Dialogs leave this number empty, as its default only means "work it out".
    blank: bool = False
    #: Whether NaN is a value of this number too.
    takes_nan: bool = False
    #: QGIS stores a choice by its position, so only ever append.
    choices: Sequence[Choice] = ()
    #: For outputs: whether dialogs ask for it unless told not to, a file's types as a Qt filter,
    #: and the named tuple that gives a layer its fields.
    created: bool = False
    pattern: str = ""
    record: type = tuple
    #: The settings field. A layer output's records are the result's attribute of this name.
    field: str = ""

    def __set_name__(self, owner: type, name: str) -> None:
        self.field, self.keyword = name, self.keyword or name

    def __get__(self, instance: object, owner: type) -> Any:
        """This is how a dataclass finds the field's default."""
        return self.default

    @property
    def name(self) -> str:
        return self.parameter or self.keyword.upper()

    @property
    def is_output(self) -> bool:
        return self.kind.name.endswith("OUTPUT")

    def choice_of(self, value: Any) -> Choice:
        """The choice that gives this value. A method is known by its class, not its settings."""
        for one in self.choices:
            if one.value == value or (is_dataclass(value) and type(one.value) is type(value)):
                return one
        return Choice(type(value).__name__.lower(), type(value).__name__, value)


def number(
    label: str, help: str, default: float | None, limits: tuple[float, float], **more: Any
) -> Any:
    more.setdefault("blank", default is None)
    return Option(Kind.NUMBER, label, help, default, limits=limits, **more)


def choice(label: str, help: str, choices: Sequence[Choice], default: int = 0, **more: Any) -> Any:
    return Option(Kind.CHOICE, label, help, choices[default].value, choices=choices, **more)


def members(kind: type[Enum], *titles: str) -> list[Choice]:
    """An enum's members as choices. The word for GAIN_OFFSET is "gain-offset"."""
    return [Choice(m.name.lower().replace("_", "-"), title, m) for m, title in zip(kind, titles)]


def layer_output(record: type, label: str, help: str, created: bool = True, **more: Any) -> Any:
    """The field is true if the user wants this layer."""
    return Option(Kind.LAYER_OUTPUT, label, help, False, record=record, created=created, **more)


def _maker(kind: Kind, empty: Any) -> Callable[..., Any]:
    return lambda label, help, default=empty, **more: Option(kind, label, help, default, **more)


# Each takes a label, the help, and any other field of `Option`. Here is its value when not set.
flag = _maker(Kind.FLAG, False)
text = _maker(Kind.TEXT, "")
colour = _maker(Kind.COLOUR, ())
crs = _maker(Kind.CRS, "")
extent = _maker(Kind.EXTENT, None)
folder = _maker(Kind.FOLDER, "")
raster = _maker(Kind.RASTER, None)
rasters = _maker(Kind.RASTERS, ())
polygons = _maker(Kind.POLYGONS, None)
points = _maker(Kind.POINTS, None)
raster_output = _maker(Kind.RASTER_OUTPUT, "")
file_output = _maker(Kind.FILE_OUTPUT, "")
folder_output = _maker(Kind.FOLDER_OUTPUT, "")


def listed(*groups: Any) -> list[Option]:
    """The options of settings objects and of those inside them, with their values as defaults."""
    found = []
    for settings in groups:
        for _, option, value in _fields(settings):
            found += [replace(option, default=value)] if option else listed(value)
    return found


def without(options: Iterable[Option], *unwanted: Any) -> list[Option]:
    """Leave out options by their keyword, or all those of a settings object."""
    gone = {word for word in unwanted if isinstance(word, str)}
    gone |= {option.keyword for option in listed(*filter(is_dataclass, unwanted))}
    return [option for option in options if option.keyword not in gone]


def build(settings: Settings, values: Values) -> Settings:
    """These settings with the user's values. A method that is chosen takes its own options too."""
    changes = {}
    for name, option, value in _fields(settings):
        if option and (given := values.get(option.keyword)) is not None:
            value = option.parse(given) if option.parse else given
        is_group = is_dataclass(value) and (not option or option.kind is Kind.CHOICE)
        changes[name] = build(value, values) if is_group else value
    return replace(settings, **changes)  # type: ignore[type-var]


def chosen(settings: Any, defaults: Any = None) -> dict[str, Any]:
    """The options that are not at their default, by keyword. A choice is given by its word."""
    found: dict[str, Any] = {}
    for name, option, value in _fields(settings):
        usual = getattr(defaults or type(settings)(), name)
        if not option:
            found |= chosen(value, usual)
        elif option.kind is Kind.CHOICE:
            if (word := option.choice_of(value).word) != option.choice_of(usual).word:
                found[option.keyword] = word
            found |= chosen(value) if is_dataclass(value) else {}
        elif value != usual:
            found[option.keyword] = value
    return found


def _fields(settings: Any) -> Iterable[tuple[str, Option | None, Any]]:
    """Each field that is an option, or that holds more settings: its name, option and value."""
    for field in fields(settings):
        option, value = vars(type(settings)).get(field.name), getattr(settings, field.name)
        if isinstance(option, Option):
            yield field.name, option, value
        elif is_dataclass(value):
            yield field.name, None, value
