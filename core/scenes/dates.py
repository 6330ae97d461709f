"""When a scene was taken: from its metadata or EXIF, or else from its file's name."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

from ..errors import SeamweaveError
from ..files.access.remote import linked
from ..files.opening import opened
from ..files.source import Source

#: Metadata items that hold the time of acquisition, the most trusted first.
TAKEN = (
    *("ACQUISITION_DATE", "ACQUISITIONDATETIME", "ACQUISITION_TIME", "ACQUISITIONDATE"),
    *("DATE_ACQUIRED", "SENSING_TIME", "PRODUCT_START_TIME", "EXIF_DATETIMEORIGINAL"),
    *("NC_GLOBAL#TIME_COVERAGE_START", "DATETIME", "DATE"),
)
#: These often say when the file was written, so a date in its name comes before them.
WRITTEN = ("EXIF_DATETIME", "TIFFTAG_DATETIME")
MONTHS = "JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC"

_YEAR, _TIME = r"(?P<year>(?:19|20)\d\d)", r"(?:[T_ ]?(?P<time>\d\d:?\d\d:?\d\d))?"
SPELLINGS = [
    # Landsat before 2017, MODIS and HLS give the day of the year.
    re.compile(rf"(?:^L[CEMOT]\d{{7}}|\.A|\.T\d\d[A-Z]{{3}}\.){_YEAR}(?P<nth>\d{{3}})(?!\d)"),
    # 20230612, 2023-06-12 or EXIF's 2023:06:12, perhaps with a time.
    re.compile(
        rf"(?<!\d){_YEAR}(?P<gap>[-_:./]?)(?P<month>\d\d)(?P=gap)(?P<day>\d\d){_TIME}(?!\d)"
    ),
    # Maxar's 23JUN12102601.
    re.compile(rf"(?<!\d)(?P<year>\d\d)(?P<month>{MONTHS})(?P<day>\d\d){_TIME}(?!\d)"),
]


class Date(NamedTuple):
    when: datetime
    #: Where it was found, for the log.
    basis: str

    def __str__(self) -> str:
        return self.when.isoformat(" ").removesuffix(" 00:00:00")


def date_of(source: Source) -> Date | None:
    tags: dict[str, str] = {}
    # A registered or stitched copy has lost the metadata of the file that it stands for.
    original = [linked(source.origin)] if source.origin != source.path else []
    for path in (*original, source.path):
        with suppress(SeamweaveError), opened(path) as file:
            for domain in ("ENVI", "EXIF", "IMAGERY", ""):
                tags |= {k.upper(): v for k, v in (file.dataset.GetMetadata(domain) or {}).items()}
    texts = [(key, tags.get(key, "")) for key in TAKEN]
    texts += [("its name", source.name), *((key, tags.get(key, "")) for key in WRITTEN)]
    return next((Date(when, basis) for basis, text in texts if (when := parse_date(text))), None)


def parse_date(text: str) -> datetime | None:
    """The first real date in a text. Product names give the acquisition before the processing."""
    for spelling in SPELLINGS:
        for found in spelling.finditer(str(text).upper()):
            with suppress(ValueError):
                return _date(found.groupdict())
    return None


def _date(parts: dict[str, str]) -> datetime:
    year = int(parts["year"]) + 2000 * (len(parts["year"]) == 2)
    if "nth" in parts:
        return datetime(year, 1, 1) + timedelta(int(parts["nth"]) - 1)
    month = parts["month"]
    number = int(month) if month.isdigit() else MONTHS.split("|").index(month) + 1
    day = datetime(year, number, int(parts["day"]))
    # Six more digits may be a tile's number rather than a time.
    with suppress(ValueError):
        time = datetime.strptime((parts["time"] or "").replace(":", ""), "%H%M%S")
        return datetime.combine(day, time.time())
    return day
