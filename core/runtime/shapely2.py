"""shapely 2's functions, whichever shapely the host has. Import this in place of shapely:

    from ..runtime import shapely2 as shapely

With shapely 2, every name is shapely's own. With 1.7 or 1.8, it comes from `shapely1`, so a
function that is new to our code must be added there. Two things differ that no module can hide.
Version 1's shapes have fewer methods, so prefer the functions. And numpy takes them for sequences,
so make an array of shapes with `versions.objects`.
"""

import importlib
from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    source = importlib.import_module("shapely")
    if source.__version__.startswith("1."):
        source = importlib.import_module(".shapely1", __package__)
    globals()[name] = value = getattr(source, name)
    return value
