"""Finding the scenes in a folder or an archive, among all else that lies there."""

from __future__ import annotations

import os
import re
from collections.abc import Collection

from ...errors import SeamweaveError
from ...files.access.browsing import Glance, files_under, glance, inside_archive
from ...files.label_raster import PREFIX
from ...files.storage.format import TAG
from ...runtime.job import Job
from ...runtime.text import listed
from . import landsat, sentinel2
from .grouping import Headers
from .product import split_path

#: A file with one of these endings is a raster, so one that cannot be read is an error.
RASTERS = (
    ".tif .tiff .jp2 .j2k .jpg .jpeg .png .webp .bmp .gif .vrt .ecw .sid .ntf .hgt .dt0 .dt1 .dt2"
)
#: A file with one of these may be anything.
PERHAPS = ".img .asc .bil .bsq .bip .dat .dem .flt .grd .gpkg .nc .rst .sdat .pix .kea .ers .xyz"
#: The value of our tag in balanced and registered copies.
COPY = "copy"
TILE_FOLDER = re.compile(r"_tiles_([0-9a-f]{12}|[0-9a-f]{16}(_2)?)[/\\]")
PREVIEW = re.compile(
    r"(?<![a-z])(thumb(nail)?s?|previews?|quick_?looks?|browse|pvi|qkl)(?![a-z])|[_-]ql$", re.I
)
MASK = re.compile(r"((?<![a-z])|cloud|shadow|_f)masks?$|_udm2?(_clip)?$", re.I)
#: What lies in a SAFE folder besides the bands.
ANNEX = re.compile(r"\.SAFE[/\\](?!GRANULE[/\\][^/\\]+[/\\]IMG_DATA)|(^|[/\\])MSK_[A-Z]+_", re.I)


def search(
    folder: str, start: str, others: Collection[str], photos: bool, headers: Headers, job: Job
) -> list[str]:
    """The rasters that are scenes or their bands. The log says what is skipped, and why.

    Only names that begin with `start` count. `others` are the real paths of files that the job
    uses in another way, such as masks. `photos` says whether it takes images with no
    georeferencing.
    """

    def skip(paths: list[str], unwanted: Collection[str], reason: str) -> list[str]:
        if unwanted:
            names = listed([path[len(folder) :].lstrip("/\\") or path for path in sorted(unwanted)])
            job.info(f"Skipped in {folder}, as {reason}: {names}.")
        return [path for path in paths if path not in unwanted]

    paths = [path for path in _candidates(folder, job) if split_path(path)[1].startswith(start)]
    paths = skip(paths, {p for p in paths if os.path.realpath(p) in others}, "used in another way")
    for pattern, reason in ((PREVIEW, "previews"), (MASK, "masks")):
        named = {path for path in paths if _is_named(path[len(folder) :], pattern)}
        # If there is nothing else, these are what the user means.
        paths = skip(paths, named, reason) if len(named) < len(paths) else paths
    seen = dict(zip(paths, list(job.map(_header, paths))))
    headers.update({path: header for path, header in seen.items() if header})
    paths = skip(paths, {path for path in paths if not seen[path]}, "not single rasters")
    paths = skip(paths, _ours(paths, headers), "Seamweave's own results")

    placed = {os.path.realpath(path) for path in paths if headers[path].placed}
    indexes = {
        path
        for path in paths
        if (sources := headers[path].sources) and placed >= set(map(os.path.realpath, sources))
    }
    paths = skip(paths, indexes, "VRTs of files that are taken")
    behind = {os.path.realpath(source) for path in paths for source in headers[path].sources}
    paths = skip(paths, {p for p in paths if os.path.realpath(p) in behind}, "parts of a VRT")
    unplaced = {path for path in paths if not headers[path].placed}
    if photos and 2 * len(unplaced) > len(paths):
        return skip(paths, set(paths) - unplaced, "maps among photos")
    if 0 < len(unplaced) < len(paths):
        job.warn(f"Skipped, as they have no georeferencing: {listed(sorted(unplaced))}.")
        return [path for path in paths if path not in unplaced]
    return paths


def _candidates(folder: str, job: Job) -> list[str]:
    """The files that may be rasters, with those in the archives of products."""
    paths = []
    for path in files_under(folder):
        job.advance(0)
        paths.append(path)
    archives = [path for path in paths if inside_archive(path) and not _is_wanted(path, folder)]
    unpacked = {split_path(path)[1] for path in paths}
    for archive in archives:
        if not re.search(f"{sentinel2.PRODUCT}|{landsat.PRODUCT}", split_path(archive)[1]):
            job.info(f"Skipped {archive}. To use the rasters in it, choose it as a scene.")
            continue
        inner = [path for path in files_under(inside_archive(archive)) if _is_wanted(path, "")]
        # People often keep an archive beside what they have unpacked from it.
        tails = tuple(os.path.normpath(p[len(inside_archive(archive)) :]) for p in inner)
        if {split_path(path)[1] for path in inner} <= unpacked and all(
            any(path.endswith(tail) for path in paths) for tail in tails
        ):
            job.info(f"Skipped {archive}, as it has been unpacked.")
        else:
            paths += inner
    return [path for path in paths if _is_wanted(path, folder)]


def _is_wanted(path: str, folder: str) -> bool:
    is_raster = path.lower().endswith((*RASTERS.split(), *PERHAPS.split(), ".hgt.zip"))
    return is_raster and not ANNEX.search(path) and not TILE_FOLDER.search(path[len(folder) :])


def _is_named(relative: str, pattern: re.Pattern[str]) -> bool:
    """Whether a file's name has such a word, or one of its folders is named by it alone."""
    folder, stem, _ = split_path(relative)
    folders = (re.sub(r"^cloud_?", "", name, flags=re.I) for name in re.split(r"[/\\]", folder))
    return bool(pattern.search(stem)) or any(map(pattern.fullmatch, folders))


def _header(path: str) -> Glance | None:
    try:
        header = glance(path)
    except SeamweaveError:
        if split_path(path)[2].lower() in PERHAPS.split():
            return None
        raise
    return header if header.bands else None


def _ours(paths: list[str], headers: Headers) -> set[str]:
    """Mosaics, source maps and copies. Most results of 0.1.0 have no mark, and are not found.

    Balanced or registered copies are scenes if there are no others.
    """
    copies = {path for path in paths if headers[path].metadata.get(TAG) == COPY}
    ours = {
        path
        for path in paths
        if {TAG, f"{PREFIX}1"} & headers[path].metadata.keys()
        or any(map(TILE_FOLDER.search, headers[path].sources))
    }
    return ours - copies if len(ours) == len(paths) else ours
