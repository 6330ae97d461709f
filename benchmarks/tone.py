"""The evenness of the default mosaic's colour, beside Orfeo Toolbox's."""

from __future__ import annotations

import json

from reference import folder_of, scenes_of, tool

from headless import start_processing  # isort: skip

if __name__ == "__main__":
    processing = start_processing()
    for name in ("town", "town_seed3", "town_seed4", "town_seed5"):
        made = processing.run(
            "seamweave:mosaic", {"INPUT": scenes_of(name), "OUTPUT": "TEMPORARY_OUTPUT"}
        )
        (ours,) = tool("judge.py", folder_of(name), "--mosaic", made["OUTPUT"])
        (peer,) = tool("peers.py", folder_of(name), "otb")
        ratio = round(ours["tone"] / peer["tone"], 2)
        print(json.dumps({"set": name, **ours, "orfeo": peer["tone"], "ratio": ratio}), flush=True)
