"""Write the ZIP that QGIS installs, as FOLDER/seamweave-VERSION.zip."""

from __future__ import annotations

import configparser
import sys
import zipfile
from pathlib import Path

from headless import ROOT, import_plugin

#: The official repository refuses tests, caches, binaries and shell scripts, so name what goes in.
SHIPPED = (
    "*.py",
    "metadata.txt",
    "LICENSE",
    "README.md",
    "algorithms/**/*.py",
    "algorithms/models/*.model3",
    "core/**/*.py",
    "core/*.pyi",
    "gui/**/*.py",
    "docs/**/*.md",
    "docs/pictures/*",
    "i18n/*.qm",
    "icons/*.svg",
)


def write_zip(folder: Path) -> Path:
    metadata = configparser.ConfigParser()
    metadata.read(ROOT / "metadata.txt", "utf-8")
    folder.mkdir(parents=True, exist_ok=True)
    target = folder / f"seamweave-{metadata['general']['version']}.zip"
    import_plugin()
    from seamweave.algorithms.bases.web_pages import manual_pages

    paths = (path for pattern in SHIPPED for path in ROOT.glob(pattern))
    files = {path.relative_to(ROOT).as_posix(): path.read_bytes() for path in paths}
    files |= {name: page.encode() for name, page in manual_pages(ROOT).items()}
    with zipfile.ZipFile(target, "w") as archive:
        for name, content in sorted(files.items()):
            # A fixed date and mode, so that the same sources give the same bytes.
            entry = zipfile.ZipInfo(f"seamweave/{name}")
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return target


if __name__ == "__main__":
    print("Wrote", write_zip(Path(sys.argv[1])))
