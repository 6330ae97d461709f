"""Sentinel-2, levels 1C and 2A: its file names, bands, cloud masks, and the offset of its values.

    S2A_MSIL2A_20230612T102601_N0509_R108_T32UMU_20230612T165811.SAFE/
        MTD_MSIL2A.xml
        GRANULE/L2A_T32UMU_.../IMG_DATA/R10m/T32UMU_20230612T102601_B04_10m.jp2
        GRANULE/L2A_T32UMU_.../IMG_DATA/R20m/T32UMU_20230612T102601_SCL_20m.jp2
        GRANULE/L2A_T32UMU_.../QI_DATA/MSK_CLASSI_B00.jp2

Level 1C has its bands straight in IMG_DATA, and no SCL. N0509 is the processing baseline, 05.09.
From 04.00 on, a value is 10,000 times the reflectance plus 1000.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ...files.access.browsing import Glance, exists, sample, text_of
from ...files.input import Alias, OwnMask, Part, View
from .product import SUFFIX, Offer, Product, iso_date, plain_name, split_path

PRODUCT = r"S2[A-D]_MSIL(?:1C|2A)_(?P<time>\d{8}T\d{6})(?:_N(?P<baseline>\d{4}))?"
#: A scene's name in ESA's products, in their band files, and in the archive of COGs on AWS.
NAMES = (PRODUCT, r"T\d\d[A-Z]{3}_(?P<time>\d{8}T\d{6})", r"S2[A-D]_\d\d?[A-Z]{3}_(?P<time>\d{8})_")
#: In the order of the metadata's band_id.
SPECTRAL = ("b1", "b2", "b3", "b4", "b5", "b6", "b7", "b8", "b8a", "b9", "b10", "b11", "b12")
ROLES = {"b1": "coastal", "b2": "blue", "b3": "green", "b4": "red", "b5": "rededge", "b8": "nir"}
ROLES |= {"b11": "swir16", "b12": "swir22"}
BAND = r"B0?[1-9]|B1[0-2]|B8A|SCL|TCI|AOT|WVP|PVI"
#: No data, defective, cloud shadow, and cloud of medium and high probability and cirrus.
BAD_CLASSES = ((0, 1), (3, 3), (8, 10))
QUANTIFICATION, ADDED = 10_000.0, 1000.0
FIRST_BASELINE, FIRST_DAY = "0400", "2022-01-25"
#: A value, and the share of values below it, that shows that nothing is added. Plants and water are
#: this dark. Overruling a scene's name or date takes stronger evidence.
DARK, VERY_DARK = (900, 0.005), (750, 0.02)


def has_own_name(path: str) -> bool:
    """Whether a file that is not a band file is named as a scene, or is a sublayer of a product."""
    return bool(_safe_of(path)) or any(re.search(name, split_path(path)[1]) for name in NAMES)


def is_derived(path: str, header: Glance) -> bool:
    """One band with more to its name than the product's is taken to be an index, such as NDVI."""
    plain = re.search(rf"{PRODUCT}(_R\d+|_T\w{{5}}|_\d{{8}}T\d{{6}})*$", split_path(path)[1])
    return len(header.data_bands) < 2 and not plain


def source_of(path: str) -> tuple[str, str] | None:
    """For a band file: the path that stands for its scene, and the band."""
    folder, stem, _ = split_path(path)
    found = re.fullmatch(rf"(?:(.*?)[_.-])?({BAND})(?:[_-]\d\dm)?", stem, re.I)
    if not found or not _name_in(path):
        return None
    start, label = found[1] or "", found[2].upper()
    # A band may follow the name of the folder, but not any other name inside it.
    if start and not has_own_name(f"{start}_{SUFFIX}"):
        return None
    if safe := _safe_of(path):
        return safe, label
    folder = re.sub(r"R\d\dm[/\\]$", "", folder)
    return (folder + start if start else folder[:-1]) + SUFFIX, label


def roles(labels: Sequence[str]) -> list[str]:
    return [ROLES.get(plain_name(label), "") for label in labels]


