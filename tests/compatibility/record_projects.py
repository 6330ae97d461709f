"""Record small projects in the present version of their format.

    .venv/bin/python tests/compatibility/record_projects.py

Do it once, when the version changes. The archive in `projects/` is never changed afterwards.
"""

import io
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

sys.path += [str(Path(__file__).resolve().parents[2] / name) for name in ("scripts", "tests")]

import headless

headless.import_plugin()

from stored import CLOUD, PAIR, lay_out_scenes  # noqa: E402
from support import box, save_polygons  # noqa: E402

from seamweave import core  # noqa: E402
from seamweave.core.pipeline.project.folder import VERSION  # noqa: E402


def record(folder):
    """Each project has one update. NAME_first.tif is its mosaic before that."""
    lay_out_scenes(folder)
    pair = [str(folder / name) for name in PAIR]
    force = save_polygons(folder / "force.gpkg", [box(40, 70, 60, 90)], ["east"])
    clip = save_polygons(folder / "clip.gpkg", [box(5, 5, 125, 200)])
    jobs = {
        "added": (
            core.mosaic,
            pair[:1],
            {"masks": [folder / CLOUD], "clip": clip},
            {"add": pair[1]},
        ),
        "bent": (core.mosaic, pair, {"register": "projective-and-tin", "seam_method": "fom"}, {}),
        "warped": (core.mosaic, pair, {"pixel_size": 1.5, "avoid": force}, {}),
        "stitched": (core.stitch, pair, {}, {"remove": "east"}),
    }
    for name, (function, scenes, options, change) in jobs.items():
        function(scenes, folder / f"{name}.tif", project=folder / f"{name}.seamweave", **options)
        shutil.copy(folder / f"{name}.tif", folder / f"{name}_first.tif")
        core.update_mosaic(folder / f"{name}.seamweave", **(change or {"force": force}))
        yield from (folder / f"{name}.tif", folder / f"{name}_first.tif")
        yield from (folder / f"{name}.seamweave").glob("[ps]*")


def anonymous(path, folder):
    """A file's bytes, with no folder of this machine in them."""
    if path.suffix != ".zip":
        return path.read_bytes().replace(bytes(folder), b"/maps")
    packed = io.BytesIO()
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(packed, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(bytes(folder), b"/maps"))
    return packed.getvalue()


if __name__ == "__main__":
    target = Path(__file__).parent / "projects" / f"version{VERSION}.zip"
    target.parent.mkdir(exist_ok=True)
    with (
        tempfile.TemporaryDirectory() as name,
        zipfile.ZipFile(target, "x", zipfile.ZIP_LZMA) as kept,
    ):
        folder = Path(name).resolve()
        for path in record(folder):
            kept.writestr(path.relative_to(folder).as_posix(), anonymous(path, folder))
