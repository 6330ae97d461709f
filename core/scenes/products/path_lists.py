"""Reading a text file of paths, however Notepad, a shell or a spreadsheet saved it.

The file does not say its code page or its separator. Neither is guessed: a reading counts only if
the file that it names exists.
"""

from __future__ import annotations

import codecs
import csv
import locale
import os
import re
from collections.abc import Iterator
from pathlib import Path
from unicodedata import normalize
from urllib.parse import unquote

from ...errors import SeamweaveError
from ...files.access.browsing import is_raster
from ...files.access.remote import is_remote, without_tokens

SUFFIXES = (".txt", ".csv", ".tsv", ".lst", ".list")
#: Those of Windows, of its command prompt and of old Macs.
CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 850, 437, 1250, 852, 1251, 866, 1253, 1254, 1255, 1256)),
    *("cp1257", "cp1258", "cp874", "cp932", "gbk", "cp949", "cp950", "mac_roman"),
)
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
PADDING = " \t\u00a0\ufeff\u200b\u202a\u202c\x1a\0"
QUOTES = "\"'\u201c\u201d\u2018\u2019"
#: What tells a path that is missing from a heading: a file's suffix, or the start of a full path.
LOOKS_LIKE_A_PATH = re.compile(r"\.[a-z][a-z\d]{1,3}$|^(\.*[/\\]|[a-z]:[/\\])", re.I)


def is_list(path: str) -> bool:
    """Heights also come as .txt and .csv, and those are rasters."""
    return path.lower().endswith(SUFFIXES) and os.path.isfile(path) and not is_raster(path)


def listed_in(path: str) -> list[str]:
    """The paths in a list. Relative ones start from the list's folder."""
    folder = os.path.dirname(os.path.abspath(path))
    found: list[str] = []
    lines = [(number, line) for number, line in enumerate(_lines(path), 1) if line.strip(PADDING)]
    for number, line in lines:
        readings = (_paths(text, folder) for text in _decodings(line))
        paths = next(filter(None, readings), [])
        shown = without_tokens(next(_decodings(line)).strip(PADDING))
        if len(paths) > 1 and len(lines) > 1:
            raise SeamweaveError(
                f"Line {number} of {path} names several files: {shown}. Put one on each line."
            )
        cells = [_bare(cell) for cell in re.split(r"[,;\t]", shown)]
        named = sum(bool(LOOKS_LIKE_A_PATH.search(cell)) for cell in cells)
        is_remark = shown.lstrip(QUOTES).startswith("#") or not any(cells)
        # Only the lines above the first path may be a title or headings.
        lost = (
            named > len(paths) and len(lines) == 1 if paths else not is_remark and (named or found)
        )
        if lost:
            raise SeamweaveError(
                f"Line {number} of {path} names a file that does not exist: {shown}. Correct it, "
                "or start the line with #. Relative paths start from the list's folder."
            )
        found += paths
    if not found:
        raise SeamweaveError(f"{path} names no files. Give the path of one raster on each line.")
    return found


def _lines(path: str) -> list[str]:
    """Bytes that are not UTF-8 are kept, for `_decodings`."""
    raw = Path(path).read_bytes()
    coding = next((MARKS[mark] for mark in MARKS if raw.startswith(mark)), "")
    if not coding and raw.count(0) > len(raw) / 8:
        coding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    text = raw.decode(coding, "replace") if coding else raw.decode("utf-8", "surrogateescape")
    return re.split(r"\r*\n|\r", text)


def _decodings(line: str) -> Iterator[str]:
    raw = line.encode("utf-8", "surrogateescape")
    for coding in ("utf-8", locale.getpreferredencoding(False), *CODE_PAGES):
        try:
            yield raw.decode(coding)
        except (UnicodeError, LookupError):
            continue


def _paths(line: str, folder: str) -> list[str]:
    """The files that a line names: all of it, or else its cells."""
    if _bare(line).startswith("#") and not os.path.exists(os.path.join(folder, _bare(line))):
        return []
    # A web address cannot be checked, and may hold commas, so cells are tried first for it.
    whole = [] if re.search(r"://|/vsi", line) else [[line]]
    separators = [separator for separator in "\t;," if separator in line] or ["\t"]
    rows = (next(csv.reader([line], delimiter=s, skipinitialspace=True)) for s in separators)
    for cells in (*whole, *rows):
        found = list(dict.fromkeys(filter(None, (_resolved(_bare(c), folder) for c in cells))))
        # Another column may happen to hold the name of a folder.
        if paths := [path for path in found if not os.path.isdir(path)] or found:
            return paths
    return []


def _bare(cell: str) -> str:
    cell = cell.strip(PADDING)
    while len(cell) > 1 and cell[0] in QUOTES and cell[-1] in QUOTES:
        cell = cell[1:-1].strip(PADDING)
    return cell


def _resolved(cell: str, folder: str) -> str:
    if cell.startswith("/vsi") or re.match(r'[A-Z][A-Z\d_]+:["/\w]', cell):
        return cell
    if is_remote(cell):
        return cell if re.match(r"\w+://", cell) else ""
    if cell.startswith("file://"):
        cell = re.sub(r"^/(?=[A-Za-z]:)", "", unquote(cell[len("file://") :]))
    if not cell.strip("./\\") or "\0" in cell:
        return ""
    for spelling in (cell, cell.replace("\\", "/"), os.path.expanduser(cell)):
        for name in (spelling, normalize("NFC", spelling), normalize("NFD", spelling)):
            if os.path.exists(path := os.path.join(folder, name)):
                return os.path.abspath(path)
    return ""
