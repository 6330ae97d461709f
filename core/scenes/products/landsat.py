"""Landsat Collection 2, levels 1 and 2: its file names, bands, cloud mask, scales and offsets.

    LC08_L2SP_195026_20230612_20230615_02_T1_SR_B4.TIF      surface reflectance
    LC08_L2SP_195026_20230612_20230615_02_T1_ST_B10.TIF     surface temperature
    LC08_L2SP_195026_20230612_20230615_02_T1_QA_PIXEL.TIF   cloud flags
    LC08_L2SP_195026_20230612_20230615_02_T1_MTL.txt        metadata

Level 1 names its bands _B4.TIF and so on, and only its metadata has their scales.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ...files.access.browsing import Glance, exists, text_of
from ...files.input import OwnMask, Part
from .product import SUFFIX, Product, iso_date, plain_name, split_path

PRODUCT = (
    r"L[COTEM]0(?P<craft>\d)_L(?P<level>[12])[A-Z]{2}_\d{6}_(?P<day>\d{8})_\d{8}_02_(T[12]|RT)"
)
BAND = r"(S[RT]_)?B\d\d?(_VCID_\d)?|QA_PIXEL|QA_RADSAT|S[RT]_[A-Z_]+|[SV][AZ]A|GM_B\w+"
#: The bands' roles by their number. Landsat 8 put a new band first, so red went from 3 to 4.
OLI = ("coastal", "blue", "green", "red", "nir", "swir16", "swir22", "pan")
TM = ("blue", "green", "red", "nir", "swir16", "", "swir22", "pan")
#: Fill, dilated cloud, cirrus, cloud and cloud shadow.
BAD_BITS = ((0, 4),)
REFLECTANCE, KELVIN = (2.75e-5, -0.2), (0.00341802, 149.0)


def source_of(path: str) -> tuple[str, str] | None:
    """For a band file: the path that stands for its scene, and the band."""
    folder, stem, _ = split_path(path)
    found = re.fullmatch(rf"(?P<start>.*{PRODUCT})_(?P<band>{BAND})", stem, re.I)
    return (folder + found["start"] + SUFFIX, found["band"].upper()) if found else None


def roles(labels: Sequence[str], craft: int) -> list[str]:
    table = {f"b{number}": role for number, role in enumerate(OLI if craft >= 8 else TM, 1)}
    return [table.get(plain_name(label), "") for label in labels]


def described(product: Product, headers: dict[str, Glance]) -> Product:
    """Add the date, the cloud mask, and each band's role, scale, offset and no-data value."""
    folder, stem, suffix = split_path(product.offers[0].parts[0].path)
    name = re.search(PRODUCT, stem, re.I)
    if name is None:
        return product
    start, labels = folder + stem[: name.end()], [offer.label for offer in product.offers]
    metadata = text_of(f"{start}_MTL.txt") if name["level"] == "1" else ""
    # The older MSS scanner has no blue band, and numbers its bands in two ways.
    known = [""] * len(labels) if name[0][1] in "Mm" else roles(labels, int(name["craft"]))
    offers = []
    for offer, role in zip(product.offers, known):
        part = offer.parts[0]
        band = headers[part.path].bands[0]
        if band.nodata is None and offer.label != "QA_RADSAT":
            part = replace(part, nodata=int(offer.label == "QA_PIXEL"))
        if not band.scaled and band.dtype is not None and band.dtype.kind != "f":
            part = _scaled(part, offer.label, metadata)
        thermal = re.fullmatch(r"B1[01]|B6.*" if int(name["craft"]) < 8 else r"B1[01]", offer.label)
        extra = bool(thermal and role == "") or not re.fullmatch(r"(SR_)?B\d+", offer.label)
        offers.append(offer._replace(parts=(part,), role=role, extra=extra))
    given = [offer.parts[0].path for offer in offers if offer.label == "QA_PIXEL"]
    masks = given or list(filter(exists, [f"{start}_QA_PIXEL{suffix}"]))
    mask = OwnMask(masks[0], bits=BAD_BITS) if masks else None
    return replace(product, offers=tuple(offers), date=iso_date(name["day"]), mask=mask)


def _scaled(part: Part, label: str, metadata: str) -> Part:
    if re.fullmatch(r"SR_B\d", label):
        return replace(part, scaling=REFLECTANCE)
    if re.fullmatch(r"ST_B\d+", label):
        return replace(part, scaling=KELVIN, unit="K")
    # Thermal bands have a radiance only.
    for quantity in ("REFLECTANCE", "RADIANCE"):
        keys = (rf"{quantity}_{step}_BAND_{label[1:]} *= *([-+.\dEe]+)" for step in ("MULT", "ADD"))
        scale, offset = (re.search(key, metadata) for key in keys)
        if scale and offset:
            return replace(part, scaling=(float(scale[1]), float(offset[1])))
    return part
