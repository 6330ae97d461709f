"""The values in a map of clouds, and which to prefer where no scene is clear."""

from __future__ import annotations

CLEAR, CLOUD, SHADOW, GLINT = 0, 1, 2, 3
#: Each kind's thin or doubtful edge, and the margin around that, which is mostly clear ground.
EDGE = {CLOUD: 4, SHADOW: 5, GLINT: 6}
MARGIN = {CLOUD: 7, SHADOW: 8, GLINT: 9}

#: Lower is less bad. The ground can still be seen in a shadow, but not under a cloud.
RANK = {
    CLEAR: 0,
    **dict.fromkeys(MARGIN.values(), 1),
    **dict.fromkeys(EDGE.values(), 2),
    SHADOW: 3,
    GLINT: 4,
    CLOUD: 5,
}
NAMES = {CLOUD: "cloud", SHADOW: "shadow", GLINT: "glint"}


def values_of(kind: int) -> list[int]:
    return [kind, EDGE[kind], MARGIN[kind]]
