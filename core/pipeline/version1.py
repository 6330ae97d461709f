"""The key that Seamweave 0.1.0 gave a tiled run, so that a run that it left can be taken over.

That key is a SHA-256 digest of 0.1.0's own source code, and then of the job as its classes held it.
The first part is the same for all jobs, and is kept here as the digest's state. The second is
rebuilt from today's options. Every name, order and default below is 0.1.0's, and must not change.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..files.containers import file_states
from ..files.source import Input, read_header
from ..options import chosen
from ..register.tiepoints.layer import TieLayer
from ..runtime import shapely2 as shapely
from ..scenes.shapes import Polygons
from .settings import Settings
from .sha256 import finish_sha256

#: The digest's state after the source code's whole blocks, their length, and the bytes left over.
STATE, DIGESTED = "6e8d0370dbf09b82cae437efb10b83e825d53f094caaf5d54527e8d1cad0b00b", 687_168
LEFT_OVER = b"\n    finally:\n        _running.ticket = None\n"
ENUMS = {
    "Balance": ["automatic", "none", "gain-offset", "local"],
    "Format": ["by-name", "cog", "tiles"],
    "Search": ["two-dimensional", "minimum-sum", "least-cost"],
    "Weighting": ["five-factors", "four-factors", "distance-only"],
    "Clustering": ["automatic", "published", "none"],
}


class _Object(NamedTuple):
    """An object of one of 0.1.0's classes: its fields' values, or else its repr."""

    name: str
    content: list[Any] | str


def version_1_keys(inputs: Sequence[Input], settings: Settings) -> Iterator[str]:
    """The keys that this job may have had. There are none if 0.1.0 could not have run it."""
    scenes = b"".join(_pieces(sorted(inputs, key=lambda given: given.path)))
    tried = set()
    # The same job had several spellings. Algorithms with no SURFACE_HEIGHT took it as 0, and the
    # Python API kept whole numbers as it was given them.
    for number in (lambda value: value, lambda value: int(value) if value % 1 == 0 else value):
        for height in (2.0, 0.0):
            options = chosen(settings)
            # 0.1.0 had neither, so any algorithm's default for them still means the same job.
            options.pop("find_clouds", None)
            if options.get("prefer") == "no-preference":
                del options["prefer"]
            described = b"".join(_pieces(_settings(options, height, number)))
            if not options and described not in tried:
                tried.add(described)
                job = _piece("tuple") + scenes + described
                yield finish_sha256(STATE, DIGESTED, LEFT_OVER + job)[:12]


def _settings(options: dict[str, Any], height: float, number: Callable[[float], float]) -> _Object:
    """Removes from `options` each one that 0.1.0 had."""

    def take(**defaults: Any) -> list[Any]:
        return [options.pop(keyword, default) for keyword, default in defaults.items()]

    def enum(name: str) -> _Object:
        word = options.pop(name.lower(), ENUMS[name][0])
        value = ENUMS[name].index(word) if word in ENUMS[name] else None
        return _Object(name, f"<{name}.{word.upper().replace('-', '_')}: {value}>")

    resampling, crs, size, extent = take(resampling="cubic", crs="", pixel_size=0.0, extent=None)
    reading = [
        {"nearest": "near"}.get(resampling, resampling),
        crs,
        size and number(size),
        extent and _Object("Extent", [*map(number, extent[:4]), extent.crs]),
        *take(find_collars=True),
        tuple(map(number, options.pop("collar_colour", ()))),
        *take(alpha_is_data=False, classes=False),
    ]
    masks = _Object("Masks", take(masks=(), mask_values=(), mask_bits=(), mask_buffer=0))
    height = 2.0 if "surface" in options else height
    areas = take(clip=None, force=None, avoid=None, surface=None, surface_height=height)

    method, blend, along = take(seam_method="graphcut", blend="multiband", along=None)
    if along:
        seams = _Object("GivenRegions", [along])
    elif method == "morphological":
        seams = _Object("Morphological", take(gradient_radius=1))
    elif method == "seam2d":
        own = take(window=20, threshold_divisor=64.0, range=64, reach=256)
        seams = _Object("Seam2D", [enum("Search"), *own])
    elif method == "fom":
        own = take(window=13, min_correlation=0.8, patch_correlation=0.6, search=16, shrink=True)
        matching = _Object("Matching", [*own, *take(spacing=16), enum("Clustering")])
        mending = _Object("Mending", take(margin=None, geometric=True, radiometric=True))
        own = [*take(tiepoints=None), matching, *take(max_offset=64, reach=96, link=None), mending]
        seams = _Object("FomSeam", [enum("Weighting"), *own])
    else:
        seams = _Object("GraphCut" if method == "graphcut" else method.capitalize(), [])
    widths = take(blend_width=64 if blend == "multiband" else 16)
    steepness = take(steepness=10.0) if blend == "sigmoid" else []

    # This has no effect unless `register` is set, which is left over.
    take(register_to=None)
    groups = [_Object("Reading", reading), _Object("Controls", [masks, *areas]), seams]
    groups += [enum("Balance"), *take(reference=None)]
    groups += [_Object(f"{blend.capitalize()}Blend", widths + steepness), enum("Format")]
    return _Object("Settings", [*groups, *take(tile_size=4096, overviews=True), 512])


def _pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, Input):
        value = _Object("Input", _raster(value))
    elif isinstance(value, Polygons):
        value = _Object("Polygons", [value.name, value.shapes, value.crs, value.sources])
    elif isinstance(value, TieLayer):
        value = _Object("TieLayer", [value.name, value.crs, value.values, value.sources])
    if isinstance(value, _Object):
        name, content = value
        yield _piece(name)
        yield from [_piece(content)] if isinstance(content, str) else _pieces(content)
        return
    yield _piece(type(value).__name__)
    if isinstance(value, (list, tuple)):
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, shapely.Geometry):
        yield _piece(value.wkb)
    else:
        yield _piece(value.tobytes() if isinstance(value, np.ndarray) else repr(value))


def _piece(content: str | bytes) -> bytes:
    content = content.encode() if isinstance(content, str) else content
    return len(content).to_bytes(8, "little") + content


def _raster(given: Input) -> str:
    def shown(name: str, value: Any, fields: str) -> str:
        return f"{name}({', '.join(f'{f}={getattr(value, f)!r}' for f in fields.split())})"

    source = read_header(given)
    grid, bands = shown("Grid", source.grid, "transform height width crs"), source.bands
    each = ", ".join(shown("Band", band, "name colour scale offset unit") for band in bands.each)
    return (
        f"({shown('Input', given, 'path crs origin')}, ({grid}, Bands(dtype={bands.dtype!r}, "
        f"each=({each}{',' * (len(bands) == 1)}), palette={bands.palette!r}, "
        f"classes={bands.classes!r}), {source.nodata!r}), {file_states(given.path)!r})"
    )
