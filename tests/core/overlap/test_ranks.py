import numpy as np
import pytest

from seamweave.core.overlap.ranks import median, median_where, percentiles, ranked
from seamweave.core.runtime import compiled

KINDS = {
    "random": lambda values: values,
    "few values": lambda values: values.round(),
    "one value": np.ones_like,
    "ascending": np.sort,
    "not finite": lambda v: np.select([v > 1, v > 0.5, v < -1], [np.nan, np.inf, -np.inf], v),
}


@pytest.mark.parametrize("numba", ["wait", "0"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dtype", ["f", "d"])
def test_the_kernel_and_its_twin_pick_what_sorting_does(monkeypatch, numba, kind, dtype):
    monkeypatch.setattr(compiled, "_wanted", numba != "0")
    monkeypatch.setenv(compiled.SWITCH, numba)
    rng = np.random.default_rng(0)
    for count in (1, 2, 3, 10, 101, 1000):
        values = KINDS[kind](rng.normal(size=(2, 20, count))).astype(dtype)
        before, ranks = values.copy(), rng.integers(count, size=7).tolist()
        np.testing.assert_array_equal(ranked(values, ranks), np.sort(values)[..., ranks])
        np.testing.assert_array_equal(values, before)


@pytest.mark.parametrize("count", [1, 2, 7, 100])
def test_medians_and_percentiles_are_numpys(count):
    values = np.random.default_rng(count).normal(size=(count, 3)).T
    assert np.array_equal(median(values), np.median(values, 1))
    wanted = np.percentile(values, (0, 2, 50, 97, 100), 1).T
    assert percentiles(values, 0, 2, 50, 97, 100) == pytest.approx(wanted)
    where = values >= values[:, :1]
    assert median_where(values, where).tolist() == [np.median(v[w]) for v, w in zip(values, where)]


def test_no_values_have_no_median():
    assert np.isnan(median(np.empty((2, 0), "f"))).tolist() == [True, True]
