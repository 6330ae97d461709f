"""Score every seam method on the reference sets: quality.py [--sets ...] [--methods ...]

--parameters takes more of the algorithms' parameters as JSON, such as '{"SEARCH": 2}'.
"""

from __future__ import annotations

import argparse
import json
import tempfile
import time
from pathlib import Path

from reference import folder_of, scenes_of, tool

from headless import start_processing  # isort: skip

SETS = ["town", "rough", "boruszyn", "brighton_orthos", "landsat_pair"]


def main() -> None:
    processing = start_processing()
    from qgis.core import QgsApplication

    offered = QgsApplication.processingRegistry().providerById("seamweave").algorithms()
    seam_methods = [algorithm.name() for algorithm in offered if algorithm.groupId() == "seams"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", default=SETS)
    parser.add_argument("--methods", nargs="+", default=["mosaic", *seam_methods])
    parser.add_argument("--parameters", type=json.loads, default={})
    asked = parser.parse_args()
    for name in asked.sets:
        for method in asked.methods:
            with tempfile.TemporaryDirectory() as scratch:
                values = {"INPUT": scenes_of(name), "REGIONS": str(Path(scratch, "regions.gpkg"))}
                scored = ["--regions", values["REGIONS"]]
                if method == "mosaic":
                    values["OUTPUT"] = str(Path(scratch, "mosaic.tif"))
                    if (folder_of(name) / "truth" / "tone.tif").exists():
                        scored += ["--mosaic", values["OUTPUT"]]
                # The second run is the warm one.
                for _ in range(2):
                    start = time.perf_counter()
                    processing.run(f"seamweave:{method}", values | asked.parameters)
                    seconds = round(time.perf_counter() - start, 1)
                (score,) = tool("judge.py", folder_of(name), *scored)
            print(
                json.dumps({"set": name, "method": method, "seconds": seconds, **score}), flush=True
            )


if __name__ == "__main__":
    main()
