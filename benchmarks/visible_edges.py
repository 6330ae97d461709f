"""What the eye sees of each method's seams when nothing is blended: visible_edges.py [SET ...]

Between two pixels on either side of a seam, the mosaic has a step. As much of it as either scene
shows between the same two pixels is a real edge. The rest is a false one, which is averaged over
the bands, after each scene's gain and offset are matched. `total` sums it along all seams and
`mean` divides that by their length. Both are shares of the Voronoi seams' figure.
"""

from __future__ import annotations

import sys

import numpy as np
from published_seams import SETS, problem_of, show
from reference import scenes_of

from seamweave.core.runtime.job import open_job
from seamweave.core.seams.fom.method import FomSeam
from seamweave.core.seams.graphcut.method import GraphCut
from seamweave.core.seams.morphological.method import Morphological
from seamweave.core.seams.partition import Problem, SeamMethod
from seamweave.core.seams.seam2d.method import Seam2D, Search
from seamweave.core.seams.voronoi import Voronoi

METHODS: dict[str, SeamMethod] = {
    "voronoiseam": Voronoi(),
    "graphcutseam": GraphCut(),
    "morphologicalcomposite": Morphological(),
    "morphologicalcomposite, as published": Morphological(as_published=True),
    "seam2d": Seam2D(),
    "seam2d, least-cost path": Seam2D(Search.LEAST_COST),
    "fomseam": FomSeam(),
}


def false_edges(problem: Problem, labels: np.ndarray) -> np.ndarray:
    """The false edge between each two neighbouring pixels of different scenes."""
    pairs = []
    for down, across in ((1, 0), (0, 1)):
        here, there = labels[: -down or None, : -across or None], labels[down:, across:]
        first = np.array(np.nonzero((here != there) & (here > 0) & (there > 0)))
        pairs.append(np.stack([first, first + np.array([[down], [across]])], 1))
    # Each is (2, pairs): the pixels on the two sides.
    rows, cols = np.concatenate(pairs, 2)
    owners = labels[rows, cols]
    mosaic = np.zeros((len(problem.block.bands), *owners.shape))
    real = np.zeros_like(mosaic[:, 0])
    for label, scene in problem.block.scenes.items():
        frame, beside = scene.frame.grown(1), (owners == label).any(0)
        at = rows[:, beside] - frame.top, cols[:, beside] - frame.left
        values = problem.equaliser.apply(label, scene.pixels(frame)[:, at[0], at[1]])
        shown = abs(values[:, 0] - values[:, 1]) * scene.footprint.mask(frame)[at].all(0)
        real[:, beside] = np.fmax(real[:, beside], shown)
        mosaic[..., beside] += np.where(owners[:, beside] == label, values, 0)
    # A band that a scene lacks at a pixel is NaN, and shows no edge.
    return np.fmax(abs(mosaic[:, 0] - mosaic[:, 1]) - real, 0).mean(0)


def main(sets: list[str]) -> None:
    for name in sets:
        with open_job() as job:
            problem, edges = problem_of(scenes_of(name), job), {}
            for title, method in METHODS.items():
                labels = method.find(problem, job).partition.read(problem.block.grid.frame)
                own = edges[title] = false_edges(problem, labels)
                plain = edges["voronoiseam"]
                total, mean = own.sum() / plain.sum(), own.mean() / plain.mean()
                show(set=name, method=title, total=total, mean=mean)


if __name__ == "__main__":
    main(sys.argv[1:] or SETS)
