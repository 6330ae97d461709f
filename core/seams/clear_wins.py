"""The best pixels for the seam methods that cannot weigh them: all but the graph cut.

A coarse graph cut shows where one scene is clearly better than another. The worse scene gives that
ground up, and the method then lays its seams through what is left.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..controls.merit.shortfall import CLEAR_PRICE, Merit
from ..controls.preference import Winners, give_way
from ..grid.tilemap import labels_in
from ..runtime.job import Job
from .graphcut.method import coarse_partition
from .partition import Problem


def with_clear_wins(problem: Problem, merit: Merit, job: Job) -> Problem:
    block, factor = problem.block, problem.block.coarsest
    worse = [label for label, shortfall in merit.shortfalls.items() if shortfall.prices]
    if not worse:
        return problem
    cutting, comparing, narrowing = job.split(3, 1, 1)
    regions, winners = coarse_partition(replace(problem, merit=merit), cutting), {}
    for label in comparing.each(worse):
        scene = block.scenes[label]
        window = scene.frame.coarser(factor)
        owners = regions.read(window) * scene.footprint.mask(window, factor)
        prices = {k: merit.price(k, window, factor) for k in {label, *labels_in(owners)}}
        means = {k: np.zeros(window.shape) if one is None else one for k, one in prices.items()}
        better = [
            k
            for k in labels_in(owners)
            if (means[label] - means[k])[owners == k].mean() > CLEAR_PRICE
        ]
        winners[label] = Winners(
            {k: block.scenes[k] for k in better}, regions.near(window.grown(64)), factor
        )
    return replace(problem, block=give_way(block, winners, narrowing))
