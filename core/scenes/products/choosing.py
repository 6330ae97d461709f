"""Choosing the bands of each product, and turning it into an input that has just those."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ...errors import SeamweaveError
from ...files.input import Alias, Input, Part, View
from ...runtime.job import Job
from ...runtime.text import listed
from .grouping import Headers
from .product import TRUE_COLOUR, Offer, Product, plain_name

MOST_IN_A_RANGE = 1_000


def parse_bands(text: str) -> tuple[str, ...]:
    """Read a list such as "B04, B03, B02", "4 3 2" or "1-3, Red edge"."""
    text = re.sub(r"(?<=\d)\s*[-\u2013]\s*(?=\d)", "-", text.strip().strip("[]"))
    words: list[str] = []
    for word in (piece.strip("\"' \t\r") for piece in re.split(r"[,;\n]", text)):
        spaced = re.fullmatch(r"((\w*\d[\w-]*|red|green|blue|nir|scl)(\s+|$))+", word, re.I)
        for one in word.split() if spaced else filter(None, [word]):
            span = re.fullmatch(r"(\d+)-(\d+)", one)
            if span and 0 <= int(span[2]) - int(span[1]) < MOST_IN_A_RANGE:
                words += map(str, range(int(span[1]), int(span[2]) + 1))
            else:
                words.append(one)
    return tuple(words)


def by_request(product: Product, words: Sequence[str]) -> list[Offer]:
    """A number is a band's place in a file, or the number in the name of a band file."""
    offers, chosen = product.offers, []
    numbered = not product.stacked and any(re.match(r"b\d", plain_name(o.label)) for o in offers)
    for word in words:
        name = plain_name(f"b{word}" if numbered and word.isdecimal() else word)
        found = [o for o in offers if plain_name(o.label) == name]
        found = found or [o for o in offers if o.role == name]
        place = re.fullmatch(r"(?:band ?)?(\d+)", word, re.I)
        if place and not numbered and 1 <= int(place[1]) <= len(offers):
            found = [offers[int(place[1]) - 1]] if word.isdecimal() or not found else found
        if not found:
            names = [offer.label or offer.role for offer in offers]
            has = f"the bands {listed(names, 20)}" if all(names) else f"bands 1 to {len(names)}"
            raise SeamweaveError(
                f'{product.given.path} has no band "{word}". It has {has}. Change "Bands", or '
                "add the file that is missing."
            )
        chosen.append(found[0])
    return chosen


def by_default(products: Sequence[Product], job: Job) -> list[list[Offer]]:
    """For scenes of band files: the bands that all have, at the finest pixel size among those."""
    by_role = numbers_clash(products)
    keyed = [
        {key: o for o in _usual(p) if (key := o.role if by_role else plain_name(o.label))}
        for p in products
    ]
    first = min(zip(products, keyed), key=lambda pair: pair[0].given.path)[1]
    shared = [key for key in first if all(key in offers for offers in keyed)]
    if not shared:
        kinds = {", ".join(o.label for o in p.offers): p.given.path for p in products}
        has = [f"{path} has {labels}" for labels, path in sorted(kinds.items())]
        raise SeamweaveError(
            f"The scenes have no band in common: {'; '.join(has[:5])}. Add the files that are "
            'missing. If these files are not bands, untick "Recognise products".'
        )
    # Landsat's panchromatic band is the finest, but has no colour.
    shared = [key for key in shared if first[key].role != "pan"] or shared
    sizes = {key: max(offers[key].size for offers in keyed) for key in shared}
    finest = [key for key in shared if sizes[key] < 1.01 * min(sizes.values())]
    fine = {
        key: offer
        for offers in keyed
        for key, offer in offers.items()
        if offer.size < 1.01 * offers[finest[0]].size and offer.role != "pan"
    }
    for key in sorted(fine.keys() - set(shared)):
        lacking = sorted(p.given.path for p, offers in zip(products, keyed) if key not in offers)
        band = key if by_role else fine[key].label
        job.warn(f"The band {band} is left out, as {listed(lacking)} came without it.")
    return [[offers[key] for key in finest] for offers in keyed]


