"""Putting measurements that come in different units, such as feet and metres, into one."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ...errors import SeamweaveError
from ...files.bands import Bands, Meaning
from ...files.source import Source
from ...runtime.job import Job
from ...runtime.text import listed
from ..common_grid import choose_grid

LENGTH, FOOT = "length", 0.3048


class Unit(NamedTuple):
    """value * scale + offset is in the base unit of this kind."""

    kind: str
    scale: float = 1.0
    offset: float = 0.0


_SPELLINGS = {
    Unit(LENGTH): "m metre metres meter meters",
    Unit(LENGTH, 0.1): "dm decimetre decimetres decimeter decimeters",
    Unit(LENGTH, 0.01): "cm centimetre centimetres centimeter centimeters",
    Unit(LENGTH, 0.001): "mm millimetre millimetres millimeter millimeters",
    Unit(LENGTH, 1000): "km kilometre kilometres kilometer kilometers",
    Unit(LENGTH, FOOT): "ft foot feet internationalfoot internationalfeet footinternational",
    Unit(LENGTH, 1200 / 3937): "ussurveyfoot ussurveyfeet usft ftus footus usfoot usfeet",
    Unit(LENGTH, FOOT / 12): "in inch inches",
    Unit(LENGTH, FOOT * 6): "fathom fathoms",
    Unit("speed"): "m/s ms-1 mps",
    Unit("speed", 1 / 3.6): "km/h kmh-1 kph",
    Unit("speed", 1852 / 3600): "kt kn knot knots",
    Unit("speed", 0.44704): "mph",
    Unit("temperature"): "k kelvin",
    Unit("temperature", 1, 273.15): "c degc degreec degreesc celsius degreecelsius degreescelsius",
    Unit("temperature", 5 / 9, 459.67 * 5 / 9): "f degf degreef degreesf fahrenheit",
    Unit("pressure"): "pa",
    Unit("pressure", 100): "hpa mbar",
    Unit("angle"): "deg degree degrees",
    Unit("angle", 180 / math.pi): "rad radian radians",
    Unit("decibels"): "db decibel decibels",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}


def _plain(text: str) -> str:
    plain = re.sub(r"[\s_()\[\]°^*.]", "", text.casefold())
    return "" if plain in ("unknown", "unspecified", "none", "undefined") else plain


def unit_named(text: str) -> Unit | None:
    return _UNITS.get(_plain(text))


def _unit(text: str) -> Unit:
    """A unit that is not known is a kind of its own."""
    return unit_named(text) or Unit(_plain(text))


def with_one_unit(sources: Sequence[Source], bands: Bands, job: Job) -> Bands:
    """Choose the unit of each band of measurements, and refuse units that cannot be converted."""
    each, warnings = list(bands.each), []
    for k, band in enumerate(each):
        named = [s for s in sources if _plain(s.bands.each[k].unit)]
        groups: dict[Unit, list[Source]] = {}
        for source in named:
            groups.setdefault(_unit(source.bands.each[k].unit), []).append(source)
        if band.meaning is not Meaning.MEASUREMENTS or not groups:
            continue
        names = {unit: group[0].bands.each[k].unit for unit, group in groups.items()}
        where = "; ".join(
            f'"{names[unit]}" in {listed([source.origin for source in group])}'
            for unit, group in groups.items()
        )
        if len({unit.kind for unit in groups}) > 1:
            raise SeamweaveError(
                f"The scenes' units cannot be converted into each other: {where}. Convert the "
                "values to one unit with the Raster Calculator, or correct the unit of a band."
            )
        chosen = names[_choose(groups, sources)]
        each[k] = replace(band, unit=chosen)
        if len(groups) > 1:
            warnings.append(f'The scenes differ in unit: {where}. All are converted to "{chosen}".')
            if unnamed := [s.origin for s in sources if not _plain(s.bands.each[k].unit)]:
                warnings.append(f'{listed(unnamed)}: no unit is given, so "{chosen}" is assumed.')
    for warning in dict.fromkeys(warnings):
        job.warn(warning)
    return replace(bands, each=tuple(each))


def _choose(groups: dict[Unit, list[Source]], sources: Sequence[Source]) -> Unit:
    """The unit of the mosaic's vertical CRS if it has one, else the commonest, else the base."""
    crs = choose_grid(sources).crs if len(groups) > 1 else ""
    vertical = Counter(
        unit for unit, group in groups.items() for s in group if s.grid.crs == crs and "VERT" in crs
    )
    return min(groups, key=lambda u: (-vertical[u], -len(groups[u]), u[1:] != (1, 0), u))


def in_units_of(own: Bands, common: Bands) -> Bands:
    """A scene's bands, with the change to the common units folded into their scale and offset."""
    each = list(own.each)
    for k, (band, wanted) in enumerate(zip(own.each, common.each)):
        old, new = _unit(band.unit), _unit(wanted.unit)
        if wanted.meaning is Meaning.MEASUREMENTS and old.kind == new.kind and old != new:
            offset = (band.offset * old.scale + old.offset - new.offset) / new.scale
            scale = band.scale * old.scale / new.scale
            each[k] = replace(band, scale=scale, offset=offset, unit=wanted.unit)
    return replace(own, each=tuple(each))
