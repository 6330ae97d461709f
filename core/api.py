"""Seamless mosaic as one function of paths and plain values, for use without QGIS."""

from __future__ import annotations

import math
import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, Union

from .balance.solve import Balance
from .controls.masks import Masks, parse_ranges
from .controls.steering import Controls
from .errors import SeamweaveError, explaining_failures
from .files import vector_file
from .files.crs import spatial_reference
from .files.gdal_calls import failing_as
from .files.outputs import Outputs
from .files.source import Input
from .pipeline.methods import BLENDS, MAX_BLEND_WIDTH, SEAM_METHODS, default_seams
from .pipeline.mosaic import make_mosaic
from .pipeline.settings import Format, Result, Settings, Wanted
from .quality.layers import Place, Region, Seamline
from .register.adjustment.solver import Model
from .register.registration import Registration, registered
from .runtime.job import Feedback, Job, open_job
from .scenes.limits import check_scene_count
from .scenes.reading import Extent, Reading
from .scenes.shapes import Polygons
from .seams.given import GivenRegions

File = Union[str, "os.PathLike[str]"]
Option = TypeVar("Option")

BALANCES = {model.name.lower().replace("_", "-"): model for model in Balance}
REGISTRATIONS = {"no": None, **{model.name.lower().replace("_", "-"): model for model in Model}}
RESAMPLINGS = {"cubic": "cubic", "bilinear": "bilinear", "nearest": "near"}
PLACE_COUNT = 50


def mosaic(
    scenes: Iterable[File],
    output: File,
    *,
    register: str = "no",
    register_to: File = "",
    balance: str = "automatic",
    reference: File = "",
    seam_method: str = "graphcut",
    along: File = "",
    blend: str = "multiband",
    blend_width: int | None = None,
    masks: Iterable[File] = (),
    mask_values: str = "",
    mask_bits: str = "",
    mask_buffer: int = 0,
    avoid: File = "",
    surface: File = "",
    force: File = "",
    clip: File = "",
    crs: str = "",
    pixel_size: float = 0.0,
    extent: Sequence[float] = (),
    resampling: str = "cubic",
    collar_colour: Sequence[float] = (),
    classes: bool = False,
    cog: bool = False,
    overviews: bool = True,
    regions: File = "",
    seamlines: File = "",
    places: File = "",
    source_map: File = "",
    report: File = "",
    threads: int = 0,
    memory: int = 0,
    temp_folder: File = "",
    scheduler: str = "",
    feedback: Feedback | None = None,
) -> Result:
    """Join overlapping georeferenced rasters into the GeoTIFF, or the tiles and VRT, `output`.

    The options are those of the algorithm `seamweave:mosaic`, and `along` is a regions file to
    blend along instead of finding seams. docs/scripting.md lists them. The result holds the
    regions and the seamlines, whether or not they are also written.

    Raises SeamweaveError for bad input, and Cancelled if `feedback` cancels. No file appears or is
    replaced unless all succeeds.
    """
    inputs, mask_inputs = _inputs(scenes), _inputs(masks)
    check_scene_count(len(inputs))
    if not _text(output):
        raise SeamweaveError("The mosaic has no path. Give one that ends in .tif or .vrt.")
    _check_range("blend width", blend_width or 0, MAX_BLEND_WIDTH)
    _check_range("mask buffer", mask_buffer, 512)
    _check_range("pixel size", pixel_size, 1e9)
    _check_range("number of threads", threads, 256)
    _check_range("memory budget", memory, 10_000_000)
    model = _chosen("registration", register, REGISTRATIONS)
    given = _polygons(along, with_sources=True)
    make_blend = _chosen("blend", blend, BLENDS).make
    method = _chosen("seam method", seam_method, SEAM_METHODS)
    settings = Settings(
        reading=Reading(
            resampling=_chosen("resampling", resampling, RESAMPLINGS),
            crs=_wkt(crs),
            pixel_size=pixel_size,
            extent=_extent(extent),
            collar_colour=tuple(collar_colour),
            classes=classes,
        ),
        controls=Controls(
            masks=Masks(
                tuple(mask_inputs),
                parse_ranges(mask_values, "the bad mask values"),
                parse_ranges(mask_bits, "the bad mask bits"),
                mask_buffer,
            ),
            clip=_polygons(clip),
            forced=_polygons(force, with_sources=True),
            avoid=_polygons(avoid),
            surface=next(iter(_inputs(surface)), None),
        ),
        seams=GivenRegions(given) if given else default_seams(method, blend_width),
        balance=_chosen("balance", balance, BALANCES),
        reference=next(iter(_inputs(reference)), None),
        blend=make_blend() if blend_width is None else make_blend(blend_width),
        format=Format.COG if cog else Format.BY_NAME,
        overviews=overviews,
    )
    described = {
        "Register the scenes": register,
        "Colour balancing": balance,
        "Seam method": given.name if given else seam_method,
        "Blend": blend,
        "Blend width (pixels)": str(settings.blend.width),
    }
    wanted = Wanted(
        mosaic=_text(output),
        source_map=_text(source_map),
        regions=True,
        seamlines=True,
        places=PLACE_COUNT if places else 0,
        report=_text(report),
        described=list(described.items()),
    )
    others = (
        _text(file).partition("|")[0]
        for file in (register_to, reference, surface, along, avoid, force, clip)
    )
    read = [*(raster.path for raster in (*inputs, *mask_inputs)), *filter(None, others)]
    layers = {Region: _text(regions), Seamline: _text(seamlines), Place: _text(places)}
    with explaining_failures(), Outputs(read) as outputs:
        for path in filter(None, layers.values()):
            vector_file.driver_for(path)
            outputs.claim(path)
        with open_job(feedback, threads, _text(temp_folder) or None, memory, scheduler) as job:
            if model is not None:
                aligning, job = job.split(2, 1)
                how = Registration(model, next(iter(_inputs(register_to)), None))
                inputs = registered(inputs, settings.reading, how, aligning)
            result = make_mosaic(inputs, settings, wanted, outputs, job)
            found: list[Sequence[Any]] = [result.regions, result.seamlines, result.places]
            for (kind, path), records in zip(layers.items(), found):
                if path:
                    _write_layer(Path(path), kind, records, result.crs, outputs, job)
    return result


