"""What is worked out for many overlaps at once must be what each would give alone."""

import numpy as np
import pytest

from seamweave.core.balance import equations, model, water
from seamweave.core.balance.evidence import Evidence
from seamweave.core.balance.group import Group
from seamweave.core.overlap import batches
from seamweave.core.overlap.samples import Samples
from seamweave.core.runtime.job import open_job

EVIDENCE = Evidence([0, 1], np.zeros(2), None, np.zeros(2, bool), np.zeros(2, bool))


def vignetted(side):
    """A square block of frames, whose overlaps have unequal numbers of cells."""
    rng, count = np.random.default_rng(0), side * side
    centres = np.array(list(np.ndindex(side, side))) * 140.0
    gains, samples = rng.uniform(0.8, 1.2, (count, 2, 1)), []
    for pair in zip(*np.nonzero(np.triu(abs(centres - centres[:, None]).max(2) == 140))):
        ends = centres[list(pair)]
        places = rng.uniform(ends.max(0) - 100, ends.min(0) + 100, (rng.integers(10, 120), 2))
        light = np.exp(-0.1 * np.square((places - ends[:, None]) / 100).sum(2))[:, None]
        values = rng.uniform(50, 150, (2, len(places))) * gains[list(pair)] * light
        values += rng.normal(0, 0.4, values.shape)
        samples.append(Samples(*pair, values.astype("f"), places.astype("f"), 0 * light[0, 0] + 1))
    inside = [centre + np.array(list(np.ndindex(5, 5))) * 40 - 80 for centre in centres]
    halves, flights = np.full((count, 2), 100.0), np.zeros(count, int)
    return Group(
        list(range(count)), samples, centres, halves, flights, np.ones(count), flights > 0, inside
    )


def fitted(group):
    with open_job(threads=1) as job:
        kind, found, _ = model.fit(None, group, model.Balance.LOCAL, EVIDENCE, job)
    assert kind == model.Balance.LOCAL
    return np.dstack([found.shading, found.levels.gains, found.levels.offsets / 100])


def test_the_model_does_not_depend_on_the_batches(monkeypatch):
    together = fitted(vignetted(4))
    monkeypatch.setattr(batches, "BATCH_CELLS", 1)
    assert fitted(vignetted(4)) == pytest.approx(together, abs=2e-4)


def test_shading_settles_in_few_steps_near_the_exact_solution(monkeypatch):
    group = vignetted(12)
    with monkeypatch.context() as patch:
        patch.setattr(equations, "TOLERANCE", 1e-10)
        exact = fitted(group)
    # Without the clusters, it takes several times as many.
    monkeypatch.setattr(equations, "MOST_STEPS", 100)
    assert fitted(group) == pytest.approx(exact, abs=5e-4)


def test_each_overlap_of_a_batch_finds_its_own_water(monkeypatch):
    rng, samples, lakes = np.random.default_rng(0), [], {}
    for k, (cells, share) in enumerate([(200, 0.3), (90, 0), (120, 0.6), (60, 0.1), (150, 0.2)]):
        wet = rng.permutation(cells) < share * cells
        land = rng.uniform(80, 150, (3, cells)) * np.array([1, 1.3])[:, None, None]
        values = np.where(wet, rng.normal(30, 0.2, land.shape), land).astype("f")
        texture = np.where(wet, 0.5, rng.uniform(8, 10, (2, cells))).astype("f")
        places, weights = np.zeros((cells, 2), "f"), np.ones(cells, "f")
        samples.append(Samples(k, k + 1, values, places, weights, 4, texture))
        if wet.sum() >= water.FEWEST_CELLS:
            lakes[k] = wet.tolist()
    together = dict(water._shores(samples))
    assert {k: shore.wet.tolist() for k, shore in together.items()} == lakes
    for shore in together.values():
        assert shore.by_land == pytest.approx(0.3, abs=0.01)
    monkeypatch.setattr(batches, "BATCH_CELLS", 1)
    for k, alone in water._shores(samples):
        assert alone[1:] == pytest.approx(together[k][1:], rel=1e-4)
