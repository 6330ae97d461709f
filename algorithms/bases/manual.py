"""Finding the manual's pages for the Help buttons."""

from __future__ import annotations

import shutil
from functools import cache
from pathlib import Path

from qgis.core import QgsProcessingUtils

from .web_pages import FRONT_PAGE, manual_pages

ROOT = Path(__file__).parents[2]


def address_of(page: str = FRONT_PAGE) -> str:
    """The file: address of a page. It is empty in the wheel, which has no manual."""
    path = _folder() / page
    return path.absolute().as_uri() if path.exists() else ""


@cache
def _folder() -> Path:
    """The ZIP brings the pages. A checkout has only their Markdown, so they are made here."""
    if (ROOT / FRONT_PAGE).exists() or not (ROOT / "docs").is_dir():
        return ROOT
    folder = Path(QgsProcessingUtils.tempFolder(), "seamweave_manual")
    shutil.copytree(ROOT / "docs/pictures", folder / "docs/pictures", dirs_exist_ok=True)
    shutil.copyfile(ROOT / "LICENSE", folder / "LICENSE")
    for name, page in manual_pages(ROOT).items():
        (folder / name).write_text(page, "utf-8")
    return folder
