"""The evenness of the mosaic's colour: beside Orfeo Toolbox's, and on sunny blocks by model.

Name some of the sets in SUNNY to score only those.
"""

from __future__ import annotations

import json
import sys
from typing import Any

from reference import RENDERED, folder_of, scenes_of, tool

from headless import start_processing  # isort: skip

#: The arguments of town.py for each block that is flown in sunshine.
SUNNY = {
    "sun_2x2": "--rows 2 --cols 2",
    "sun_3x3": "",
    "sun_2x2_seed4": "--rows 2 --cols 2 --seed 4",
    "sun_1x5": "--rows 1 --cols 5 --seed 7",
    "sun_2x3_thin": "--rows 2 --cols 3 --overlap 0.15 --seed 13",
}
MODELS = {"none": 1, "gain_offset": 2, "automatic": 0}


def score(processing: Any, name: str, balance: int) -> dict[str, Any]:
    given = {"INPUT": scenes_of(name), "BALANCE": balance, "OUTPUT": "TEMPORARY_OUTPUT"}
    made = processing.run("seamweave:mosaic", given)
    return tool("judge.py", folder_of(name), "--mosaic", made["OUTPUT"])[0]


if __name__ == "__main__":
    processing, asked = start_processing(), sys.argv[1:]
    RENDERED.update({name: f"--sun 0.25 --size 800 {rest}" for name, rest in SUNNY.items()})
    for name in () if asked else ("town", "town_seed3", "town_seed4", "town_seed5"):
        ours = score(processing, name, MODELS["automatic"])
        (peer,) = tool("peers.py", folder_of(name), "otb")
        ratio = round(ours["tone"] / peer["tone"], 2)
        print(json.dumps({"set": name, **ours, "orfeo": peer["tone"], "ratio": ratio}), flush=True)
    for name in asked or SUNNY:
        tones = {model: score(processing, name, k)["tone"] for model, k in MODELS.items()}
        print(json.dumps({"set": name, **tones}), flush=True)
