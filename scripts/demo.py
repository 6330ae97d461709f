"""Make a sample block and a cloudy pair, mosaic them through QGIS Processing, and draw them."""

from __future__ import annotations

import sys
from pathlib import Path

from headless import start_processing
from osgeo import gdal
from pictures import picture_of, save_side_by_side
from sample_block import write_block
from sample_skies import write_cloudy_pair


def main(folder: Path) -> None:
    gdal.UseExceptions()
    processing = start_processing()
    scenes = write_block(folder / "scenes")
    print("Running seamweave:mosaic. The first run also compiles its kernels.")
    made = processing.run(
        "seamweave:mosaic",
        {
            "INPUT": scenes,
            "OUTPUT": str(folder / "mosaic.tif"),
            "REGIONS": str(folder / "regions.gpkg"),
            "SEAMLINES": str(folder / "seamlines.gpkg"),
        },
    )
    pasted = "/vsimem/pasted.vrt"
    gdal.BuildVRT(pasted, scenes)
    mosaic = made["OUTPUT"]
    save_side_by_side(folder / "before_after.png", [picture_of(pasted), picture_of(mosaic)])
    save_side_by_side(folder / "seams.png", [picture_of(mosaic, made["SEAMLINES"])])
    dates = write_cloudy_pair(folder / "cloudy")
    outputs = {"OUTPUT": str(folder / "clear.tif"), "CLOUDS": str(folder / "clouds.gpkg")}
    clear = processing.run("seamweave:mosaic", {"INPUT": dates, **outputs})["OUTPUT"]
    save_side_by_side(folder / "clouds.png", [picture_of(path) for path in (*dates, clear)])
    for path in sorted(folder.glob("*.*")):
        print("Wrote", path)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
