"""The small jobs whose files each release leaves in its folder, and how to unpack those files."""

import gzip
import os
import shutil
from pathlib import Path

from support import Recorder

SCENES = Path(__file__).parent / "scenes"
#: The second lies 60 pixels east and 10 south of the first, and is 20 grey levels brighter.
PAIR = ["west.tif", "east.tif"]
CLOUD = "west_cloud.tif"
#: A strip that fills three tiles of 512 pixels.
STRIP = ["strip0.tif", "strip1.tif", "strip2.tif"]
#: The time of every scene. It is part of what a tiled run remembers, and git does not keep it.
SECONDS = 1_700_000_000

TILED = {"INPUT": STRIP, "TILE_SIZE": 512, "THREADS": 1}
#: Tiled runs that are interrupted: the VRT's name, the algorithm and its values.
INTERRUPTED = {
    "plain": ("mosaic", TILED),
    "tuned": (
        "seam2d",
        TILED
        | {"SEARCH": 2, "THRESHOLD_DIVISOR": 40, "BLEND_WIDTH": 5, "BALANCE": 2, "FORMAT": 2}
        | {"REFERENCE": STRIP[1], "RESAMPLING": 1, "OVERVIEWS": False, "FIND_COLLARS": False}
        | {"MASKS": ["strip0_cloud.tif"], "MASK_VALUES": "1, 3-4", "MASK_BUFFER": 2},
    ),
    "bent": ("fomseam", TILED | {"SPACING": 8, "MARGIN": 12}),
}


class Interrupting(Recorder):
    """Cancels as soon as a tile of the VRT `name` is finished."""

    def __init__(self, name):
        super().__init__()
        self.name = name

    def _mark(self, progress):
        if any(Path().glob(f"{self.name}_tiles_*/*.tif")):
            self.cancel()


def lay_out_scenes(folder):
    for scene in SCENES.iterdir():
        os.utime(shutil.copy(scene, folder), (SECONDS, SECONDS))


def unpack(release, folder):
    """Copy the scenes and a release's files. GeoPackages are mostly padding, and kept gzipped."""
    shutil.copytree(release, folder, dirs_exist_ok=True)
    lay_out_scenes(folder)
    for packed in folder.glob("*.gz"):
        packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))
