"""The `seamweave` command: a subcommand for each function of the API, a flag for each option."""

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
from .options import Kind, Option
from .runtime.compiled import why_uncompiled
from .runtime.dependencies import install_step, what_is_missing
from .runtime.terminal import Terminal

FAILED, INTERRUPTED = 1, 130


def main(arguments: Sequence[str] | None = None) -> int:
    if missing := what_is_missing():
        sys.stderr.write(f"{missing}\n")
        return FAILED
    options = _options(sys.argv[1:] if arguments is None else arguments)
    (function, recipe), quiet = options.pop("entry"), options.pop("quiet", False)
    terminal = Terminal(sys.stderr, quiet)
    for option in recipe.options:
        if option.kind is Kind.RASTERS and (patterns := options.get(option.keyword)):
            options[option.keyword] = [path for pattern in patterns for path in _matching(pattern)]
    if reason := why_uncompiled():
        step = "" if "switched off" in reason else install_step("numba")
        terminal.pushInfo(f"This runs uncompiled, so more slowly: {reason}. {step}".strip())
    try:
        with _cancelled_by_signals(terminal), warnings.catch_warnings():
            # GDAL asks for its exceptions to be set on or off, and either suits us.
            warnings.filterwarnings("ignore", "Neither .*UseExceptions", FutureWarning)
            result = function(**options, feedback=terminal)
    except SeamweaveError as error:
        terminal.finish(f"Error: {error}")
        return FAILED
    except Cancelled:
        terminal.finish("Cancelled. No output was written.")
        return INTERRUPTED
    written = options.get("output") or options.get("output_folder") or result.output
    terminal.finish("" if quiet else f"Wrote {written}")
    return 0


def _options(arguments: Sequence[str]) -> dict[str, Any]:
    parser = _parser()
    options = vars(parser.parse_args(arguments))
    if options.get("scenes") == [] and "input_folder" not in options:
        searches = any(one.keyword == "input_folder" for one in options["entry"][1].options)
        parser.error(
            f"the following arguments are required: SCENE{', or --input-folder' * searches}"
        )
    return options


def _parser() -> argparse.ArgumentParser:
    from .api import ENTRIES

    metadata = configparser.ConfigParser()
    metadata.read(Path(__file__).parent.parent / "metadata.txt", "utf-8")
    about = metadata["general"]
    parser = argparse.ArgumentParser("seamweave", description=f"{about['description']}.")
    parser.add_argument("--version", action="version", version=f"seamweave {about['version']}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for function, name, recipe in ENTRIES:
        summary = function.__doc__.partition("\n")[0]
        takes_scenes = any(option.keyword == "scenes" for option in recipe.options)
        required = "SCENE [SCENE ...] -o OUTPUT" if takes_scenes else "PROJECT"
        command = commands.add_parser(
            name,
            help=summary,
            description=summary,
            usage=f"seamweave {name} {required} [options]",
            prog=f"seamweave {name}",
            # What is not given keeps the API's default.
            argument_default=argparse.SUPPRESS,
        )
        command.set_defaults(entry=(function, recipe))
        command.add_argument(
            "-q", "--quiet", action="store_true", help="Show only warnings and errors."
        )
        _add_flags(command, recipe)
    return parser


def _add_flags(command: argparse.ArgumentParser, recipe: Any) -> None:
    from .keywords import method_options

    titles = ("usual options", "outputs", "advanced options", "options of one seam method or blend")
    usual, outputs, advanced, own = map(command.add_argument_group, titles)
    for option in recipe.all_options:
        how = _how(option) | {"help": _help(option)}
        if option.keyword == "scenes":
            command.add_argument(
                "scenes", **how | {"metavar": "SCENE", "nargs": "*", "default": []}
            )
        elif option.required and not option.is_output:
            command.add_argument(option.keyword, **how | {"metavar": option.name})
        elif option.required:
            command.add_argument("-o", _flag(option), required=True, **how)
        else:
            group = advanced if option.advanced else outputs if option.is_output else usual
            group.add_argument(_flag(option), **how)
    uses: dict[str, list[tuple[str, Option]]] = {}
    for _, word, option in method_options(recipe):
        uses.setdefault(_flag(option), []).append((word, option))
    for flag, meanings in uses.items():
        # Where two methods share a name, the API checks the value against the chosen one.
        how = _how(meanings[0][1]) if len(meanings) == 1 else {"type": _number_or_word}
        own.add_argument(
            flag, help=" ".join(f"[{word}] {_help(one)}" for word, one in meanings), **how
        )


def _flag(option: Option) -> str:
    return f"--{option.keyword.replace('_', '-')}"


def _how(option: Option) -> dict[str, Any]:
    """What argparse needs to read an option's value."""
    special: dict[Any, dict[str, Any]] = {
        Kind.NUMBER: {"type": type(option.limits[0]), "metavar": "N"},
        Kind.FLAG: {"action": argparse.BooleanOptionalAction},
        Kind.CHOICE: {"choices": [choice.word for choice in option.choices], "metavar": "WORD"},
        Kind.COLOUR: {"nargs": "+", "metavar": "VALUE"},
        Kind.EXTENT: {"type": float, "nargs": 4, "metavar": tuple("WSEN")},
        Kind.RASTERS: {"nargs": "+", "metavar": "RASTER"},
    }
    return special.get(option.kind, {"metavar": option.kind.name.partition("_")[0]})


def _help(option: Option) -> str:
    from .keywords import default_of

    text = f"{option.label}. {option.help}"
    if option.choices:
        text += f" Choose from {', '.join(choice.word for choice in option.choices)}."
    if option.kind in (Kind.NUMBER, Kind.FLAG, Kind.CHOICE) and not option.blank:
        text += f" Default: {default_of(option)}."
    return text.replace("%", "%%")


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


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