def _usual(product: Product) -> list[Offer]:
    offers = product.offers
    pictures = [offer for offer in offers if len(offer.parts) > 1]
    return [offer for offer in offers if not offer.extra] or pictures or list(offers)


def numbers_clash(products: Sequence[Product]) -> bool:
    """Whether a band's number means different things, as between Landsat 7 and 8."""
    pairs = {(plain_name(o.label), o.role) for p in products for o in p.offers if o.role}
    return not len(pairs) == len(dict(pairs)) == len({role for _, role in pairs})


def check_same_meaning(words: Sequence[str], chosen: Sequence[Sequence[Offer]]) -> None:
    for word, offers in zip(words, zip(*chosen)):
        if len(roles := sorted({offer.role for offer in offers} - {""})) > 1:
            raise SeamweaveError(
                f'The band "{word}" is {" in some scenes and ".join(roles)} in others. Choose the '
                'bands by what they show, such as "red, green, blue, nir".'
            )


def under_one_name(offers: Sequence[Offer]) -> list[Offer]:
    """Label what each scene gives for one band alike, since later steps match bands by name."""
    labels, roles = ({getattr(o, key) for o in offers} - {""} for key in ("label", "role"))
    if len(set(map(plain_name, labels))) == 1:
        return [offer._replace(label=min(labels)) for offer in offers]
    if len(roles) == 1:
        return [offer._replace(label=min(roles)) for offer in offers]
    spare = min(labels, default=f"Band {offers[0].parts[0].number}")
    return [offer._replace(label=offer.label or offer.role or spare) for offer in offers]


def as_input(
    product: Product, chosen: Sequence[Offer] | None, alpha_is_data: bool, headers: Headers
) -> Input:
    """The scene with the chosen bands under their labels, or with all that its file has."""
    in_colour = set(TRUE_COLOUR) <= {offer.role for offer in chosen or product.offers}
    parts: list[Part] = []
    for offer in chosen or product.offers:
        for part in offer.parts:
            if len(offer.parts) == 1 and (offer.label or chosen):
                part = replace(part, name=offer.label)
            if in_colour and part.colour != "alpha":
                part = replace(part, colour=offer.role * (offer.role in TRUE_COLOUR))
            # An alpha band that is asked for is data.
            parts.append(replace(part, colour="") if chosen and part.colour == "alpha" else part)
    # Any other alpha band stays transparency. A view of several files turns it into a mask.
    if chosen and not alpha_is_data and len({part.path for part in parts}) == 1:
        path, taken = parts[0].path, {part.number for part in parts}
        alphas = (n for n, band in enumerate(headers[path].bands, 1) if band.colour == "alpha")
        parts += [Part(path, number, colour="alpha") for number in alphas if number not in taken]
    given, parts = _with_layer_nodata(product.given, parts, headers)
    return replace(
        given, path=Alias(given.path, View(tuple(parts), product.date)), mask=product.mask
    )


def _with_layer_nodata(
    given: Input, parts: list[Part], headers: Headers
) -> tuple[Input, list[Part]]:
    """A layer's no-data value becomes the bands' own, if it is their only one.

    A band has room for just one. More stay in `Input.empty`, and cost a pass over the scene.
    """
    if given.untagged:
        parts = [replace(part, nodata=None, untagged=True) for part in parts]
    data = [part for part in parts if part.colour != "alpha"]
    own = {
        headers[p.path].bands[p.number - 1].nodata if p.nodata is None else p.nodata
        for p in data
        if not p.untagged
    }
    if (
        len(values := {value for ends in given.empty for value in ends}) != 1
        or own - {None} - values
    ):
        return given, parts
    tagged = [replace(part, nodata=min(values)) if part in data else part for part in parts]
    return replace(given, empty=()), tagged