def described(product: Product, headers: dict[str, Glance]) -> Product:
    """Add the date, the cloud mask, and each band's role, scale, offset and no-data value."""
    first = product.offers[0].parts[0].path
    name = _name_in(first)
    if name is None:
        return product
    offers = [
        offer._replace(role=offer.role or role, extra=not _is_spectral(offer, product.stacked))
        for offer, role in zip(product.offers, roles([offer.label for offer in product.offers]))
    ]
    product = replace(product, date=iso_date(name["time"]), mask=_mask(offers))
    # Pictures of bytes, floats, and files with a scale of their own have been converted already.
    counts = [
        offer
        for offer in offers
        for band in [headers[offer.parts[0].path].bands[offer.parts[0].number - 1]]
        if not (offer.extra or band.scaled) and str(band.dtype) in ("uint16", "int16")
    ]
    metadata = _metadata(first, name["time"])
    listed = dict(re.findall(r'_ADD_OFFSET band_id="(\d+)"\s*>\s*(-?[\d.]+)', metadata))
    unit = re.search(r"<(?:\w*BOA_)?QUANTIFICATION_VALUE[^>]*>\s*([1-9][\d.]*)", metadata)
    added, doubt = -float(listed.get("3", 0)), ""
    if counts and not unit:
        added, doubt = _added(product, counts, name.groupdict().get("baseline"))
    scale = 1 / (float(unit[1]) if unit else QUANTIFICATION)
    by_band = {band: -float(listed.get(str(k), -added)) for k, band in enumerate(SPECTRAL)}

    def completed(offer: Offer, part: Part) -> Part:
        if offer in counts:
            offset = -by_band.get(plain_name(offer.label), added) * scale
            part = replace(part, scaling=(scale, offset + 0.0))
        untagged = headers[part.path].bands[part.number - 1].nodata is None
        return replace(part, nodata=0) if untagged and not product.stacked else part

    offers = [o._replace(parts=tuple(completed(o, part) for part in o.parts)) for o in offers]
    return replace(product, offers=tuple(offers), added=added if counts else None, doubt=doubt)


def _name_in(path: str) -> re.Match[str] | None:
    folder, stem, _ = split_path(path)
    folder = re.sub(r"R\d\dm[/\\]$", "", folder)
    near = f"{split_path(_safe_of(path) or folder[:-1] + SUFFIX)[1]}_ {stem}"
    own = next(filter(None, (re.search(pattern, stem) for pattern in NAMES)), None)
    found = next(filter(None, (re.search(pattern, near) for pattern in NAMES)), None)
    # The folder may be another scene's.
    return own if own and found and own["time"][:8] != found["time"][:8] else found


def _safe_of(path: str) -> str:
    found = re.match(r"(.*\.SAFE)[/\\](GRANULE[/\\]|MTD_MSIL)", path, re.I)
    # Until December 2016, one product held many tiles.
    return found[1] if found and re.search(PRODUCT, split_path(found[1])[1]) else ""


def _is_spectral(offer: Offer, stacked: bool) -> bool:
    name = plain_name(offer.label)
    if not stacked:
        return name in SPECTRAL
    return offer.parts[0].colour != "alpha" and not re.match(
        r"scl|aot|wvp|tci|qa|msk|cld|snw", name
    )


def _metadata(path: str, time: str) -> str:
    """The text of the product's MTD_MSIL2A.xml, from the SAFE folder or from beside the file."""
    folder = f"{safe}/" if (safe := _safe_of(path)) else split_path(path)[0]
    texts = (text_of(f"{folder}MTD_MSIL{level}.xml") for level in ("2A", "1C"))
    return next((text for text in texts if safe or time in text if text), "")


def _added(product: Product, counts: Sequence[Offer], baseline: str | None) -> tuple[float, str]:
    """With no metadata, the name tells what ESA added, and the values whether it is still so."""
    if baseline and baseline < FIRST_BASELINE:
        return 0.0, ""
    expected = baseline or product.date >= FIRST_DAY
    dark, share = VERY_DARK if expected else DARK
    # Red is the darkest band over plants. Classes among unnamed bands would look dark too.
    tried = [offer for offer in counts if offer.role == "red"] or counts[:3]
    for part in (offer.parts[0] for offer in tried):
        values = sample(part.path, part.number)
        values = values[values > 0]
        if values.max(initial=0) > 255 and (values < dark).mean() > share:
            return 0.0, ""
    if expected:
        return ADDED, ""
    return ADDED, (
        f"{product.given.path} has no dark values, so it is taken to be reprocessed, with 1000 "
        "added to each value. To be sure, give its whole SAFE folder, or put its MTD_MSIL file "
        "beside the bands."
    )


def _mask(offers: Sequence[Offer]) -> OwnMask | None:
    """The scene classification, even if it was not chosen, or else level 1C's cloud mask."""
    for offer in offers:
        if plain_name(offer.label) == "scl":
            part = offer.parts[0]
            return OwnMask(Alias(part.path, View((part,))), BAD_CLASSES)
    folder, stem, suffix = split_path(offers[0].parts[0].path)
    start = re.sub(rf"({BAND})([_-]\d\dm)?$", "", stem, flags=re.I)
    folders = dict.fromkeys([re.sub(r"R\d\dm(?=[/\\]$)", "R20m", folder), folder])
    for path in (f"{f}{start}SCL{size}{suffix}" for f in folders for size in ("_20m", "", "_60m")):
        if exists(path):
            return OwnMask(path, BAD_CLASSES)
    path = re.sub(r"IMG_DATA[/\\].*", "QI_DATA/MSK_CLASSI_B00.jp2", folder)
    if path != folder and exists(path):
        # Its bands are opaque cloud, cirrus and snow.
        return OwnMask(Alias(path, View((Part(path, 1), Part(path, 2)))))
    return None
