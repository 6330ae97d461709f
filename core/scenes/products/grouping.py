"""Telling which files are bands of one scene.

Sentinel-2 and Landsat files are known by their names. Other files are bands of one scene if their
paths differ only by the name of a band, each has one band, and all cover the same ground. That last
test keeps tiles such as tile_B1 and tile_B2 apart.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from ...errors import SeamweaveError
from ...files.access.browsing import Glance, glance
from ...files.crs import same_crs
from ...files.input import Input, OwnMask, Part
from ...grid.grid import outline
from ...runtime.job import Job
from ...runtime.text import listed
from . import landsat, sentinel2
from .product import ROLES, SUFFIX, TRUE_COLOUR, Offer, Product, band_order, plain_name, split_path

_SPECTRAL = (
    r"(?:s[rt]_)?b(?:and)?[ _-]?\d{1,3}a?|red[ _-]?edge\d?|red|green|blue|coastal|yellow|nir\d*|"
    r"swir\d*|pan|gre|reg|[rgb]|[hv][hv]"
)
_EXTRA = r"b?qa(?:_pixel)?|scl|fmask|aot|wvp"
#: A band's name as a word of a path, with the pixel size that may follow it.
_BAND = re.compile(rf"(?<![a-z0-9])({_SPECTRAL}|{_EXTRA})(?:[_-]\d+m)?(?![a-z0-9])", re.I)
#: The bad values and bits of the quality bands whose names leave no doubt of their meaning.
BAD = {"SCL": (sentinel2.BAD_CLASSES, ()), "QA_PIXEL": ((), landsat.BAD_BITS)}

#: The files of one scene, each with the name of its band.
Members = list[tuple[Input, str]]


class Headers(dict[str, Glance]):
    """Each file's header, read when it is first asked for."""

    def __missing__(self, path: str) -> Glance:
        return self.setdefault(path, glance(path))

    def read(self, paths: Iterable[str], job: Job) -> None:
        """Read many at once, which is faster."""
        wanted = [path for path in dict.fromkeys(paths) if path not in self]
        self.update(zip(wanted, list(job.map(glance, wanted))))


def grouped(inputs: Sequence[Input], headers: Headers, job: Job) -> list[Product | Input]:
    """The products among the inputs, each in the place of its first file, and all other inputs."""
    known: dict[str, Members] = {}
    for given in inputs:
        if found := sentinel2.source_of(given.path) or landsat.source_of(given.path):
            known.setdefault(found[0], []).append((given, found[1]))
    headers.read((given.path for members in known.values() for given, _ in members), job)
    products: dict[str, Product] = {}
    torn = []
    for source, members in known.items():
        if not all(_is_band(headers[given.path], label) for given, label in members):
            continue
        if _same_ground(members, headers, 2.0):
            mission = landsat if landsat.source_of(members[0][0].path) else sentinel2
            product = mission.described(_product(source, members, headers), headers)
            products |= {given.path: product for given, _ in members}
        elif len({label for _, label in members}) > 1:
            torn += [given.path for given, _ in members]
    products |= _by_pattern([g for g in inputs if g.path not in products], headers, job)
    if torn := sorted(path for path in torn if path not in products):
        raise SeamweaveError(
            f"{listed(torn)} are named as bands of one scene, but differ in extent or CRS. Clip "
            'them all alike, or untick "Recognise products" to use each as a scene.'
        )
    for given in inputs:
        named = given.path not in products and sentinel2.has_own_name(given.path)
        if (
            named
            and (header := headers[given.path]).bands
            and not sentinel2.is_derived(given.path, header)
        ):
            products[given.path] = sentinel2.described(stack(given, headers), headers)
    scenes = (products.get(given.path, given) for given in inputs)
    return list({id(scene): scene for scene in scenes}.values())


def stack(given: Input, headers: Headers) -> Product:
    """An ordinary file as a product, so that bands can be chosen from it."""
    offers = []
    for number, band in enumerate(headers[given.path].bands, 1):
        part = Part(given.path, number, colour="alpha" if band.colour == "alpha" else None)
        offers.append(Offer(band.name, (part,), band.colour * (band.colour in TRUE_COLOUR)))
    return Product(given, tuple(offers), stacked=True)