def _write_layer(
    path: Path, kind: type, records: Iterable[Any], crs: str, outputs: Outputs, job: Job
) -> None:
    folder = Path(tempfile.mkdtemp(dir=job.scratch))
    vector_file.write_records(folder / path.name, str(path), kind, records, crs)
    for part in sorted(folder.iterdir()):
        outputs.adopt(part, str(path.with_name(part.name)))


def _text(file: File | None) -> str:
    return os.fspath(file) if file else ""


def _inputs(files: File | Iterable[File] | None) -> list[Input]:
    listed = [files] if files is None or isinstance(files, (str, os.PathLike)) else files
    paths = filter(None, map(_text, listed))
    # The regions record these paths, and must work from any folder.
    return [Input(os.path.abspath(path) if os.path.exists(path) else path) for path in paths]


def _polygons(file: File, with_sources: bool = False) -> Polygons | None:
    if not (source := _text(file)):
        return None
    return Polygons(Path(source).name, *vector_file.read_polygons(source, with_sources))


def _chosen(what: str, name: str, options: Mapping[str, Option]) -> Option:
    if name not in options:
        raise SeamweaveError(f'The {what} cannot be "{name}". Choose from {", ".join(options)}.')
    return options[name]


def _check_range(what: str, value: float, highest: float) -> None:
    if not 0 <= value <= highest:
        raise SeamweaveError(f"The {what} cannot be {value}. Give 0 to {highest:,.0f}.")


def _wkt(crs: str) -> str:
    with failing_as(f'"{crs}" is not a known CRS', "Give one such as EPSG:32631."):
        return spatial_reference(crs).ExportToWkt() if crs else ""


def _extent(sides: Sequence[float]) -> Extent | None:
    if not len(sides):
        return None
    if len(sides) == 4 and all(map(math.isfinite, sides)):
        west, south, east, north = sides
        if west < east and south < north:
            return Extent(west, south, east, north)
    raise SeamweaveError(f"The extent cannot be {list(sides)}. Give west, south, east and north.")
