"""What a file's header says of each band's meaning: its names, unit, colour and metadata."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ...files.bands import VISIBLE, Band, Meaning
from ...files.source import Source
from .units import LENGTH, unit_named


class Verdict(NamedTuple):
    meaning: Meaning
    #: For the log, where it follows "by".
    reason: str


BY_COLOUR = Verdict(Meaning.PICTURE, "the colour")


def _words(pattern: str) -> re.Pattern[str]:
    """Match any of these as a whole word. Underscores and digits end a word."""
    return re.compile(f"(?<![a-z])({'|'.join(pattern.split())})(?![a-z])")


# Halfway between 359 and 1 degrees is not 180, so directions must be kept apart like classes.
DIRECTIONS = _words("aspect direction wdir")
SHARES = _words("prob probability cldprb snwprb fraction percent percentage confidence score")
CODES = _words(
    "scl b?qa qc quality pixelqa cf?mask fmask (cloud|data|water|land)?mask msk flags? udm "
    "class(es|ification)? categor(y|ies) labels? land.?(cover|use) lulc lc"
)
QUANTITIES = _words(
    "elev(ation)? heights? altitude dem dsm dtm chm srtm depths? bathymetry slope temperature lst "
    "sst wind speed velocity displacement precip(itation)? rain(fall)? pressure moisture biomass "
    "vv vh hh hv sigma(0|nought) gamma(0|nought) backscatter coherence ndvi evi ndwi ndmi ndsi "
    "ndre nbr savi lai aot wvp angle zenith azimuth st_b[0-9]+"
)
LIGHT = _words(
    "red green blue nir swir rededge coastal pan(chromatic)? gr[ae]y reflectance radiance "
    "b0[1-9] b1[0-2] b8a sr_b[1-7]"
)
#: A file's name says less than a band's, so only the codes of satellite products count there.
CODE_FILES = re.compile(r"(^|[_.-])(scl|fmask|b?qa(_[a-z]+|60)?|udm2?)(_\d+m)?$")
#: Metadata in which NetCDF and GRIB files name a band.
TITLES = ("long_name", "standard_name", "grib_comment")


def header_verdicts(source: Source) -> list[Verdict | None]:
    """One for each band, or None where the header does not tell."""
    return [_verdict(band, source) for band in source.bands.each]


def _verdict(band: Band, source: Source) -> Verdict | None:
    bands, tags = source.bands, {key.casefold(): value for _, key, value in band.metadata}
    if bands.palette:
        return Verdict(Meaning.CLASSES, "the colour table")
    if bands.classes or band.names_classes:
        return Verdict(Meaning.CLASSES, "the metadata")
    name = " ".join([band.name, *(tags.get(key, "") for key in TITLES)]).casefold()
    if DIRECTIONS.search(name):
        return Verdict(Meaning.CLASSES, "the name, as directions cannot be averaged")
    for words, meaning in (
        (SHARES, Meaning.MEASUREMENTS),
        (CODES, Meaning.CLASSES),
        (LIGHT, Meaning.PICTURE),
        (QUANTITIES, Meaning.MEASUREMENTS),
    ):
        # Landsat's surface temperature is ST_B10, which also reads as a band of light.
        if words.search(name) and not (words is LIGHT and name.startswith("st_")):
            return Verdict(meaning, "the name")
    if band.colour in VISIBLE:
        return BY_COLOUR
    if any("wavelength" in key for key in tags):
        return Verdict(Meaning.PICTURE, "the wavelength")
    if unit := unit_named(band.unit or tags.get("units", "")):
        # GDAL gives every band the unit of the CRS's vertical part, even in an orthophoto.
        inherited = unit.kind == LENGTH and "VERT" in source.grid.crs
        if not inherited or (len(bands) == 1 and bands.dtype != np.uint8):
            return Verdict(Meaning.MEASUREMENTS, "the unit")
    return _by_file_name(source) if len(bands) == 1 else None


def _by_file_name(source: Source) -> Verdict | None:
    name = source.name.casefold()
    if CODE_FILES.search(name):
        return Verdict(Meaning.CLASSES, "the file name")
    # Bytes named after a quantity are usually a rendering of it, or classes made from it.
    if source.bands.dtype == np.uint8:
        return None
    if QUANTITIES.search(name) and not CODES.search(name):
        return Verdict(Meaning.MEASUREMENTS, "the file name")
    if re.search(r"(^|[_.-])(b0[1-9]|b8a|sr_b[1-7]|reflectance)($|[_.-])", name):
        return Verdict(Meaning.PICTURE, "the file name")
    return None