def _by_pattern(inputs: Sequence[Input], headers: Headers, job: Job) -> dict[str, Product]:
    """By file. A path may hold several words that could be a band, so each is tried, last first."""
    words = {given: _band_words(given.path) for given in inputs}
    products: dict[str, Product] = {}
    for attempt in count(1):
        groups: dict[tuple[str, str], Members] = {}
        for given, found in words.items():
            if len(found) >= attempt and given.path not in products:
                word = found[-attempt]
                around = word.string[: word.start()], word.string[word.end() :]
                groups.setdefault(around, []).append((given, word[1]))
        if not groups:
            break
        groups = {key: m for key, m in groups.items() if len({plain_name(b) for _, b in m}) > 1}
        headers.read((given.path for members in groups.values() for given, _ in members), job)
        for (before, after), members in groups.items():
            if not all(_is_band(headers[given.path], label) for given, label in members):
                continue
            if _same_ground(members, headers, 1.0):
                product = _with_roles(_product(_without_band(before, after), members, headers))
                products |= {given.path: product for given, _ in members}
            elif {plain_name(label) for _, label in members} >= set(TRUE_COLOUR):
                job.warn(
                    f"{listed(sorted(given.path for given, _ in members))} are named as bands of "
                    "one scene, but differ in extent or CRS. Each is used as a scene."
                )
    return products


def _is_band(header: Glance, label: str) -> bool:
    """Sentinel-2 also delivers two colour pictures, TCI and its preview."""
    return header.plain and len(header.data_bands) == (3 if label in ("TCI", "PVI") else 1)


def _band_words(path: str) -> list[re.Match[str]]:
    """The possible bands in a file's name, after that of its folder if that is all of it."""
    folder, stem, _ = split_path(path)
    parent = len(split_path(folder[:-1])[0])
    whole_folder = _BAND.fullmatch(folder + stem, parent, max(len(folder) - 1, 0))
    return [*filter(None, [whole_folder]), *_BAND.finditer(folder + stem, len(folder))]


def _without_band(before: str, after: str) -> str:
    if before.endswith(("/", "\\")) or not before:
        rest = after.lstrip("_-. /\\")
        return (before + rest if rest else before[:-1]) + SUFFIX
    return before.rstrip("_-. ") + after + SUFFIX


def _same_ground(members: Members, headers: Headers, slack: float) -> bool:
    """Whether the corners agree to half a pixel, or to `slack` coarse ones if the sizes differ."""
    grids = [headers[given.path].grid for given, _ in members]
    coarse = max(grids, key=lambda grid: grid.pixel_area)
    if min(grid.pixel_area for grid in grids) > 0.99 * coarse.pixel_area:
        slack = 0.5
    corners = np.array([coarse.to_pixels(grid.to_map(outline(grid.frame, 1))) for grid in grids])
    one_crs = all(same_crs(grid.crs, coarse.crs) for grid in grids if grid.crs != coarse.crs)
    return one_crs and bool(np.ptp(corners, axis=0).max() < slack)


def _product(source: str, members: Members, headers: Headers) -> Product:
    """Of a band that comes in several pixel sizes, the finest is taken."""
    offers: dict[str, Offer] = {}
    ranked = sorted(members, key=lambda m: (headers[m[0].path].grid.pixel_area, m[0].path))
    for given, label in ranked:
        header = headers[given.path]
        parts = tuple(Part(given.path, number) for number in header.data_bands)
        if label != "PVI" or len(members) == 1:
            size = header.grid.pixel_area**0.5
            offers.setdefault(plain_name(label), Offer(label, parts, size=size))
    if len(crses := {given.crs for given, _ in members} - {""}) > 1:
        raise SeamweaveError(f"The layers of {source} have different CRSs set. Give them one.")
    # A file on its own keeps its path.
    path = source if len(members) > 1 else members[0][0].path
    empty = tuple(sorted({values for given, _ in members for values in given.empty}))
    given = Input(path, min(crses, default=""), empty=empty, untagged=ranked[0][0].untagged)
    return Product(given, tuple(sorted(offers.values(), key=band_order)))


def _with_roles(product: Product) -> Product:
    """Which band is which colour, if the bands' names say so, or the scene's names its sensor."""
    name, labels = split_path(product.given.path)[1], [offer.label for offer in product.offers]
    craft = re.search(r"(?<![a-z0-9])(?:l[cet]?0?|landsat[ _-]?)([45789])(?![a-z])", name, re.I)
    numbered = [label for label in labels if re.fullmatch(r"b\d+a?", label, re.I)]
    sentinel = re.search(r"(?<![a-z0-9])(s2|sentinel|hls\.s30|t\d\d[a-z]{3})", name, re.I)
    roles = [plain_name(label) if plain_name(label) in ROLES else "" for label in labels]
    extra = _EXTRA
    if craft and numbered:
        roles = landsat.roles(labels, int(craft[1]))
        extra += "|b1[01]" if int(craft[1]) >= 8 else "|b6"
    elif "B8A" in labels or (sentinel and numbered and {len(b) for b in numbered} == {3}):
        roles = sentinel2.roles(labels)
    offers = (
        offer._replace(role=role, extra=bool(re.fullmatch(extra, offer.label, re.I)))
        for offer, role in zip(product.offers, roles)
    )
    masks = (
        OwnMask(offer.parts[0].path, *BAD[offer.label.upper()])
        for offer in product.offers
        if offer.label.upper() in BAD
    )
    return replace(product, offers=tuple(offers), mask=next(masks, None))
