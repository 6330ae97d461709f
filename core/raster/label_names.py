"""Reading back which scene each value of a source map stands for."""

from __future__ import annotations

from pathlib import PurePath

from .files import opened

PREFIX = "SCENE_"


def scene_names(source_map: str) -> dict[int, str]:
    with opened(source_map) as file:
        notes = file.dataset.GetMetadata()
    paths = {int(key[len(PREFIX) :]): notes[key] for key in notes if key.startswith(PREFIX)}
    return {scene: PurePath(paths[scene]).stem for scene in sorted(paths)}
