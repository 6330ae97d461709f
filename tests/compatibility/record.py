"""Record a release: the names that it adds, and small files that it writes.

    .venv/bin/python tests/compatibility/record.py [PLUGIN_FOLDER]

The folder is this checkout unless another is given. Its version names the new folder in
`releases/`, which is never changed afterwards.
"""

import configparser
import gzip
import os
import shutil
import sys
import tempfile
from pathlib import Path

sys.path += [str(Path(__file__).resolve().parents[2] / name) for name in ("scripts", "tests")]

import headless

if sys.argv[1:]:
    headless.ROOT = Path(sys.argv[1]).resolve()
# The tests' helpers import it by its name.
headless.import_plugin()

from offered import RELEASES, offered_names, released_names  # noqa: E402
from qgis.core import QgsProcessingException  # noqa: E402
from stored import INTERRUPTED, PAIR, Interrupting, lay_out_scenes  # noqa: E402


def write_names(processing, target):
    known = {pair for release in RELEASES.iterdir() for pair in released_names(release)}
    with tempfile.TemporaryDirectory() as outputs:
        names = offered_names(processing, Path(outputs))
    lines = (" = ".join(filter(None, pair)) for pair in names.items() if pair not in known)
    (target / "names.txt").write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def write_files(processing, target):
    """Paths are relative, so that the files name no folder of this machine."""

    def run(name, values, feedback=None):
        processing.run(f"seamweave:{name}", {"INPUT": PAIR, **values}, feedback=feedback)

    exact = {"BALANCE": 1, "BLEND_WIDTH": 0}
    run("mosaic", {**exact, "OUTPUT": str(target / "cut.tif"), "REGIONS": "regions.gpkg"})
    run("tiepoints", {"SPACING": 12, "OUTPUT": "tiepoints.gpkg"})
    run("stitch", {"OUTPUT": "stitched.tif", "TRANSFORMS": str(target / "transforms.json")})
    for layer in ("regions.gpkg", "tiepoints.gpkg"):
        (target / f"{layer}.gz").write_bytes(gzip.compress(Path(layer).read_bytes(), mtime=0))
    for model in (headless.ROOT / "algorithms" / "models").glob("*.model3"):
        shutil.copy(model, target)
    for name, (algorithm, values) in INTERRUPTED.items():
        try:
            run(algorithm, {**values, "OUTPUT": f"{name}.vrt"}, Interrupting(name))
        except QgsProcessingException:
            (tiles,) = Path().glob(f"{name}_tiles_*")
            shutil.copytree(tiles, target / tiles.name)
        else:
            sys.exit(f"{name}.vrt was finished before it could be interrupted.")


def main():
    metadata = configparser.ConfigParser()
    metadata.read(headless.ROOT / "metadata.txt", "utf-8")
    release = RELEASES / metadata["general"]["version"]
    if release.exists():
        sys.exit(f"{release} is recorded already. Raise the version in metadata.txt first.")
    processing = headless.start_processing()
    with tempfile.TemporaryDirectory() as scratch:
        target = Path(scratch, "release")
        target.mkdir()
        os.chdir(scratch)
        lay_out_scenes(scratch)
        write_names(processing, target)
        write_files(processing, target)
        shutil.copytree(target, release)
        os.chdir(release)
    sys.stdout.write(f"Recorded {len(released_names(release))} new names in {release}\n")


if __name__ == "__main__":
    main()
