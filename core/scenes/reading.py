"""The options that say how the scenes are read, and which grid they are put on."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from .. import options
from ..errors import SeamweaveError
from ..files.bands import Meaning
from ..options import Choice


class Extent(NamedTuple):
    """A rectangle on the map. An empty `crs` means that of the mosaic."""

    west: float
    south: float
    east: float
    north: float
    crs: str = ""


def _colour(text: str) -> tuple[float, ...]:
    text = text.strip()
    if re.fullmatch(r"#[0-9a-fA-F]{6}", text):
        return tuple(bytes.fromhex(text[1:]))
    named = {"black": "0", "white": "255"}.get(text.lower(), text)
    try:
        values = tuple(map(float, re.findall(r"[^\s,;()]+", named)))
    except ValueError:
        values = (math.nan,)
    if not all(map(math.isfinite, values)):
        raise SeamweaveError(
            f'The collar colour "{text}" is not understood. Give numbers, such as 255, 0, 255.'
        )
    return values


# The values are GDAL's names for the kernels.
RESAMPLINGS = [
    Choice("cubic", "Cubic", "cubic"),
    Choice("bilinear", "Bilinear", "bilinear"),
    Choice("nearest", "Nearest neighbour", "near"),
]
MEANINGS = [
    Choice("automatic", "Automatic", None),
    *options.members(Meaning, "A picture", "Measurements", "Classes"),
]


@dataclass(frozen=True)
class Reading:
    crs: str = options.crs(
        "CRS", "The CRS of the results. If not set, the one that most scenes have.", advanced=True
    )
    pixel_size: float = options.number(
        "Pixel size",
        "In the units of the results' CRS. If not set, that of the finest scene.",
        0.0,
        (0.0, 1e9),
        blank=True,
        advanced=True,
    )
    extent: Extent | None = options.extent(
        "Extent",
        "The area to cover, widened to whole pixels. If not set, that of all the scenes.",
        advanced=True,
    )
    resampling: str = options.choice(
        "Resampling",
        "For scenes that are not on the mosaic's grid. Classes always use the nearest.",
        RESAMPLINGS,
        advanced=True,
    )
    find_collars: bool = options.flag(
        "Drop collars",
        "Finds the black or white fill around a scene that has no no-data value or mask, and "
        "untagged fill inside a scene, such as voids of -9999.",
        True,
        advanced=True,
    )
    collar_colour: tuple[float, ...] = options.colour(
        "Collar colour",
        "One value, one for each band (255, 0, 255), or #ff00ff. All of this colour that "
        "reaches a scene's edge is dropped. If not set, black and white collars are found.",
        parse=_colour,
        advanced=True,
    )
    alpha_is_data: bool = options.flag(
        "Alpha band is data",
        "Keeps a band that is wrongly tagged as alpha, such as near-infrared.",
        advanced=True,
    )
    values: Meaning | None = options.choice(
        "Values",
        "A picture is balanced and blended. Measurements, such as heights, change only beside "
        "seams. Classes are never balanced, blended or interpolated. Automatic decides for each "
        "band, from its names, metadata and values.",
        MEANINGS,
        advanced=True,
    )
    classes: bool = options.flag(
        "Values are classes", 'The same as setting "Values" to classes.', advanced=True
    )

    def __post_init__(self) -> None:
        if self.classes and self.values and self.values is not Meaning.CLASSES:
            raise SeamweaveError(
                f'"Values" is set to {self.values.value}, but "Values are classes" is ticked. '
                "Untick it, or set both to classes."
            )
        if self.values is Meaning.CLASSES:
            object.__setattr__(self, "classes", True)

    @property
    def meaning(self) -> Meaning | None:
        """What the user says that the values are."""
        return Meaning.CLASSES if self.classes else self.values
