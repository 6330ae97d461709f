"""The values in a map of clouds, and which to prefer where no scene is clear."""

from __future__ import annotations

CLEAR, CLOUD, SHADOW, GLINT = 0, 1, 2, 3
#: The thin fringe of each kind, and the margin around it. Much of that is clear ground.
CLOUD_EDGE, SHADOW_EDGE, GLINT_EDGE = 4, 5, 6
EDGE = {CLOUD: CLOUD_EDGE, SHADOW: SHADOW_EDGE, GLINT: GLINT_EDGE}

#: Lower is less bad. The ground can still be seen in a shadow, but not under a cloud.
RANK = {CLEAR: 0, SHADOW_EDGE: 1, GLINT_EDGE: 1, CLOUD_EDGE: 1, SHADOW: 2, GLINT: 3, CLOUD: 4}
NAMES = {CLOUD: "cloud", SHADOW: "shadow", GLINT: "glint"}
