"""Draw each seam method's seams on the demo block, for docs/methods.md."""

from __future__ import annotations

import tempfile
from pathlib import Path

from headless import ROOT, start_processing
from osgeo import gdal
from pictures import picture_of, save_side_by_side
from sample_block import write_block

#: The rows and columns that are shown: the middle, where all four scenes meet.
SHOWN = slice(232, 712)


def main(folder: Path) -> None:
    gdal.UseExceptions()
    processing = start_processing()
    from qgis.core import QgsApplication

    offered = QgsApplication.processingRegistry().providerById("seamweave").algorithms()
    with tempfile.TemporaryDirectory() as scratch:
        scenes = write_block(Path(scratch))
        for method in (a.name() for a in offered if a.groupId() == "seams"):
            outputs = {"OUTPUT": f"{scratch}/{method}.tif", "SEAMLINES": f"{scratch}/{method}.gpkg"}
            processing.run(f"seamweave:{method}", {"INPUT": scenes, **outputs})
            path = folder / f"{method}.jpg"
            save_side_by_side(path, [picture_of(*outputs.values())[:, SHOWN, SHOWN]])
            print("Wrote", path)


if __name__ == "__main__":
    main(ROOT / "docs" / "pictures")
