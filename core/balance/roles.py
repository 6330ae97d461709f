"""Each scene's part in balancing: how much say it has, and whether it only follows the others.

*Leaders* are balanced first, among themselves. *Followers* are then matched to them, and so cannot
change them: scenes that the user left out, that supply next to nothing, or that are overcast.
"""

from __future__ import annotations

import os
from collections.abc import Collection, Sequence

import numpy as np

from ..errors import SeamweaveError
from ..files.input import Input
from ..grid.tilemap import TileMap
from ..overlap.agreement import moments, weighted_sum
from ..overlap.batches import Batch, batches
from ..overlap.samples import Samples
from ..scenes.block import Block
from .group import linked

#: How much of a scene the mosaic must use, as a share of what it uses of the average one, and the
#: say that this earns. A scene that is used still less is idle.
SAYS = ((0.5, 1.0), (0.25, 0.3), (0.1, 0.1))
#: Two scenes show the same ground above the first correlation, and other ground below the second.
ALIKE, UNLIKE = 0.8, 0.5


def labels_of(block: Block, rasters: Sequence[Input], purpose: str) -> set[int]:
    """The scenes that the user named. `purpose` completes "... is to be" in the error."""
    if not rasters:
        return set()
    known = {os.path.realpath(path): 0 for path in block.left_out} | scene_paths(block)
    for raster in rasters:
        if os.path.realpath(raster.path) not in known:
            raise SeamweaveError(
                f"{raster.path} is to be {purpose}, but it is not one of the scenes. "
                "Add it to the scenes, or take it off that list."
            )
    return {known[os.path.realpath(raster.path)] for raster in rasters} - {0}


def scene_paths(block: Block) -> dict[str, int]:
    """Each scene's label, by the real path of the user's file."""
    return {os.path.realpath(scene.path): label for label, scene in block.scenes.items()}


def supplies(block: Block, partition: TileMap | None) -> dict[int, float]:
    """Each scene's say: its area, or a part of that if the mosaic uses unusually little of it.

    The part goes in coarse steps, so that moving a seam a little changes no colour elsewhere.
    """
    areas = {label: float(scene.footprint.area) for label, scene in block.scenes.items()}
    if partition is None:
        return areas
    counts = partition.counts()
    usual = sum(counts.values()) / max(sum(areas.values()), 1)
    return {
        label: area
        * next((say for use, say in SAYS if counts.get(label, 0) > use * usual * area), 0)
        for label, area in areas.items()
    }


def followers(
    block: Block, samples: Sequence[Samples], supply: dict[int, float], held: Collection[int]
) -> set[int]:
    """The scenes that should not lead, as far as the others stay linked without them."""
    idle = {label for label, say in supply.items() if not say}
    likeness, best = list[float](), np.zeros(len(block.scenes) + 2)
    for batch in batches(samples):
        likeness.extend(correlations := _correlations(batch))
        np.maximum.at(best, batch.scenes.ravel(), np.tile(correlations, 2))
    # An overcast scene is like none of its neighbours, although they are like each other.
    unlike = {
        label
        for pair in samples
        for label, other in ((pair.first, pair.second), (pair.second, pair.first))
        if best[label] < UNLIKE and best[other] > ALIKE
    }
    following = (idle | unlike) - set(held)

    # Take back the followers, likest first, that lie on the only way between two sets of leaders.
    ranked = [samples[k] for k in np.argsort(likeness, kind="stable")[::-1]]
    sets = linked(block, (p for p in samples if not {p.first, p.second} & following)).tolist()
    parent, tree = list(range(max(sets) + 1)), dict[int, set[int]]()

    def root(member: int) -> int:
        while parent[member] != member:
            parent[member] = parent[parent[member]]
            member = parent[member]
        return member

    for pair in ranked:
        a, b = sets[pair.first], sets[pair.second]
        if root(a) != root(b):
            parent[root(a)] = root(b)
            tree.setdefault(a, set()).add(b)
            tree.setdefault(b, set()).add(a)
    # Followers at the tips of the tree that joins the sets link nothing.
    waiting, free = {sets[label]: label for label in following}, set()
    tips = list(waiting)
    while tips:
        if (tip := tips.pop()) in waiting and len(tree.get(tip, ())) <= 1:
            free.add(waiting.pop(tip))
            for other in tree.pop(tip, ()):
                tree[other].discard(tip)
                tips.append(other)
    return free


def _correlations(batch: Batch) -> np.ndarray:
    grey = batch.values.mean(2, dtype=float)
    means, spreads = moments(grey, batch.weights)
    product = weighted_sum((grey - means[..., None]).prod(0), batch.weights)
    return product / batch.weights.sum(1) / (spreads.prod(0) + 1e-30)
