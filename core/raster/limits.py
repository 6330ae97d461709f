"""The largest jobs that are accepted. Anything larger is far more likely a mistake than meant."""

from __future__ import annotations

from ..errors import SeamweaveError

MAX_SCENES = 50_000
MAX_BANDS = 1_000
#: Pixels along a side of the mosaic.
MAX_SIDE = 2_000_000
#: Pixels in one scene, on the mosaic's grid.
MAX_SCENE_PIXELS = 100_000_000_000
#: The same for a scene that is enlarged more than `MAX_ENLARGEMENT` times along a side.
MAX_ENLARGED_PIXELS, MAX_ENLARGEMENT = 2_000_000_000, 16
#: A pixel of the mosaic spans at most this many of a scene's along a side.
MAX_REDUCTION = 2_000
#: Scenes are read in strips, so this bounds the memory that a worker needs.
MAX_ROW_BYTES = 4_000_000


def check_scene_count(count: int) -> None:
    if count > MAX_SCENES:
        raise SeamweaveError(
            f"There are {count:,} scenes; the limit is {MAX_SCENES:,}. Mosaic them in groups, and "
            "then join the results."
        )
