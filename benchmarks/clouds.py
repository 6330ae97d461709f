"""How much avoidable cloud is left, how often clear scenes are flagged, and what the search costs.

`kept` is the worst case: a pixel counts if a spoiled scene is among those that rank best there.
"""

from __future__ import annotations

import json
import sys
import tempfile
import time
from collections.abc import Sequence
from importlib import import_module
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from reference import folder_of, scenes_of

from headless import import_plugin  # isort: skip

import_plugin()
skies, core = import_module("sample_skies"), import_module("seamweave.core")
finding, block_module, reading, input_module, jobs = (
    import_module(f"seamweave.core.{name}")
    for name in (
        "controls.clouds.finding",
        "scenes.block",
        "scenes.reading",
        "files.input",
        "runtime.job",
    )
)

#: The arguments of gdal.Translate for each form of the Landsat dates.
FORMS = {
    "7 bands": "",
    "RGB": "-b 4 -b 3 -b 2",
    "RGB bytes": "-b 4 -b 3 -b 2 -ot Byte -scale 7273 18000 1 255 -a_nodata none",
}
#: The clouds of each of two rendered dates.
SKIES: dict[str, tuple[dict[str, float] | None, ...]] = {
    "thick": ({}, None),
    "thin": ({"opacity": 0.25}, None),
    "faint": ({"opacity": 0.12, "cover": 0.4}, None),
    "mostly cloud": ({"cover": 0.7}, None),
    "overcast": ({"cover": 0.97}, None),
    "both dates": ({}, {}),
    "clear": (None, None),
}


def search(paths: Sequence[str], whole: bool = True) -> tuple[Any, float]:
    """The scenes' ranks as one array, or else the number flagged, and the CPU time taken."""
    with jobs.open_job(threads=1) as job:
        inputs = [input_module.Input(path) for path in paths]
        block = block_module.open_block(inputs, reading.Reading(), job)
        start = time.process_time()
        found = finding.find_clouds(block, job)
        seconds = time.process_time() - start
    if not whole:
        return len(found), seconds
    ranks = np.zeros((len(paths), *block.grid.frame.shape), int)
    for label, kinds in found.items():
        values = kinds.read(block.grid.frame)
        ranks[paths.index(block.scenes[label].path)] = np.vectorize(finding.RANK.get)(values)
    return ranks, seconds


def kept(ranks: np.ndarray, spoiled: np.ndarray) -> float:
    avoidable = spoiled.any(0) & ~spoiled.all(0)
    return round(float(((ranks == ranks.min(0)) & spoiled).any(0)[avoidable].mean()), 3)


def landsat(folder: Path, form: str) -> dict[str, Any]:
    """All pairs and triples of the real dates, against their published masks."""
    dates = {}
    for path in map(Path, scenes_of("landsat_dates")):
        copy = gdal.Translate(str(folder / path.name), str(path), options=FORMS[form])
        west, size, _, north, _, _ = copy.GetGeoTransform()
        box = west, north, west + size * copy.RasterXSize, north - size * copy.RasterYSize
        mask = folder_of("landsat_dates") / "cloudmask" / f"{path.stem}_CloudMask.tif"
        cut = gdal.Translate("", str(mask), format="MEM", projWin=box)
        dates[str(folder / path.name)] = cut.ReadAsArray() > 0
        del copy
    worst, false_alarms = {1: 0.0, 2: 0.0}, 0
    for paths in [*combinations(dates, 2), *combinations(dates, 3)]:
        spoiled, ranks = np.stack([dates[path] for path in paths]), search(paths)[0]
        cloudy = spoiled.any((1, 2))
        false_alarms += int(ranks[~cloudy].any((1, 2)).sum())
        if count := int(cloudy.sum()):
            worst[count] = max(worst[count], kept(ranks, spoiled))
    return {"one cloudy": worst[1], "two cloudy": worst[2], "false alarms": false_alarms}


def rendered(folder: Path, sky: str, seeds: range = range(100, 112)) -> dict[str, Any]:
    """Farmland at 10 m, on two dates between which 20% to 80% of the fields are sown anew."""
    shares, false_alarms, shape = [], 0, (240, 300)
    for seed in seeds:
        paths, spoiled = [str(folder / f"{k}.tif") for k in (0, 1)], np.zeros((2, *shape), bool)
        for k, clouds in enumerate(SKIES[sky]):
            date = skies.farmland(shape, k, 0.2 + 0.2 * (seed % 4), (14, 28, 45)[seed % 3], seed)
            if clouds is not None:
                date, cloud, shadow = skies.clouded(date, seed=2 * seed + k, **clouds)
                spoiled[k] = cloud | shadow
            driver = gdal.GetDriverByName("GTiff")
            raster = driver.Create(paths[k], *shape[::-1], 3, gdal.GDT_UInt16, ["PHOTOMETRIC=RGB"])
            raster.SetGeoTransform((5e5, 10, 0, 5e6, 0, -10))
            raster.SetProjection("EPSG:32633")
            raster.WriteArray((date * 10_000).clip(1).astype(np.uint16))
            del raster
        ranks = search(paths)[0]
        false_alarms += int(ranks[~spoiled.any((1, 2))].any())
        shares += [kept(ranks, spoiled)] if spoiled.any() else []
    return {"kept": sorted(shares), "false alarms": false_alarms}


def aerial(folder: Path, name: str) -> dict[str, Any]:
    flagged, seconds = search(scenes_of(name), whole=False)
    if name != "big":
        return {"flagged": flagged}
    start = time.process_time()
    core.mosaic(scenes_of(name), str(folder / "mosaic.tif"), threads=1)
    return {"flagged": flagged, "share of CPU": round(seconds / (time.process_time() - start), 3)}


if __name__ == "__main__":
    gdal.UseExceptions()
    blocks = ("town", "boruszyn", "brighton_orthos", "big")
    for measure, names in ((landsat, FORMS), (rendered, SKIES), (aerial, blocks)):
        for name in names:
            if name in sys.argv[1:] or not sys.argv[1:]:
                with tempfile.TemporaryDirectory() as scratch:
                    print(json.dumps({"set": name, **measure(Path(scratch), name)}), flush=True)
