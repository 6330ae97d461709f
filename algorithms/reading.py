"""The parameters that say how the scenes are read, the same in every algorithm."""

from __future__ import annotations

import math
import re

from qgis.core import (
    QgsProcessingParameterCrs,
    QgsProcessingParameterExtent,
    QgsProcessingParameterString,
)

from ..core.errors import SeamweaveError
from ..core.scenes.reading import Extent, Reading
from . import parameters as p
from .call import Call, wkt

RESAMPLING = {"Cubic": "cubic", "Bilinear": "bilinear", "Nearest neighbour": "near"}


def reading_parameters() -> list[p.Parameter]:
    parameters = [
        p.described(
            QgsProcessingParameterCrs("CRS", "", None, True),
            "CRS",
            "The CRS of the results. If not set, the one that most scenes have.",
        ),
        p.number(
            "PIXEL_SIZE",
            "Pixel size",
            "In the units of the results' CRS. If not set, that of the finest scene.",
            None,
            0.0,
            1e9,
        ),
        p.described(
            QgsProcessingParameterExtent("EXTENT", "", None, True),
            "Extent",
            "The area to cover, widened to whole pixels. If not set, that of all the scenes.",
        ),
        p.choice(
            "RESAMPLING",
            "Resampling",
            "For scenes that are not on the mosaic's grid. Classes always use the nearest.",
            RESAMPLING,
        ),
        p.flag(
            "FIND_COLLARS",
            "Drop collars",
            "Finds the black or white fill around a scene that has no no-data value or mask.",
            True,
        ),
        p.described(
            QgsProcessingParameterString("COLLAR_COLOUR", "", None, False, True),
            "Collar colour",
            "One value, one for each band (255, 0, 255), or #ff00ff. All of this colour that "
            "reaches a scene's edge is dropped. If not set, black and white collars are found.",
        ),
        p.flag(
            "ALPHA_IS_DATA",
            "Alpha band is data",
            "Keeps a band that is wrongly tagged as alpha, such as near-infrared.",
            False,
        ),
        p.flag(
            "CLASSES",
            "Values are classes",
            "Never balances, blends or interpolates. Files with a palette or class names are "
            "treated so anyway.",
            False,
        ),
    ]
    return [p.advanced(parameter) for parameter in parameters]


def reading(call: Call) -> Reading:
    return Reading(
        resampling=list(RESAMPLING.values())[call.choice("RESAMPLING")],
        crs=_crs(call),
        pixel_size=call.number("PIXEL_SIZE") if call.is_set("PIXEL_SIZE") else 0.0,
        extent=extent(call, "EXTENT"),
        find_collars=call.flag("FIND_COLLARS"),
        collar_colour=_colour(call.text("COLLAR_COLOUR").strip()),
        alpha_is_data=call.flag("ALPHA_IS_DATA"),
        classes=call.flag("CLASSES"),
    )


def _crs(call: Call) -> str:
    if not call.is_set("CRS"):
        return ""
    crs = wkt(call.algorithm.parameterAsCrs(call.parameters, "CRS", call.context))
    # The dialog passes an invalid CRS object for "not set".
    if not crs and isinstance(value := call.parameters["CRS"], str):
        raise SeamweaveError(f'"{value}" is not a known CRS. Give one such as EPSG:32631.')
    return crs


def extent(call: Call, name: str) -> Extent | None:
    if not call.is_set(name):
        return None
    arguments = call.parameters, name, call.context
    box = call.algorithm.parameterAsExtent(*arguments)
    if box.isNull() and not isinstance(call.parameters[name], str):
        return None
    # Without a CRS of its own, QGIS would take the extent to be in the project's.
    value = call.parameters[name]
    bare = isinstance(value, str) and re.fullmatch(r"[-+\d.eE,\s]+", value)
    crs = "" if bare else wkt(call.algorithm.parameterAsExtentCrs(*arguments))
    return Extent(box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum(), crs)


def _colour(text: str) -> tuple[float, ...]:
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
