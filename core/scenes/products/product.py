"""A product: one scene as it was delivered, with all the bands that it offers."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

from ...files.input import Input, OwnMask, Part

TRUE_COLOUR = ("red", "green", "blue")
#: The parts of the spectrum, from short waves to long, by the names that STAC gives them.
ROLES = ("coastal", "blue", "green", "yellow", "red", "rededge", "nir", "swir16", "swir22", "pan")
SYNONYMS = {"swir1": "swir16", "swir2": "swir22", "nearinfrared": "nir", "panchromatic": "pan"}
SYNONYMS |= {"r": "red", "g": "green", "b": "blue", "gre": "green", "blu": "blue", "reg": "rededge"}
#: The ending of the path that stands for several band files. No such file exists.
SUFFIX = ".bands"


class Offer(NamedTuple):
    """One band of a product. A ready-made colour picture is one offer of three parts."""

    #: As the product calls it, such as "B04".
    label: str
    parts: tuple[Part, ...]
    #: One of ROLES, or "" if it is not known.
    role: str = ""
    #: The side of a pixel.
    size: float = 1.0
    #: Such as a quality band. It is taken only on request, or if there is nothing else.
    extra: bool = False


@dataclass(frozen=True)
class Product:
    """`given.path` is the scene's name in layers and messages."""

    given: Input
    offers: tuple[Offer, ...]
    #: Whether it is one file with its bands in their own order, and not a file for each band.
    stacked: bool = False
    date: str = ""
    mask: OwnMask | None = None
    #: What Sentinel-2 has added to its values. None for other products.
    added: float | None = None
    #: What was guessed, as a warning.
    doubt: str = ""


def plain_name(name: str) -> str:
    """One spelling for all that mean one band: "b4" for B04, SR_B4, "Band 4" and "B4, 665 nm"."""
    word = re.sub(r"[\s_-]", "", name.partition(",")[0]).casefold()
    numbered = re.fullmatch(r"(?:s[rt])?b(?:and)?0*(\d+a?)", word)
    return f"b{numbered[1]}" if numbered else SYNONYMS.get(word, word)


def band_order(offer: Offer) -> tuple[float, str]:
    """By number, with B8A after B08. Bands that are named by colour start with red, green, blue."""
    name, named = plain_name(offer.label), (*TRUE_COLOUR, *ROLES)
    if numbered := re.match(r"b(\d+)", name):
        return int(numbered[1]), name
    return 1000 + (named.index(name) if name in named else len(named)), name


def split_path(path: str) -> tuple[str, str, str]:
    """The folder with its last slash, the stem and the suffix. pathlib would spoil /vsizip//."""
    folder, stem, suffix = re.findall(r"^(.*[/\\]|)(.*?)(\.[^.]*|)$", path, re.S)[0]
    return folder, stem, suffix


def iso_date(digits: str) -> str:
    """20230612 or 20230612T102601, in ISO 8601."""
    day = f"{digits[:4]}-{digits[4:6]}-{digits[6:8]}"
    return f"{day}T{digits[9:11]}:{digits[11:13]}:{digits[13:15]}Z" if digits[8:] else day
