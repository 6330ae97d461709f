"""The `seamweave` command."""

from __future__ import annotations

import argparse
import configparser
import glob
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import Cancelled, SeamweaveError
from .runtime.compiled import why_uncompiled
from .runtime.dependencies import install_step, what_is_missing
from .runtime.terminal import Terminal

FAILED, INTERRUPTED = 1, 130


def main(arguments: Sequence[str] | None = None) -> int:
    if missing := what_is_missing():
        sys.stderr.write(f"{missing}\n")
        return FAILED
    from .api import mosaic

    options = vars(_parser().parse_args(arguments))
    del options["command"]
    quiet = options.pop("quiet", False)
    terminal = Terminal(sys.stderr, quiet)
    for name in {"scenes", "masks"} & options.keys():
        options[name] = [path for pattern in options[name] for path in _matching(pattern)]
    if reason := why_uncompiled():
        step = "" if "switched off" in reason else install_step("numba")
        terminal.pushInfo(f"This runs uncompiled, so more slowly: {reason}. {step}".strip())
    try:
        with _cancelled_by_signals(terminal), warnings.catch_warnings():
            # GDAL asks for its exceptions to be set on or off, and either suits us.
            warnings.filterwarnings("ignore", "Neither .*UseExceptions", FutureWarning)
            mosaic(**options, feedback=terminal)
    except SeamweaveError as error:
        terminal.finish(f"Error: {error}")
        return FAILED
    except Cancelled:
        terminal.finish("Cancelled. No output was written.")
        return INTERRUPTED
    terminal.finish("" if quiet else f"Wrote {options['output']}")
    return 0


def _parser() -> argparse.ArgumentParser:
    from .api import BALANCES, REGISTRATIONS, RESAMPLINGS
    from .pipeline.methods import BLENDS, SEAM_METHODS

    metadata = configparser.ConfigParser()
    metadata.read(Path(__file__).parent.parent / "metadata.txt", "utf-8")
    about = metadata["general"]
    parser = argparse.ArgumentParser("seamweave", description=f"{about['description']}.")
    parser.add_argument("--version", action="version", version=f"seamweave {about['version']}")
    summary = "balance, cut and blend overlapping georeferenced rasters"
    command = parser.add_subparsers(dest="command", required=True).add_parser(
        "mosaic",
        help=summary,
        description=f"{summary.capitalize()}. The first of each list of choices is the default.",
        usage="seamweave mosaic SCENE [SCENE ...] -o OUTPUT [options]",
        prog="seamweave mosaic",
        # What is not given keeps the API's default.
        argument_default=argparse.SUPPRESS,
    )
    add: Any = command.add_argument
    add("scenes", nargs="+", metavar="SCENE", help="rasters or patterns, in any order")
    add("-o", "--output", required=True, help="a .tif, or a .vrt for tiles that can resume")
    add("-q", "--quiet", action="store_true", help="show only warnings and errors")

    add = command.add_argument_group("methods").add_argument
    add("--register", choices=list(REGISTRATIONS), help="align roughly placed scenes first")
    add("--register-to", metavar="RASTER", help="a scene or another raster that stays in place")
    add("--balance", choices=list(BALANCES), help="how colour is evened out")
    add("--reference", metavar="RASTER", help="a scene or a coarser raster whose colour to match")
    add("--seam-method", choices=list(SEAM_METHODS), help="how seams are found")
    add("--along", metavar="REGIONS", help="blend along these regions instead of finding seams")
    add("--blend", choices=list(BLENDS), help="how scenes fade into each other")
    add("--blend-width", type=int, metavar="PIXELS", help="on each side of a seam; 0 cuts hard")

    add = command.add_argument_group("controls").add_argument
    add("--masks", nargs="+", metavar="RASTER", help="cloud masks, each named after its scene")
    add("--mask-values", metavar="LIST", help="the bad values, such as 3,8-10, if not all but 0")
    add("--mask-bits", metavar="LIST", help="the bad bits, such as 1-4")
    add("--mask-buffer", type=int, metavar="PIXELS", help="grow the masks")
    add("--avoid", metavar="POLYGONS", help="areas that no seam should cross")
    add("--surface", metavar="RASTER", help="heights that keep seams on the ground")
    add("--force", metavar="POLYGONS", help='areas to take from the scene in their field "source"')
    add("--clip", metavar="POLYGONS", help="the area to keep")

    add = command.add_argument_group("grid and values").add_argument
    add("--crs", help="such as EPSG:32631; by default, that of most scenes")
    add("--pixel-size", type=float, metavar="SIZE", help="by default, that of the finest scene")
    add("--extent", type=float, nargs=4, metavar=tuple("WSEN"), help="in the mosaic's CRS")
    add("--resampling", choices=list(RESAMPLINGS), help="for scenes that are off the grid")
    add("--collar-colour", type=float, nargs="+", metavar="VALUE", help="if not black or white")
    add("--classes", action="store_true", help="never balance, blend or interpolate")

    add = command.add_argument_group("outputs").add_argument
    add("--cog", action="store_true", help="write a Cloud Optimized GeoTIFF")
    add("--no-overviews", action="store_false", dest="overviews", help="build no pyramids")
    add("--regions", metavar="FILE", help="each scene's area, as .gpkg, .geojson, .fgb or .shp")
    add("--seamlines", metavar="FILE", help="the seams, with their mismatch")
    add("--places", metavar="FILE", help="the worst places along the seams")
    add("--source-map", metavar="FILE", help="a .tif of each pixel's scene")
    add("--report", metavar="FILE", help="an .html page on the seams and the colours")

    add = command.add_argument_group("resources").add_argument
    add("--threads", type=int, metavar="N", help="by default, one per core")
    add("--memory", type=int, metavar="MB", help="a budget; by default there is none")
    add("--temp-folder", metavar="FOLDER", help="for working copies")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://head:8786")
    return parser


def _matching(pattern: str) -> list[str]:
    """Windows leaves patterns to the program, and thousands of names overflow any command line."""
    return [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern)) or [pattern]


@contextmanager
def _cancelled_by_signals(terminal: Terminal) -> Iterator[None]:
    """Ctrl+C and a scheduler's TERM cancel the run, which then removes its working files."""

    def cancel(number: int, _frame: Any) -> None:
        terminal.cancelled = True
        # A second one ends the process at once.
        signal.signal(number, signal.SIG_DFL)

    before = {number: signal.signal(number, cancel) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
